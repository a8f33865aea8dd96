"""Which of a user's columns plays which role in the model."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.cells import listed, show, tidy
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.space import MAX_PLAYERS, ChoiceSpace


@dataclass(frozen=True)
class Roles:
    """The columns that a model looks for, and the user's `names` for some of them."""

    layout: Columns
    space: ChoiceSpace
    names: Mapping[str, str]
    any_players: bool

    def __post_init__(self) -> None:
        known = [self.layout.unit, "period", "firm", *self.shared, *self.stems]
        for role in self.names:
            if role not in known and not self._stem_roles(role):
                raise unknown("column role", role, known)

    @property
    def shared(self) -> list[str]:
        """The numeric roles that have one value per unit and period."""
        return [*self.layout.plain_states(self.space), *self.layout.extra]

    @property
    def stems(self) -> list[str]:
        """The roles that have one value per player."""
        return [stem for stem in (self.layout.action, self.layout.lagged) if stem]

    @property
    def identifiers(self) -> tuple[str, str]:
        """The roles that hold names, not numbers."""
        return self.layout.unit, "firm"

    def score(self, row: Sequence[object]) -> int:
        """How many of the expected names a row of cells holds: the header row holds the most."""
        roles = [*self.identifiers, "period", *self.shared, *self.stems]
        expected = {header_key(name) for name in (*roles, *self.names.values())}
        keys = set(map(header_key, row))
        return sum(key in expected or key.rstrip("0123456789") in expected for key in keys)

    def match(self, headers: Sequence[str], source: str) -> dict[str, int]:
        """The position of each role's column. A long panel has `firm` and unnumbered stems."""
        action, *lagged = self.stems
        found: dict[str, int] = {}

        def take(role: str, required: bool) -> None:
            position = self._find(role, headers, source)
            if position is not None:
                found[role] = position
            elif required or role in self.names:
                raise self._absent(role, headers, source)

        for role in self.shared:
            take(role, required=True)
        numbered = {stem: self._numbered(stem, headers, source) for stem in self.stems}
        several = self.any_players or self.space.players > 1
        unnumbered = self._find(action, headers, source) is not None
        if numbered[action] and "firm" not in self.names and (several or not unnumbered):
            players = max(numbered[action])
            for stem in self.stems:
                if numbered[stem] or stem in self.names:
                    found |= self._per_player(stem, numbered[stem], players, headers, source)
            self.check_players(players, f"The {action} columns of {source}")
        else:
            if several and not unnumbered:
                raise self._absent(action, headers, source, numbered=True)
            take(action, required=True)
            for stem in lagged:
                take(stem, required=False)
            if several or "firm" in self.names:
                take("firm", required=not self.any_players)
        take(self.layout.unit, required="firm" in found)
        take("period", required=False)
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
        most = MAX_PLAYERS if self.any_players else self.space.players
        if players > most or (players < most and not self.any_players):
            raise InputError(
                f"{subject} make {players:,} player{'s' * (players != 1)}, but the model takes "
                f"{'at most ' * self.any_players}{most}. Change the table or the model."
            )

    def _stem_roles(self, role: str) -> list[str]:
        return [stem for stem in self.stems if re.fullmatch(rf"{re.escape(stem)}[1-9]\d*", role)]

    def _find(self, role: str, headers: Sequence[str], source: str) -> int | None:
        name = self.names.get(role, role)
        matches = [i for i, header in enumerate(headers) if header_key(header) == header_key(name)]
        if role in self.names:
            matches = [i for i in matches if headers[i] == name] or matches
        if len(matches) > 1:
            raise _twins(role, [headers[i] for i in matches], source)
        return matches[0] if matches else None

    def _numbered(self, stem: str, headers: Sequence[str], source: str) -> dict[int, int]:
        """The position of each player's column under a stem."""
        named: dict[int, int] = {}
        for role in self.names:
            if stem in self._stem_roles(role):
                if (position := self._find(role, headers, source)) is None:
                    raise self._absent(role, headers, source)
                named[int(role.removeprefix(stem))] = position
        claimed = {header_key(name) for name in (*self.names.values(), *self.shared)}
        found: dict[int, int] = {}
        for position, header in enumerate(headers):
            player = _number(header, self.names.get(stem, stem))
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
        name = self.names.get(role, role)
        close = [] if numbered else difflib.get_close_matches(name, headers, n=1, cutoff=0.7)
        hint = f" Did you mean {show(close[0])}?" if close else ""
        wanted = f"columns {name}1, {name}2 and so on" if numbered else f"column {show(name)}"
        value = "STEM" if numbered else "NAME"
        return InputError(
            f"Found no {wanted} in {source}.{hint} Its columns are: "
            f"{listed([show(header) for header in headers], 30)}. Say which to use with "
            f"--column {role}={value} (in Python, columns={{{role!r}: {value}}})."
        )


def header_key(header: object) -> str:
    """What is left of a header without its case, spaces and word separators."""
    return re.sub(r"[\s_.-]", "", tidy(header)).casefold()


def _number(header: str, stem: str) -> int | None:
    match = re.fullmatch(rf"{re.escape(header_key(stem))}(\d{{1,6}})", header_key(header))
    return int(match[1]) if match else None


def _twins(role: str, headers: Sequence[str], source: str) -> InputError:
    return InputError(
        f"Found several columns for {role} in {source}: {', '.join(map(show, headers))}. "
        "Remove or rename all but one."
    )
