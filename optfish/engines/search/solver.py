"""The search from start to finish: the best simple rule, rounds of training from it, the limit, and the judgement."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from optfish.engines.nlp.jumps import jumping_between, switches
from optfish.engines.profiles import Profile
from optfish.engines.search.bound import upper_gap
from optfish.engines.search.formula import PolicyFormula, Scales
from optfish.engines.search.futures import Start
from optfish.engines.search.judging import Judge, Valuation
from optfish.engines.search.limiting import Limiter
from optfish.engines.search.problem import SearchProblem
from optfish.engines.search.runs import Objective, by_pair, standard_error
from optfish.engines.search.setting import Setting, Visits
from optfish.engines.search.simple_rules import FittedRule, RuleSearch
from optfish.engines.search.training import Training
from optfish.errors import NotSolvedError
from optfish.progress import Report

COMPARED_STEPS, VALIDATED_STEPS = 400_000, 100_000
# Training takes shorter steps until a simulation's own change the value by less than this share.
STEP_TOLERANCE = 2e-3


@dataclasses.dataclass(frozen=True)
class Judgement:
    """Of the policy from one start."""

    valuation: Valuation
    gap: float
    gap_error: float
    step_error: float
    """The change in the value between the steps of the training and those of a simulation."""


@dataclasses.dataclass(frozen=True)
class Searched:
    setting: Setting
    formula: PolicyFormula
    judgements: list[Judgement]
    """For each start."""
    value_size: float
    iterations: int
    last_gain: float
    """What the last round of training added, beyond the noise in measuring it."""
    rule: FittedRule | None
    """None if no simple rule meets the limit."""
    rule_loss: tuple[float, float]
    """With its standard error."""
    multiplier: float
    without_limit: Valuation | None
    with_limit: Valuation | None
    """From the model's start. The first is None without a limit, and the second unless it binds."""
    jumping: list[str]
    """The states and controls at which an equation jumps."""
    pulses: bool
    """Whether the policy keeps switching the fishing on and off, even without noise."""


def search(
    problem: SearchProblem,
    starts: Sequence[Start],
    reported: Sequence[Start],
    profile: Profile,
    seed: int,
    report: Report,
) -> Searched:
    """Trains from the ``starts``, which are in the first year, and judges from the ``reported`` ones."""
    with np.errstate(all="ignore"):
        return _PolicySearch(Setting(problem, starts, profile, seed, profile.search.hidden_units), report).run(reported)


def value_from(problem: SearchProblem, formula: PolicyFormula, start: Start, profile: Profile, seed: int) -> Valuation:
    """Of a policy that was found before."""
    hidden = len(formula.weights) - problem.model.graph.controls.size
    setting = Setting(problem, [start], profile, seed, hidden)
    setting.numbers |= dataclasses.asdict(formula.scales)
    with np.errstate(all="ignore"):
        return Judge(setting, formula.weights, Objective()).value(start, setting.fine_steps)


class _PolicySearch:
    def __init__(self, setting: Setting, report: Report) -> None:
        self.setting, self.report, self.iterations, self.last_gain = setting, report, 0, 0.0
        self.settings, self.problem = setting.settings, setting.problem

    def run(self, reported: Sequence[Start]) -> Searched:
        setting, limited = self.setting, self.problem.condition is not None
        self.report(0.0, "simple rules")
        rule: FittedRule | None = (first_guess := RuleSearch(setting, Objective()).best())
        training, rounds = (
            Training(setting, first_guess),
            min(self.settings.rounds, 2) if limited else self.settings.rounds,
        )
        while True:
            self._train(training, (0.05, 0.2 if limited else 0.7), rounds)
            judge = Judge(setting, training.weights, training.objective)
            valuation, step_error, noise = self._value(judge, setting.starts[0])
            if step_error <= STEP_TOLERANCE * training.value_size + 3 * noise:
                break
            setting.steps_per_year = min(3 * setting.steps_per_year, setting.fine_steps)
            training.runner, rounds = setting.runner(), max(rounds - 1, min(rounds, 2))
        without_limit = valuation if limited else None
        if limited and valuation.risk + 2 * valuation.risk_error > self.problem.limit:
            rule = self._limit(training)
            judge = Judge(setting, training.weights, training.objective)
            valuation, step_error, _ = self._value(judge, setting.starts[0])
        elif limited and (limiter := Limiter(setting)).risks(rule=first_guess.numbers).mean() > self.problem.limit:
            rule = limiter.rule(first_guess)
        judgements = []
        for number, start in enumerate(reported):
            own, own_error = (valuation, step_error) if start is setting.starts[0] else self._value(judge, start)[:2]

            def bounding(done: float, number: int = number) -> None:
                self.report(0.8 + 0.2 * (number + done) / len(reported), "the upper bound")

            judgements.append(Judgement(own, *upper_gap(judge, start, training.value_size, bounding), own_error))
        outcome, visits = training.sample()
        visits = Visits.of(outcome, training.runner.span, 20_000, np.sqrt(training.runner.span.shares))
        scales = Scales(*(setting.numbers[field.name] for field in dataclasses.fields(Scales)))
        return Searched(
            setting=setting,
            formula=PolicyFormula(self.problem.view, scales, training.weights, self._familiar(visits)),
            judgements=judgements,
            value_size=training.value_size,
            iterations=self.iterations,
            last_gain=self.last_gain,
            rule=rule,
            rule_loss=self._loss(rule, training.weights) if rule else (np.nan, np.nan),
            multiplier=training.multiplier,
            without_limit=without_limit,
            with_limit=valuation if training.multiplier else None,
            jumping=self._jumping(visits),
            pulses=self._pulses(training),
        )

    def _train(self, training: Training, shown: tuple[float, float], rounds: int) -> None:
        """Rounds of doubling length, until one adds nothing on futures kept for that test."""
        runner, settings = training.runner, self.settings
        futures = self.setting.draw(runner.span, min(VALIDATED_STEPS // runner.span.steps + 64, 2048), training.starts)
        pace, total, done = 1.0, settings.iterations * (2**rounds - 1), 0
        for number in range(rounds):
            before, count = training.weights, settings.iterations * 2**number

            def report(share: float, first: int = done, count: int = count, number: int = number) -> None:
                self.report(
                    shown[0] + (shown[1] - shown[0]) * (first + share * count) / total, f"training, round {number + 1}"
                )

            training.round(count, pace, report)
            done += count
            old, new = (runner.run(futures, training.objective, weights=each) for each in (before, training.weights))
            gains = by_pair(new.objectives - old.objectives)
            gain, noise = new.score - old.score, standard_error(gains)
            self.last_gain = max(gain - 2 * noise, 0.0) if np.isfinite(gain) else training.value_size
            if not gain > -2 * noise - 1e-12 * training.value_size and not training.multiplier:
                training.weights, pace = before, pace / 4
                if not gain > -settings.tolerance * training.value_size:
                    continue
            pace *= 0.7
            if number and gain < settings.tolerance * training.value_size + noise:
                break
        self.iterations += done

    def _value(self, judge: Judge, start: Start) -> tuple[Valuation, float, float]:
        """The valuation, its change with the time step, and the standard error of that change."""
        setting = self.setting
        self.report(0.75, "the value")
        fine = judge.value(start, setting.fine_steps)
        if setting.steps_per_year == setting.fine_steps:
            return fine, 0.0, 0.0
        coarse = judge.value(start, setting.steps_per_year)
        change = abs(float(self.problem.counted @ (fine.payoffs - coarse.payoffs)))
        return fine, change, float(np.hypot(fine.standard_error, coarse.standard_error))

    def _limit(self, training: Training) -> FittedRule | None:
        """Trains the policy under the limit, and returns the best simple rule under it."""
        problem = self.problem
        training.start_limiting()
        self._train(training, (0.2, 0.7), min(self.settings.rounds, max(self.settings.rounds - 1, 2)))
        self.report(0.7, "meeting the limit")
        limiter = Limiter(self.setting)
        training.weights = limiter.network(training)
        risks = limiter.risks(training.weights)
        if risks.mean() > max(problem.limit, limiter.aim) + 2 * standard_error(risks):
            raise NotSolvedError(
                f"The search found no policy that keeps the share of time with {problem.condition} at or below "
                f"{problem.limit:.4g}. The lowest that it reached from this start is {risks.mean():.4g}."
            )
        return limiter.rule(RuleSearch(self.setting, training.objective).best())

    def _loss(self, rule: FittedRule, weights: np.ndarray) -> tuple[float, float]:
        """On the same futures."""
        setting, losses = self.setting, []
        runner = setting.runner(setting.judging_span(setting.model.first_year, setting.steps_per_year, tail=True))
        for futures in setting.batches(runner.span, min(COMPARED_STEPS // runner.span.steps + 256, self.settings.runs)):
            searched, simple = (
                runner.run(futures, Objective(), weights=weights),
                runner.run(futures, Objective(), rule=rule.numbers),
            )
            losses.append(by_pair(searched.objectives - simple.objectives))
        return float(np.concatenate(losses).mean()), standard_error(np.concatenate(losses))

    def _familiar(self, visits: Visits) -> np.ndarray:
        (observed,) = self.setting.at(visits, self.setting.stage.observed)
        low, high = observed.min(axis=0), observed.max(axis=0)
        margin = 0.1 * (high - low) + 0.05 * np.maximum(np.abs(low), np.abs(high))
        return np.array([np.where(low > 0, np.maximum(low - margin, low / 2), low - margin), high + margin])

    def _pulses(self, training: Training) -> bool:
        setting, span = self.setting, training.runner.span
        if not setting.graph.discrete or self.problem.view.period or self.problem.keeps_changing or span.steps < 20:
            return False
        futures = setting.draw(span, 1)
        futures.noise[:] = 1
        futures.noise[:, :, : setting.graph.shocks.size] = setting.model.evaluate("shocks_without_noise")[:, None]
        controls = training.runner.run(futures, Objective(), weights=training.weights, record=["u"]).record["u"]
        late = controls[0, span.steps // 3 : -2, :, 0]
        back_and_forth = np.abs(np.diff(late, axis=0)).sum(axis=0) - 2 * np.ptp(late, axis=0)
        return bool((back_and_forth > 0.1 * len(late) * setting.numbers["sizes"]).any())

    def _jumping(self, visits: Visits) -> list[str]:
        if (found := switches(self.setting.graph)) is None:
            return []
        rows, random = np.hstack([visits.states, visits.controls])[:400], np.random.default_rng(0)
        far = random.permutation(rows) * np.exp(random.normal(0, 0.7, rows.shape))
        far[:, list(self.setting.graph.state_values)] = rows[:, list(self.setting.graph.state_values)]
        return jumping_between(found, rows, far, visits.parameters[:400], visits.years[:400])
