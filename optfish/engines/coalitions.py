"""Which agreements hold, if the other members keep to one when a member leaves (Pintassilgo 2003).

The *partition function* gives each player's payoff ``P_i(S)`` when the coalition ``S`` acts as one and every outsider
acts alone. A member who leaves gets ``P_i(S without i)``, its free-riding payoff. The coalition's surplus is

    surplus(S) = sum over the members i of [ P_i(S) - P_i(S without i) ].

If that is not negative, side payments can give each member its free-riding payoff and a share of the surplus (Eyckmans
and Finus 2004). Nobody then gains by leaving: ``S`` is *internally stable*. Under such sharing an outsider gains by
joining just when the larger coalition has a surplus. If no outsider does, ``S`` is *externally stable*.
"""

import dataclasses
from collections.abc import Mapping

Members = frozenset[str]


@dataclasses.dataclass(frozen=True)
class PartitionFunction:
    payoffs: Mapping[Members, Mapping[str, float]]
    """For each coalition, every player's payoff. Under a coalition of one, they are the Nash payoffs."""
    slack: float = 0.0
    """A deficit as small as this is rounding."""

    def value(self, members: Members) -> float:
        return sum(payoff for player, payoff in self.payoffs[members].items() if player in members)

    def outsiders(self, members: Members) -> dict[str, float]:
        return {player: payoff for player, payoff in self.payoffs[members].items() if player not in members}

    def free_riding(self, members: Members) -> dict[str, float]:
        """What each member would get by leaving alone."""
        players = [player for player in self.payoffs[members] if player in members]
        return {player: self.payoffs[members - {player} or members][player] for player in players}

    def surplus(self, members: Members) -> float:
        return self.value(members) - sum(self.free_riding(members).values())

    def is_internally_stable(self, members: Members) -> bool:
        return self.surplus(members) >= -self.slack

    def is_externally_stable(self, members: Members) -> bool:
        """An outsider who is indifferent joins."""
        return not any(self.is_internally_stable(members | {player}) for player in self.outsiders(members))

    def split(self, members: Members) -> dict[str, float]:
        """Each member's free-riding payoff, and an equal share of the surplus."""
        share = self.surplus(members) / len(members)
        return {player: payoff + share for player, payoff in self.free_riding(members).items()}

    def largest_stable(self) -> Members:
        """Of those with as many members, the one under which all players together get most."""
        stable = filter(self.is_internally_stable, self.payoffs)
        return max(stable, key=lambda members: (len(members), sum(self.payoffs[members].values())))
