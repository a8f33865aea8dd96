"""The columns of a table that are read: one for each role, or one for each role and period."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mpec_npl.data.readers.cells import show, tidy
from mpec_npl.data.readers.doubts import overlooked_columns
from mpec_npl.data.readers.headers import Roles
from mpec_npl.errors import InputError

# What may follow a name: 7, 2010, t7, y2010, 2010q1, 2010_01.
_PERIOD = r"_?([ty]?(\d+(?:[qmhw_]\d+){0,2}))"
_MOST_PLAYERS = 99


class Selection(NamedTuple):
    """The positions of each role's columns among `headers`.

    A role has one position, or one for each of `periods` if the table has a column for each.
    """

    headers: Sequence[str]
    positions: dict[str, list[int]]
    periods: list[str]
    warnings: list[str]

    @property
    def used(self) -> set[int]:
        """The positions that have a role."""
        return {position for own in self.positions.values() for position in own}


def select(headers: Sequence[str], roles: Roles, source: str) -> Selection:
    """Match headers to roles. Columns such as size_2010, size_2011, … count as one."""
    keys = [_key(header) for header in headers]
    suffixes = {} if roles.find("period", headers, source) is not None else _periods(keys, roles)
    series = _series(keys, list(suffixes), headers, roles, source)
    spread = {position for own in series.values() for position in own}
    columns = [(name, [k]) for k, name in enumerate(headers) if k not in spread]
    columns += [*series.items(), ("period", [])] if series else []
    found = roles.match([name for name, _ in columns], source)
    positions = {role: columns[k][1] for role, k in found.items() if columns[k][1]}
    used = {position for own in positions.values() for position in own}
    ignored = [header for k, header in enumerate(headers) if k not in used]
    settled = {*found, roles.layout.unit} if series else {*found}
    warnings = overlooked_columns(ignored, settled, roles)
    return Selection(headers, positions, list(suffixes.values()) if series else [], warnings)


def _key(header: str) -> str:
    """As `header_key`, but a separator between digits stays: active1_12 is not active11_2."""
    text = re.sub(r"[\s_.:-]+", "_", tidy(header).casefold())
    return re.sub(r"(?<!\d)_|_(?!\d)", "", text)


def _periods(keys: list[str], roles: Roles) -> dict[str, str]:
    """The endings that mark periods, and the period of each; none in an ordinary table."""
    action, several = roles.name(roles.layout.action), roles.any_players or roles.space.players > 1
    first = roles.names.get(f"{roles.layout.action}1", f"{action}1")
    # A bare number after the action's name counts players, unless there is one or it is a year.
    year = r"(?=_|[ty]?\d{4})"
    by_firm = _key(roles.name("firm")) in keys
    patterns = [(roles.name(role), "") for role in roles.shared]
    patterns += [(first, year), (action, year if several and not by_firm else "")]
    own = {_key(roles.name(role)) for role in roles.shared}
    for name, condition in patterns:
        pattern = re.compile(re.escape(_key(name)) + condition + _PERIOD)
        matches = [match for key in keys if key not in own and (match := pattern.fullmatch(key))]
        if len(matches) > 1 and _key(name) not in keys and not name.isdecimal():
            return {match[1]: match[2] for match in matches}
    return {}


def _series(
    keys: list[str], suffixes: list[str], headers: Sequence[str], roles: Roles, source: str
) -> dict[str, list[int]]:
    """For each name that has a column for each period, their positions."""
    if not suffixes:
        return {}
    place = {key: k for k, key in enumerate(keys)}
    stems = [roles.name(stem) for stem in roles.stems]
    names = [*map(roles.name, [*roles.shared, *roles.traits]), *roles.names.values(), *stems]
    names += [f"{stem}{i + 1}" for stem in stems for i in range(_MOST_PLAYERS)]
    series: dict[str, list[int]] = {}
    partial = []
    for name in dict.fromkeys(names):
        key = _key(name)
        found = [place.get(f"{key}_{end}", place.get(key + end)) for end in suffixes]
        own = [position for position in found if position is not None]
        if len(own) == len(suffixes):
            series[name] = own
        elif own:
            partial.append((name, own, suffixes[found.index(None)]))
    used = {position for own in series.values() for position in own}
    for name, own, lacking in partial:
        if not used.issuperset(own):
            raise InputError(
                f"Found {show(headers[own[0]])} in {source}, but no column of {name} for period "
                f"{lacking}. Add it, or remove that period's other columns."
            )
    return series
