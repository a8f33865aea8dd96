"""Which of a user's columns plays which role in the model."""

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.cells import listed, show, tidy
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.space import ChoiceSpace

#: For each role a header, a position from 1, the stem of numbered headers, or one for each player.
ColumnNames: TypeAlias = Mapping[str, str | int | Sequence[str | int]]


class Roles:
    """The columns that a model looks for, and the user's `names` for some of them."""

    def __init__(
        self,
        layout: Columns,
        space: ChoiceSpace,
        names: ColumnNames,
        *,
        any_players: bool = False,
        absent_as_inactive: bool = False,
    ) -> None:
        self.layout, self.space = layout, space
        self.any_players, self.absent_as_inactive = any_players, absent_as_inactive
        #: Whether the period is part of the state, as under a finite horizon.
        self.timed = "period" in space.states
        states = [name for name in layout.plain_states(space) if name != "period"]
        #: The numeric roles that have one value per unit and period.
        self.shared = [*space.covariates, *states, *layout.extra]
        #: The action and its lag, which have one value per player.
        self.stems = [stem for stem in (layout.action, layout.lagged) if stem]
        #: The roles that hold names, not numbers.
        self.identifiers = layout.unit, "firm"
        self.names = self._read_names(names)

    @cached_property
    def traits(self) -> dict[str, list[str]]:
        """The shared roles that come one for each player, by their stem: s for s1, s2 and s3."""
        stems = [name[:-1] for name in self.shared if name.endswith("1")]
        groups = {s: [f"{s}{i + 1}" for i in range(self.space.players)] for s in stems}
        return {
            stem: names
            for stem, names in groups.items()
            if len(names) > 1 and {*names} <= {*self.shared} and stem not in self.shared
        }

    @cached_property
    def known(self) -> list[str]:
        """Every role but the players' numbered actions and lags."""
        return [self.layout.unit, "period", "firm", *self.shared, *self.traits, *self.stems]

    def _read_names(self, given: ColumnNames) -> dict[str, str]:
        if not isinstance(given, Mapping):
            raise InputError('columns must give a header for each role, as in {"size": "pop"}.')
        names: dict[str, str] = {}
        for role, name in given.items():
            if role not in self.known and not self._stem_roles(role):
                raise unknown("column role", role, self.known)
            several = name.split(",") if isinstance(name, str) else name
            numbered = role in (*self.stems, *self.traits)
            if numbered and isinstance(several, Sequence) and len(several) > 1:
                names |= {f"{role}{i}": str(one).strip() for i, one in enumerate(several, start=1)}
            else:
                names[role] = str(name)
        return names

    def name(self, role: str) -> str:
        """The header under which a role is sought."""
        for stem, roles in self.traits.items():
            if role in roles and role not in self.names:
                return self.name(stem) + role.removeprefix(stem)
        return self.names.get(role, role)

    def score(self, row: Sequence[object]) -> int:
        """How many of the expected names a row of cells holds: the header row holds the most."""
        names = (*self.known, *self.names.values())
        expected = {header_key(name) for name in names if not name.isdecimal()}
        keys = set(map(header_key, row))
        return sum(key in expected or key.rstrip("0123456789") in expected for key in keys)

    def match(self, headers: Sequence[str], source: str) -> dict[str, int]:
        """The position of each role's column. A long panel has `firm` and unnumbered stems."""
        action, *lagged = self.stems
        found: dict[str, int] = {}

        def take(role: str, required: bool) -> None:
            position = self.find(role, headers, source)
            if position is not None:
                found[role] = position
            elif required or role in self.names:
                raise self._absent(role, headers, source)

        def has(role: str) -> bool:
            return self.find(role, headers, source) is not None

        stacked = [stem for stem, own in self.traits.items() if has(stem) and not has(own[0])]
        in_stacks = {role for stem in stacked for role in self.traits[stem]}
        for role in [*stacked, *(role for role in self.shared if role not in in_stacks)]:
            take(role, required=role not in self.layout.extra)
        numbered = {stem: self._numbered(stem, headers, source) for stem in self.stems}
        several = self.any_players or self.space.players > 1
        long = bool(stacked) or "firm" in self.names or self.absent_as_inactive
        if numbered[action] and not long and (several or not has(action)):
            players = max(numbered[action])
            for stem in self.stems:
                if numbered[stem] or stem in self.names:
                    found |= self._per_player(stem, numbered[stem], players, headers, source)
            self.check_players(players, f"The {action} columns of {source}")
        else:
            if several and not has(action) and not long and not has("firm"):
                raise self._absent(action, headers, source, numbered=True)
            if several or long:
                take("firm", required=long or not self.any_players)
            take(action, required=not self.absent_as_inactive)
            for stem in lagged:
                take(stem, required=False)
        take(self.layout.unit, required="firm" in found)
        take("period", required=self.timed)
        owners: dict[int, str] = {}
        for role, position in found.items():
            if owners.setdefault(position, role) != role:
                raise InputError(
                    f"Column {show(headers[position])} of {source} cannot be both "
                    f"{owners[position]} and {role}. Give each its own with --column ROLE=NAME."
                )
        return found

    def check_players(self, players: int, subject: str) -> None:
        """Refuse a number of players that the model cannot take."""
        most = self.space.most_players if self.any_players else self.space.players
        if players > most or (players < most and not self.any_players):
            raise InputError(
                f"{subject} make {players:,} player{'s' * (players != 1)}, but the model takes "
                f"{'at most ' * self.any_players}{most}. Change the table or the model."
            )

    def _stem_roles(self, role: str) -> list[str]:
        return [stem for stem in self.stems if re.fullmatch(rf"{re.escape(stem)}[1-9]\d*", role)]

    def find(self, role: str, headers: Sequence[str], source: str) -> int | None:
        """The position of one role's column, if there is one."""
        name = self.name(role)
        if name.isdecimal() and not any(map(str.isdecimal, headers)):
            return int(name) - 1 if 1 <= int(name) <= len(headers) else None
        if role == "firm" and name == role and role in map(header_key, self.names.values()):
            return None  # the user has said that firms are the units
        # Stata and Matlab write the signs in a name as underscores.
        keys = [header_key(name), header_key(re.sub(r"\W", "", name))]
        others = {self.name(other) for other in self.known} - {name}
        for key in keys:
            matches = [i for i, header in enumerate(headers) if header_key(header) == key]
            if len(matches) > 1:
                exact = [i for i in matches if headers[i] == name and role in self.names]
                matches = exact or [i for i in matches if headers[i] not in others]
            if len(matches) > 1:
                raise _twins(role, [headers[i] for i in matches], source)
            if matches:
                return matches[0]
        return None

    def _numbered(self, stem: str, headers: Sequence[str], source: str) -> dict[int, int]:
        """The position of each player's column under a stem."""
        named: dict[int, int] = {}
        for role in self.names:
            if stem in self._stem_roles(role):
                if (position := self.find(role, headers, source)) is None:
                    raise self._absent(role, headers, source)
                named[int(role.removeprefix(stem))] = position
        claimed = {header_key(name) for name in (*self.names.values(), *self.shared)}
        found: dict[int, int] = {}
        for position, header in enumerate(headers):
            player = _number(header, self.name(stem))
            if player is None or player in named or header_key(header) in claimed:
                continue
            if found.setdefault(player, position) != position:
                raise _twins(f"{stem}{player}", [headers[found[player]], header], source)
        return found | named

    def _per_player(
        self, stem: str, found: dict[int, int], players: int, headers: Sequence[str], source: str
    ) -> dict[str, int]:
        if 0 in found:
            raise InputError(
                f"Found {show(headers[found[0]])} in {source}, but players are numbered "
                f"from 1. Rename the columns, or map each with --column {stem}1=NAME."
            )
        if max(found, default=0) > players:
            raise self._absent(f"{self.layout.action}{players + 1}", headers, source)
        for player in range(1, players + 1):
            if player not in found:
                role = f"{stem}{player}" if found else stem
                raise self._absent(role, headers, source, numbered=not found)
        return {stem if players == 1 else f"{stem}{i}": found[i] for i in range(1, players + 1)}

    def _absent(
        self, role: str, headers: Sequence[str], source: str, numbered: bool = False
    ) -> InputError:
        if list(headers) == positions(len(headers)):
            several = f" With several players, list them: --column {self.stems[0]}=4,5,6."
            return InputError(
                f"{source} has no header, so its columns go by their positions, 1 to "
                f"{len(headers)}. Give that of {role} with --column {role}=NUMBER (in Python, "
                f"columns={{{role!r}: NUMBER}}), and likewise for the rest of "
                f"{', '.join([self.layout.unit, 'period', *self.shared, *self.stems])}."
                + several
                * (self.space.players > 1)
            )
        name = self.name(role)
        close = [] if numbered else difflib.get_close_matches(name, headers, n=1, cutoff=0.7)
        hint = f" Did you mean {show(close[0])}?" if close else ""
        if role == self.layout.action and not numbered and "firm" in map(header_key, headers):
            hint += " If only active firms have a row, add --absent-as-inactive."
        wanted = f"columns {name}1, {name}2 and so on" if numbered else f"column {show(name)}"
        value = "STEM" if numbered else "NAME"
        return InputError(
            f"Found no {wanted} in {source}.{hint} Its columns are: "
            f"{listed([show(header) for header in headers], 30)}. Say which to use with "
            f"--column {role}={value} (in Python, columns={{{role!r}: {value}}})."
        )


def positions(count: int) -> list[str]:
    """The headers of a table that has none."""
    return [str(k + 1) for k in range(count)]


def header_key(header: object) -> str:
    """What is left of a header without its case, word separators and a spreadsheet's quote."""
    return re.sub(r"^'(?=\s*[=+@-])|[\s_.-]", "", tidy(header)).casefold()


def _number(header: str, stem: str) -> int | None:
    for key in (header_key(stem), header_key(re.sub(r"\W", "", stem))):
        match = re.fullmatch(rf"{re.escape(key)}(\d{{1,6}})", header_key(header))
        if match and not stem.isdecimal():
            return int(match[1])
    return None


def _twins(role: str, headers: Sequence[str], source: str) -> InputError:
    return InputError(
        f"Found several columns for {role} in {source}: {', '.join(map(show, headers))}. "
        "Remove or rename all but one."
    )
