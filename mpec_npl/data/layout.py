"""The columns that a model's data come in."""

from collections.abc import Iterable
from dataclasses import dataclass

from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The names of the columns that are not plain state variables.

    Args:
        unit: The column that identifies a market.
        action: The choices. With several players it is the stem of `action1` … `actionN`.
        lagged: The state variables that are last period's actions, numbered in the same way. A
            panel can supply them.
        extra: Further numeric columns, which a formulation's `from_data` reads.

    Example:
        >>> import mpec_npl as mn
        >>> mn.Columns(action="active", lagged="lagged").actions(2)
        ['active1', 'active2']
    """

    unit: str = "market"
    action: str = "action"
    lagged: str | None = None
    extra: tuple[str, ...] = ()

    def actions(self, players: int) -> list[str]:
        """The names of the action columns."""
        return _numbered(self.action, players)

    def lags(self, players: int) -> list[str]:
        """The names of the lagged-action columns, if the model has them."""
        return _numbered(self.lagged, players) if self.lagged else []

    def plain_states(self, space: ChoiceSpace) -> list[str]:
        """The state variables that the data must hold."""
        return [name for name in space.states if name not in self.lags(space.players)]

    def check(self, space: ChoiceSpace, derived: Iterable[str]) -> None:
        """Refuse names that clash, and lags that are no states."""
        names = [self.unit, *["period"] * (not space.horizon), *space.states, *space.covariates]
        names += [*self.actions(space.players), *{*self.extra, *derived}]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"Two columns are named {name!r}. The unit, period, states, covariates, "
                    "actions and further columns each need a name of their own."
                )
        for name in self.lags(space.players):
            if name not in space.states:
                raise InputError(
                    f"The columns say that {name} is a lagged action: make it a state."
                )


def _numbered(stem: str, players: int) -> list[str]:
    return [stem] if players == 1 else [f"{stem}{i + 1}" for i in range(players)]
