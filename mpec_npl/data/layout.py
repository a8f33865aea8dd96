"""The columns that a model's data come in."""

from dataclasses import dataclass

from mpec_npl.models.space import ChoiceSpace


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The names of the columns that are not plain state variables.

    `unit` identifies a market. `action` holds the choices; with several players it is the stem of
    `action1` … `actionN`. `lagged` names the state variables that are last period's actions,
    numbered in the same way; a panel can supply them. `extra` lists further numeric columns, which
    a formulation's `from_data` reads.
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


def _numbered(stem: str, players: int) -> list[str]:
    return [stem] if players == 1 else [f"{stem}{i + 1}" for i in range(players)]
