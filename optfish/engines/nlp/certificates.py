"""The keys of a path's certificate. It imports nothing numerical, so that results can name these types cheaply."""

from typing import Literal, TypedDict

Approximation = Literal["local", "cycling"]


class PathErrors(TypedDict, total=False):
    """The parts of ``error_estimate``, as shares of the value."""

    solver: float
    """What the optimiser may have left, what a player could still gain, and the doubt over the pulses' timing."""
    time_step: float
    """What holding the controls for a step costs, in continuous time."""
    smoothing: float
    """What rounding off the kinks costs."""
    grid: float
    """What a path from backward induction may fall short of the best one."""
    tail: float
    """Over an infinite horizon, what the treatment of the later years may leave out."""


class RivalPlans(TypedDict, total=False):
    """The test against simple plans."""

    tried: int
    """How many plans were followed."""
    feasible: int
    """How many of them kept to every limit."""
    best: str
    """The kind of the best feasible one."""
    value: float
    """What it earns."""
    restarts: int
    """How often a plan led to a better optimum."""
    timing_error: float
    """How far the best timings of the pulses differ, in money."""


class LocalOptimum(TypedDict):
    """One of the distinct solutions that several starts reached."""

    total: float
    starts: int


class PlayerGain(TypedDict):
    """The most that one player was found to gain by deviating."""

    gain: float
    """In money."""
    gain_over_payoff: float
    """As a share of the size of its own payoff."""
    gain_over_stakes: float
    """As a share of the sizes of all payoffs together."""


def share_of_own(share: float) -> str:
    """A ``gain_over_payoff`` in words."""
    return "more than its whole payoff" if share > 1 else f"{share:.{2 if share < 0.1 else 0}%} of its own payoff"


class Temptation(TypedDict, total=False):
    """Why an equilibrium is only approximate."""

    approximate: Approximation
    """``local`` if every player's first-order conditions hold on the path, and ``cycling`` if they do not."""
    tempted: str
    """The player who gains most by deviating."""
    gain: float
    """That gain, in money."""
    gain_over_stakes: float
    """That gain, as a share of the sizes of all payoffs together."""
    player_gains: dict[str, PlayerGain]
    """The gain of each player."""


class SolverCertificate(Temptation, total=False):
    """What the search itself records."""

    iterations: int
    """The optimiser's iterations in its last solve."""
    gradient_steps: int
    """The steps of the gradient method."""
    rounds: int
    """Rounds of best replies."""
    continuation_steps: int
    """Newton steps on the smoothed conditions, where best replies alone gave no exact equilibrium."""
    damping: float
    """The share of each reply that was taken in the end."""
    deviation_gains: dict[str, float]
    """What each player gains from a fresh best reply, as a share of its payoff."""
    rival_plans: RivalPlans
    """The test against simple plans."""
    local_optima: list[LocalOptimum]
    """With several starts: every distinct solution, best first."""
    failed_starts: int
    """With several starts: how many led nowhere."""
    constraint_residual: float
    """The largest violation of the dynamics or a constraint, relative to its typical size."""
    kkt_residual: float
    """The largest gain from a typical step in one variable, as a share of a typical step's payoff."""


class PathCertificate(SolverCertificate, total=False):
    """All the evidence that a path is right."""

    error_estimate: float
    """How far the present value may be from the true optimum's, as a share of it."""
    errors: PathErrors
    """Its parts, which add up to it."""
    value_error: float
    """The same error in money."""
    first_control_errors: dict[str, float]
    """How far each control of the first step may be off, in its own unit."""
    replay_gap: float
    """The relative change in payoffs when the controls are applied to the exact model."""
    years_solved: int
    """Over an infinite horizon, the length of the path of which the first years are shown."""
