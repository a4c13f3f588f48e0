"""The best rule that a person could state: for each control,

    decision = level min(1, stock / trigger) + rate (stock - escapement),

with only some of the four numbers in use. A scan finds the level or the rate, and ascent the rest.
"""

import dataclasses
import enum

import numpy as np

from optfish.engines.search.rprop import Rprop
from optfish.engines.search.runs import Objective
from optfish.engines.search.setting import Setting, Visits
from optfish.errors import NotSolvedError

LEVEL, TRIGGER, RATE, ESCAPEMENT = range(4)
RUNS, SCANNED_RUNS, ITERATIONS, MOST_SCANNED_ALONE = 96, 16, 40, 8
# A rule with a second number must add this share to be preferred.
WORTH_A_NUMBER = 2e-4


class RuleForm(enum.Enum):
    """The numbers that each uses."""

    CONSTANT = (LEVEL,)
    PROPORTIONAL = (RATE,)
    HOCKEY_STICK = (LEVEL, TRIGGER)
    ESCAPEMENT = (RATE, ESCAPEMENT)


@dataclasses.dataclass(frozen=True)
class FittedRule:
    form: RuleForm
    numbers: np.ndarray
    """A row for each of the four numbers, and a column for each control."""
    score: float


class RuleSearch:
    def __init__(self, setting: Setting, objective: Objective) -> None:
        # Without noise a rule can mine a stock so slowly that only a long run shows it.
        long = setting.judging_span(setting.model.first_year, setting.steps_per_year, tail=True)
        self.setting, self.objective, self.runner = (
            setting,
            objective,
            setting.runner(None if setting.model.has_noise else long),
        )
        self.futures = setting.draw(self.runner.span, RUNS * (1 + 2 * bool(objective.multiplier)))
        sizes = setting.natural_sizes()
        stocks = np.abs(setting.at(setting.first_visit(0 * sizes), setting.stage.stocks)[0][0])
        stocks = np.where(stocks > 0, stocks, 1)
        self.units = np.array([sizes, stocks, sizes / stocks, stocks])

    def best(self) -> FittedRule:
        found = []
        for simpler, fuller in (
            (RuleForm.CONSTANT, RuleForm.HOCKEY_STICK),
            (RuleForm.PROPORTIONAL, RuleForm.ESCAPEMENT),
        ):
            found.append(plain := self._climb(simpler, self._scan(simpler), self.units[TRIGGER]))
            numbers = plain.numbers.copy()
            if plain.score > -np.inf:
                outcome = self.runner.run(self.futures, self.objective, rule=numbers, record=("x", "noise", "u"))
                (stocks,) = self.setting.at(Visits.of(outcome, self.runner.span, 500), self.setting.stage.stocks)
                usual = np.maximum(np.abs(np.median(stocks, axis=0)), 0.01 * self.units[TRIGGER])
                numbers[TRIGGER] = usual * (fuller is RuleForm.HOCKEY_STICK)
                found.append(self._climb(fuller, numbers, usual))
        most = max(rule.score for rule in found)
        if most == -np.inf:
            raise NotSolvedError(
                "The search has no start: under every constant or proportional harvest some payoff is not a number.",
                "Look for a root or logarithm of a negative number, or for growth without limit.",
            )
        good = [rule for rule in found if rule.score >= most - WORTH_A_NUMBER * abs(most)]
        return min(good, key=lambda rule: (len(rule.form.value), -rule.score))

    def _scan(self, form: RuleForm) -> np.ndarray:
        """All controls together, and then each alone."""
        (row,), numbers = form.value, np.zeros_like(self.units)
        futures, count = self.futures.part(0, SCANNED_RUNS // 8), numbers.shape[1]
        groups = [slice(None), *(slice(j, j + 1) for j in range(count if 1 < count <= MOST_SCANNED_ALONE else 0))]
        for group in groups:
            tried = np.tile(numbers, (23, 1, 1))
            tried[:, row, group] = np.logspace(-4, 1.5, len(tried))[:, None] * self.units[row, group]
            numbers = max(tried, key=lambda each: self.runner.run(futures, self.objective, rule=each).score)
        return numbers

    def _climb(self, form: RuleForm, numbers: np.ndarray, usual: np.ndarray) -> FittedRule:
        """An escapement rule turns about the ``usual`` stock, or its two numbers would have to move together."""
        used, best = list(form.value), FittedRule(form, numbers, -np.inf)
        units = self.units[used].copy()
        units[0] = np.maximum(np.abs(numbers[used[0]]), 0.05 * units[0])
        units[1:] = usual
        ascent = Rprop(units.shape, 0.1, 2.0)
        for _ in range(ITERATIONS * len(used)):
            outcome = self.runner.run(self.futures, self.objective, rule=numbers, back=True, record=["rule_slopes"])
            if outcome.score > best.score:
                best = FittedRule(form, numbers, outcome.score)
            # A slope does not see the cliff where a stock is fished out.
            fell = not outcome.score > best.score - 0.02 * abs(best.score)
            numbers = (best.numbers if fell else numbers).copy()
            slopes = outcome.record["rule_slopes"].sum(axis=(0, 1, 3)).reshape(numbers.shape)[used]
            if fell:
                ascent.retreat()
            elif not slopes.any() or ascent.steps[slopes != 0].max() < 3e-3:
                break
            elif form is RuleForm.ESCAPEMENT:
                above = usual - numbers[ESCAPEMENT]
                turn, shift = ascent.move(np.array([slopes[0] * numbers[RATE] + slopes[1] * above, slopes[1]]))
                factor = np.exp(turn.clip(-0.3, 0.3))
                numbers[RATE] *= factor
                numbers[ESCAPEMENT] = usual - above / factor + 0.3 * usual * shift
            else:
                numbers[used] += units * ascent.move(slopes)
                numbers[TRIGGER] = np.maximum(numbers[TRIGGER], 0)
        return best
