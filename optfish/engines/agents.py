"""Who decides. An agent chooses its players' controls to maximise ``sum over all players of weight * payoff``."""

import dataclasses

from optfish.model.declaration import Model


@dataclasses.dataclass(frozen=True)
class Agent:
    """A decision maker: one player, a coalition, or a planner who runs every fleet."""

    name: str
    runs: tuple[str, ...]
    """The players whose controls it chooses and whose constraints bind it."""
    weights: tuple[float, ...]
    """How much each of the model's players counts in its objective."""
    stocks_given: bool = False
    """Whether it takes the paths of the states that others own as given."""
    closed: tuple[str, ...] = ()
    """The players who may not fish."""

    @classmethod
    def of(cls, model: Model, players: tuple[str, ...], *, stocks_given: bool = False) -> "Agent":
        name = f"player {players[0]!r}" if len(players) == 1 else f"the coalition of {', '.join(players)}"
        return cls(name, players, tuple(float(player in players) for player in model.players), stocks_given)

    @classmethod
    def planner(cls, model: Model, maximise: tuple[str, ...] | None = None, closed: tuple[str, ...] = ()) -> "Agent":
        everyone = tuple(model.players)
        name = f"player {everyone[0]!r}" if len(everyone) == 1 else f"the joint owner ({', '.join(everyone)})"
        return cls(name, everyone, tuple(float(player in (maximise or everyone)) for player in everyone), False, closed)
