"""A policy's value on futures that it was not trained on.

The ``penalty`` for foresight has most of the noise of a run's payoff and a mean of zero, so it serves as a control
variate.
"""

import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.search.futures import Span, Start
from optfish.engines.search.penalty import fit_slopes
from optfish.engines.search.runs import Objective, StageRunner, by_pair, standard_error
from optfish.engines.search.setting import Setting, Visits
from optfish.engines.search.stage import stage_for
from optfish.errors import NotSolvedError
from optfish.model.evaluation import by_rows

FITTED_STEPS, FITTED_VISITS = 400_000, 40_000
# Runs of more steps than this are fewer in proportion.
STEPS_FOR_A_RUN, FEWEST_RUNS = 250, 512
PRECISION = 3e-5


@dataclasses.dataclass(frozen=True)
class Valuation:
    payoffs: np.ndarray
    """Each player's expected present value."""
    standard_error: float
    risk: float
    risk_error: float
    runs: int


class Judge:
    def __init__(self, setting: Setting, weights: np.ndarray, objective: Objective) -> None:
        self.setting, self.weights, self.objective = setting, weights, objective
        self.stage = stage_for(setting.problem, setting.stage.hidden, foresight=True)
        self.numbers = setting.numbers | self._fit_slopes()

    def _fit_slopes(self) -> dict[str, np.ndarray]:
        setting, stage = self.setting, self.stage
        if not (stage.moved and setting.model.has_noise):
            return {"known_sizes": np.ones(stage.known.numel()), "coefficients": np.zeros(1)}
        span = setting.judging_span(setting.model.first_year, setting.steps_per_year, tail=False)
        runs = max(FITTED_STEPS // span.steps * 30 // max(stage.known.numel(), 30), 64)
        futures = setting.draw(span, runs, setting.starts, 0.25)
        record = "x", "noise", "u", "slopes"
        outcome = setting.runner(span).run(futures, self.objective, weights=self.weights, back=True, record=record)
        discounting = span.counted(span.discounting)
        # The last years of a run that stands for an endless one know that it ends.
        chances = np.sqrt(discounting) * ((discounting > 30 * discounting[-1]) | (setting.problem.end is not None))
        visits = Visits.of(outcome, span, FITTED_VISITS, chances if chances.any() else discounting)
        known = by_rows(_known(setting, stage.known), visits.states, visits.noise[:, : setting.graph.shocks.size])[0]
        sizes = np.abs(known).mean(axis=0)
        sizes[sizes == 0] = 1
        slopes = visits.recorded(outcome, "slopes")[:, stage.moved] / discounting[visits.steps, None]
        (terms,) = by_rows(stage.terms, known / sizes, visits.years)
        return {"known_sizes": sizes, "coefficients": fit_slopes(terms, slopes).ravel()}

    def runner(self, span: Span) -> StageRunner:
        return StageRunner(self.stage, span, self.numbers)

    def value(self, start: Start, steps_per_year: int) -> Valuation:
        setting = self.setting
        span = setting.judging_span(start.year, steps_per_year, tail=True)
        runner, found = self.runner(span), []
        # No control variate helps with a risk.
        affordable = STEPS_FOR_A_RUN * setting.settings.runs * (3 if self.objective.multiplier else 1) // span.steps
        most = min(setting.settings.runs, max(affordable, FEWEST_RUNS))
        for futures in setting.batches(span, most, [start]):
            found.append(by_pair(runner.run(futures, self.objective, weights=self.weights).totals))
            totals = np.hstack(found)
            if not np.isfinite(totals[:-2]).all():
                raise NotSolvedError(
                    "Under the policy that the search found, a payoff is not a finite number in some run.",
                    "Look for a root or logarithm of a negative number, or for growth without limit.",
                )
            payoffs, risks = _without_surprises(totals[:-4], totals[-2]), totals[-4]
            error = standard_error(payoffs.sum(axis=0))
            if (
                2 * len(risks) >= FEWEST_RUNS
                and error < PRECISION * abs(payoffs.sum(axis=0).mean())
                and not risks.any()
            ):
                break
        runs = 2 * len(risks) if setting.model.has_noise else 1
        return Valuation(payoffs.mean(axis=1), error, float(risks.mean()), standard_error(risks), runs)


def _known(setting: Setting, known: ca.SX) -> ca.Function:
    return ca.Function("known", [setting.graph.x, setting.graph.w], [known])


def _without_surprises(payoffs: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Each player's payoffs less their regression on the penalties, whose true mean is zero."""
    centred = penalties - penalties.mean()
    if not centred @ centred > 1e-20 * (penalties @ penalties):
        return payoffs
    return payoffs - np.outer(payoffs @ centred / (centred @ centred), penalties)
