"""A planner's path over an infinite horizon, of which the model's horizon only says how many years to show."""

import dataclasses
from typing import Any, cast

import numpy as np

from optfish.engines.nlp.certificates import PathErrors
from optfish.engines.nlp.lengthening import AIM, NOTHING, EndlessPath, Outlook
from optfish.engines.nlp.readout import Readout
from optfish.engines.nlp.tail import Tail
from optfish.engines.stepping import Timeline
from optfish.errors import InputError, NotSolvedError
from optfish.model.declaration import Model
from optfish.model.parts import Adjustment
from optfish.studies.regimes import GAMES, parts_of_the_end, planned_regimes, under_regime
from optfish.studies.solve.assembly import Course, course_result, shadow_prices
from optfish.studies.solve.rates import check_path_regime, is_in_rates
from optfish.studies.solve.result import PathResult
from optfish.wording import argument, spelled


def planner_of(model: Model, regime: str | Adjustment) -> str:
    """The planner's regime that this stands for. Any other is refused."""
    if isinstance(regime, Adjustment) or (regime in model.regimes and model.regimes[regime].adjustment):
        raise InputError("an adjustment path has an end of its own.", f"Leave out {argument('infinite', True)}.")
    check_path_regime(model, regime)
    if regime not in GAMES and not is_in_rates(model, regime):
        return regime
    if len(model.players) > 1:
        raise InputError(
            f"a path over an infinite horizon is for a planner, and {regime} is a game.",
            f"{spelled('compare(infinite=True)', '`compare --infinite`')} solves games for ever.",
        )
    return "joint"


def without_end(model: Model, regime: str, horizon: int | None) -> tuple[Model, list[str]]:
    """The regime's model without what belongs to a last year, and warnings that say what that was."""
    model = under_regime(model, regime).with_horizon(planned_regimes(model)[regime].horizon).with_horizon(horizon)
    paid, final = parts_of_the_end(model)
    warnings = [
        f"players.{name}.terminal_value is left out: what is left at the horizon is worth what it goes on to earn."
        for name in paid
    ] + [
        f"constraints.{name} is left out: it holds at the end, and an infinite horizon has none. "
        "Give it `years` in place of `final` to keep it."
        for name in final
    ]
    if warnings:
        model = model.extend(players={name: {"terminal_value": 0.0} for name in paid}, constraints=dict.fromkeys(final))
    return model, warnings


def shown_part(model: Model, whole: Course, earned: np.ndarray, regime: str, **more: Any) -> PathResult:
    """The first years of a long path. ``whole`` has the payoffs for ever, and ``earned`` each step's part of them."""
    steps, timeline = shown_steps(model, whole.timeline), whole.timeline
    timeline = dataclasses.replace(
        timeline, years=timeline.years[: steps + 1], parameters=timeline.parameters[: steps + 1]
    )
    shown = Course(timeline, whole.states[: steps + 1], whole.controls[:steps], whole.payoffs)
    later = whole.payoffs - earned[:steps].sum(axis=0)
    return dataclasses.replace(
        course_result(model, shown, regime, more), after_horizon=dict(zip(model.players, later.tolist(), strict=True))
    )


def shown_steps(model: Model, timeline: Timeline) -> int:
    return int(np.searchsorted(timeline.years, model.first_year + model.horizon - 1e-9))


def tail_warnings(found: EndlessPath) -> list[str]:
    """Of the value."""
    if found.error <= 10 * AIM * found.size:
        return []
    return [
        f"The path has not quite found its long run in {found.solution.problem.model.horizon} years, so the later "
        f"years leave {found.error / found.size:.2%} of the value in doubt."
    ]


def _shown_years_warnings(outlook: Outlook, found: EndlessPath) -> list[str]:
    years, warnings = found.solution.problem.model.horizon, []
    if not found.shown_years_hold:
        warnings.append(f"The later years of the path still changed when it was solved over {years} years.")
    if (felt := outlook.years_until(NOTHING)) < outlook.model.horizon:
        warnings.append(
            f"From about year {outlook.model.first_year + felt} the payoffs are discounted to almost nothing, so the "
            "optimiser cannot tell the best path from others there. The value and the earlier years do not suffer."
        )
    return warnings


def _readout(found: EndlessPath, model: Model) -> Readout:
    """It says nothing of the impulses past the horizon."""
    solution, last = found.solution, model.first_year + model.horizon
    if error := solution.step_error:
        shown = [impulse for impulse in error.impulses if impulse[0] < last]
        solution = dataclasses.replace(solution, step_error=dataclasses.replace(error, impulses=shown))
    return Readout(solution)


def endless_result(outlook: Outlook, found: EndlessPath, regime: str, settings: dict[str, Any]) -> PathResult:
    model, problem, z = outlook.model, found.solution.problem, found.solution.z
    readout, steps = _readout(found, model), shown_steps(model, problem.timeline)
    # The readout's payoffs are the exact model's, where the optimiser's was smoothed.
    exact = readout.payoffs - problem.payoffs(z)
    earned = problem.flows(z) * problem.discounting
    earned[0] += exact
    prices = shadow_prices(model, {players: each[:steps] for players, each in readout.shadow_prices().items()})
    whole = Course(problem.timeline, readout.states, readout.controls, found.tail.payoffs + exact)
    # The years that repeat bring their errors with them.
    repeated = max(1.0, found.size / readout.accuracy.size)
    amounts = {name: repeated * each for name, each in readout.accuracy.amounts.items()} | {"tail": found.error}
    if sum(amounts.values()) > found.size:
        raise NotSolvedError(
            f"Over {problem.model.horizon} years, which stand for an infinite horizon, the optimiser did not settle: "
            "the error may exceed the value itself.",
            "Check that the equations still make sense in such late years, and where a stock has died out.",
        )
    certificate = readout.certificate.copy()
    firsts = certificate["first_control_errors"]
    wider = np.array(list(firsts.values())) + found.first_controls
    certificate["first_control_errors"] = dict(zip(firsts, wider.tolist(), strict=True))
    certificate["errors"] = cast(PathErrors, {name: amount / found.size for name, amount in amounts.items()})
    certificate["value_error"] = sum(amounts.values())
    certificate["error_estimate"] = certificate["value_error"] / found.size
    certificate["years_solved"] = problem.model.horizon
    return dataclasses.replace(
        shown_part(model, whole, earned, regime, **prices),
        certificate=certificate,
        settings=settings,
        notes=[tail_note(problem.timeline, found.tail), *readout.notes],
        warnings=[*readout.warnings, *tail_warnings(found), *_shown_years_warnings(outlook, found)],
    )


def tail_note(timeline: Timeline, tail: Tail) -> str:
    years, cut = timeline.years, timeline.years[tail.cut]
    cycle = round(cut - years[tail.first])
    repeated = "the year before" if cycle == 1 else f"the {cycle} years before"
    return (
        f"The path was solved over {years[-1] - years[0]:.0f} years. From year {cut:.0f} on, the payoffs of {repeated} "
        "are taken to repeat."
    )
