"""Asks the search, tests its answer in the ordinary simulator, and says what to doubt."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from optfish.engines.profiles import Profile
from optfish.engines.search.futures import Start
from optfish.engines.search.problem import SearchProblem, view_of
from optfish.engines.search.solver import Judgement, Searched, search
from optfish.engines.simulation.batch import Simulator, Steering
from optfish.engines.simulation.tally import check_runs
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.model.parts import Rule
from optfish.progress import progress
from optfish.results.grids import YEAR
from optfish.studies.policy.result import PolicyPoint
from optfish.studies.policy.risk_limits import parse_constraint
from optfish.studies.policy.searched import advice
from optfish.studies.policy.searched.observing import survey_errors, watched_stocks, with_survey_errors
from optfish.studies.policy.searched.reading import PolicyReader, formula_arrays
from optfish.studies.policy.searched.result import SearchCertificate, SearchedPolicy, require_possible
from optfish.studies.regimes import agents_of
from optfish.wording import argument

TESTED_RUNS = 256
# The ordinary simulator must agree to so many standard errors and this share.
STANDARD_ERRORS, AGREEMENT = 5, 3e-3


@dataclasses.dataclass(frozen=True)
class SearchQuestion:
    regime: str
    at: Sequence[dict[str, float]]
    sees: Sequence[str]
    quota: bool
    constraint: str | None
    horizon: int | None
    seed: int


def searched_policy(model: Model, question: SearchQuestion, profile: Profile) -> SearchedPolicy:
    import xarray as xr

    check_runs(1, question.seed)
    sees, errors = survey_errors(model, question.sees)
    model = with_survey_errors(model, errors)
    (agent, *_), graph = agents_of(model, question.regime), model.graph
    view = view_of(model, agent, sees, quota=question.quota, horizon=question.horizon)
    condition, limit = parse_constraint(question.constraint) if question.constraint is not None else (None, 1.0)
    problem = SearchProblem(model, agent, view, watched_stocks(model, sees), condition, limit)
    own = Start(model.first_year, model.initial_state)
    reported = [_start(problem, state, own) for state in question.at] or [own]
    starts = [start for start in reported if start.year == own.year]
    # A limit, and the best use of a partial view, belong to the model's own start.
    starts = [own] if condition or sees else starts + [own] * all(start is not own for start in starts)
    with progress("Policy search") as report:
        found = search(problem, starts, reported, profile, question.seed, report)
    reader, sample = PolicyReader(model, found.formula, question.sees), advice.Sample(found)
    points = [_point(found, reader, start, each) for start, each in zip(reported, found.judgements, strict=True)]
    certificate = _certificate(found) | _outside_test(found, reported[0], profile)
    doubts = _doubts(found, certificate)
    unfamiliar = reader.read(np.array([each.year for each in reported]), np.array([each.state for each in reported]))[1]
    value = float(problem.counted @ found.judgements[0].valuation.payoffs)
    layouts = graph.states, graph.controls, graph.outputs
    units = {
        label: model.unit_of(name) for each in layouts for label, name in zip(each.labels, each.names, strict=True)
    }
    settings: dict[str, Any] = {
        "method": "search",
        "constraint": question.constraint,
        "seed": question.seed,
        "survey_errors": errors,
    }
    settings |= {
        "profile": profile.model_dump(mode="json", include={"search", "simulation"}),
        "view": dataclasses.asdict(view),
    }
    settings |= {
        "units": {name: unit for name, unit in units.items() if unit},
        "keeps_changing": problem.keeps_changing,
    }
    return SearchedPolicy(
        data=xr.Dataset(formula_arrays(found.formula) | sample.arrays() | {"player": graph.players}),
        model=model,
        regime=question.regime,
        absorbing=[False] * graph.states.size,
        points=points,
        notes=_notes(found, certificate, question),
        sees=list(question.sees),
        simple_rule=advice.simple_rule(found, value),
        curves=sample.curves(),
        influences={} if sees else sample.influences(reader),
        certificate=certificate | {"converged": not doubts},
        settings=settings | ({"horizon": question.horizon} if question.horizon else {}),
        warnings=[*doubts, *filter(None, [unfamiliar])],
    )


def _start(problem: SearchProblem, given: dict[str, float], own: Start) -> Start:
    model, clock = problem.model, problem.view.clock
    state = dict(zip(model.graph.states.labels, own.state, strict=True))
    for name in given.keys() - {*state, YEAR}:
        raise unknown_name("state", name, state)
    year, row = (
        given.get(YEAR, own.year) if clock else own.year,
        np.array([given.get(name, state[name]) for name in state], dtype=float),
    )
    require_possible(model, row[None])
    if clock:
        clock.require_covered(year, yearly=model.graph.discrete)
        if model.graph.discrete and not float(year).is_integer():
            raise InputError(f"year = {year:g}: a yearly model has whole years only")
    return own if year == own.year and (row == own.state).all() else Start(year, row)


def _errors(found: Searched, judged: Judgement) -> dict[str, float]:
    """In money. The bound of a policy that sees only a part holds the worth of the rest, which is no error."""
    searching = found.last_gain if found.formula.view.sees else judged.gap + 2 * judged.gap_error
    return {"search": searching, "sampling": 2 * judged.valuation.standard_error, "time_step": judged.step_error}


def _point(found: Searched, reader: PolicyReader, start: Start, judged: Judgement) -> PolicyPoint:
    graph = reader.model.graph
    chosen, _ = reader.read(np.array([start.year]), start.state[None])
    state = dict(zip(graph.states.labels, start.state.tolist(), strict=True))
    return PolicyPoint(
        state=({YEAR: float(start.year)} if found.formula.view.clock else {}) | state,
        value=float(judged.valuation.payoffs.sum()),
        values=dict(zip(graph.players, judged.valuation.payoffs.tolist(), strict=True)),
        controls={name: float(chosen[name][0]) for name in graph.controls.labels},
        catches={name: float(chosen[name][0]) for name in reader.catches},
        error_estimate=sum(_errors(found, judged).values()),
        edge_effect=0.0,
    )


def _certificate(found: Searched) -> SearchCertificate:
    problem, judged = found.setting.problem, found.judgements[0]
    valuation = judged.valuation
    value = float(problem.counted @ valuation.payoffs)
    # The Lagrangian's bound also counts the risk that was left unused.
    gap = judged.gap + judged.step_error + found.multiplier * max(problem.limit - valuation.risk, 0)
    errors = {name: error / (abs(value) or found.value_size) for name, error in _errors(found, judged).items()}
    certificate = SearchCertificate(
        error_estimate=sum(errors.values()),
        errors=errors,
        edge_effect=0.0,
        standard_error=valuation.standard_error,
        upper_bound=value + gap,
        upper_bound_error=float(np.hypot(judged.gap_error, valuation.standard_error)),
        gap=gap / (abs(value) or found.value_size),
        runs=valuation.runs,
        iterations=found.iterations,
    )
    if free := found.without_limit:
        limited = found.with_limit or free
        certificate |= {"risk": limited.risk, "risk_limit": problem.limit, "shadow_price": found.multiplier}
        certificate |= {"risk_without_limit": free.risk, "value_without_limit": float(free.payoffs.sum())}
        certificate |= {"simulated_risk": limited.risk, "simulated_risk_error": limited.risk_error}
    return certificate


def _outside_test(found: Searched, start: Start, profile: Profile) -> SearchCertificate:
    """The simulator shares neither the search's random numbers nor its way with overdrawn stocks and implicit steps."""
    setting, model = found.setting, found.setting.model
    if start.year != model.first_year:
        return {}
    span = setting.judging_span(start.year, 1, tail=False)
    if (start.state != model.initial_state).any():
        model = model.with_start(**model.graph.states.unpack(start.state))
    if setting.problem.end is None and not model.graph.exact.terminal_values.is_zero():
        model = model.without_terminal_values()
    steering, runs = Steering(Rule(sets={}), formula=found.formula), TESTED_RUNS if model.has_noise else 1
    simulator = Simulator(
        model.with_horizon(span.steps - 1), steering, profile.simulation.steps_per_year, noise=runs > 1, uncertain=False
    )
    payoffs = simulator.run(setting.seed + 1, 0, runs).present_values.sum(axis=0)
    valuation = found.judgements[0].valuation
    error = np.hypot(payoffs.std() / np.sqrt(runs), valuation.standard_error)
    return {
        "simulated_gap": float((payoffs.mean() - valuation.payoffs.sum()) / found.value_size),
        "simulated_gap_error": float(error / found.value_size),
    }


def _doubts(found: Searched, certificate: SearchCertificate) -> list[str]:
    """Each is a reason why a better policy may exist, or why the value may be wrong."""
    setting, settings, doubts = found.setting, found.setting.settings, []
    longer = f"Try {argument('profile', 'accurate')}"
    if found.last_gain > 5 * settings.tolerance * found.value_size:
        share = found.last_gain / found.value_size
        doubts.append(f"The search had not settled: its last round still added {share:.2%} of the value. {longer}.")
    widest = max(each.gap for each in found.judgements) / found.value_size
    if not found.formula.view.sees and not widest <= settings.gap_tolerance:
        causes = ["fishing in pulses pays", "the noise is strong"]
        if found.multiplier:
            causes = ["a limit on risk binds, since foresight avoids just the bad years"]
        elif any(
            shock.drawn == "once" and depends(setting.graph.motion, setting.graph.w[setting.graph.shocks[name]])
            for name, shock in setting.model.shocks.items()
        ):
            causes = ["a shock is drawn once, since foresight knows it and a policy does not", *causes[:1]]
        doubts.append(
            f"The gap to the upper bound is wide: foresight adds {widest:.1%}, so a better policy may exist. That is "
            f"usual where {', or where '.join(causes)}. {longer}, and see what `solve` does without noise."
        )
    if found.pulses:
        doubts.append(
            "The policy fishes in pulses, even without noise. Pulses have many local optima, so a policy with another "
            f"rhythm may beat both it and its bound. Try another {argument('seed')}. A price that falls with "
            "the catch, or a cost that rises with it, makes the fishing steady."
        )
    if found.rule and found.rule_loss[0] + 3 * found.rule_loss[1] < -5 * settings.tolerance * found.value_size:
        doubts.append(f"The simple rule does better than the policy that the search found. {longer}.")
    if found.jumping:
        doubts.append(
            f"An equation jumps as {', '.join(found.jumping[:6])} changes. The search and its bound follow slopes, and "
            "cannot weigh a jump, so a better policy may exist. Use a grid, or a smooth step such as tanh."
        )
    if (
        not abs(gap := certificate.get("simulated_gap", 0))
        <= STANDARD_ERRORS * certificate.get("simulated_gap_error", 0) + AGREEMENT
    ):
        doubts.append(
            f"In the ordinary simulator the policy's value differs by {gap:+.1%}. Trust `simulate` over this value."
        )
    if certificate.get("risk", 0) > setting.problem.limit + 2 * certificate.get("simulated_risk_error", 0):
        doubts.append("In simulation the risk is above the limit. Ask for a lower limit.")
    return doubts


def _notes(found: Searched, certificate: SearchCertificate, question: SearchQuestion) -> list[str]:
    problem, notes = found.setting.problem, []
    if problem.condition:
        notes.append(
            f"The discounted share of time with {problem.condition} is {certificate['risk']:.2%} +- "
            f"{certificate['simulated_risk_error']:.2%} in simulation, against {certificate['risk_without_limit']:.2%} "
            "without the limit."
        )
    if found.multiplier:
        money = f" {problem.model.payoff_unit}".rstrip()
        notes.append(f"One more percentage point of risk would be worth about {found.multiplier / 100:.3g}{money}.")
    if not problem.counted.all():
        notes.append("The bound and the simple rule's value count only the players whom the regime maximises for.")
    if question.sees and not question.quota and any(problem.view.catches):
        notes.append(
            "The policy sets fishing mortality or effort, whose catch follows the true stock. If managers set the "
            f"catch itself, so that their errors pass into it, add {argument('quota', True)}."
        )
    return notes
