"""What a simulation follows: a rule, a policy or a plan, solved here if need be."""

import warnings
from pathlib import Path

import numpy as np

from optfish.engines.profiles import Profile
from optfish.engines.simulation.batch import Steering
from optfish.errors import InputError
from optfish.model.clock import Clock
from optfish.model.declaration import Model
from optfish.model.parts import Rule
from optfish.model.scope import require_choice
from optfish.results.base import Result
from optfish.results.grids import YEAR
from optfish.results.series import step_lengths
from optfish.results.status import Status
from optfish.studies.policy.result import Policy, node_table
from optfish.studies.policy.searched.result import SearchedPolicy
from optfish.studies.report.study import open_result
from optfish.studies.simulate.rules import is_solved_rule, with_rule
from optfish.studies.solve.result import PathResult
from optfish.wording import argument

RuleLike = str | Rule | Policy | PathResult | None


def steer(
    model: Model, rule: RuleLike, profile: Profile, horizon: int | None = None, yearly: bool = False
) -> tuple[Model, Steering, str]:
    """The model to simulate, what steers it, and the rule's name."""
    whole = model
    model = model.with_horizon(model.simulation_horizon if horizon is None else horizon)
    rule = rule if rule is not None else model.default_rule or ("policy" if model.controls else "none")
    if isinstance(rule, str) and is_solved_rule(model, rule):
        require_choice(model)
    if isinstance(rule, Rule) or (isinstance(rule, str) and not is_solved_rule(model, rule)):
        model = with_rule(model, rule)
        name = model.default_rule or ""
        label = model.rules[name].note if name == "custom" else ""
        return model, Steering(model.rules[name], yearly=yearly), label or name
    solved = (
        _solve_for(whole.with_horizon(max(whole.horizon, model.horizon)), rule, profile)
        if isinstance(rule, str)
        else rule
    )
    labels = model.graph.controls.labels
    if isinstance(solved, SearchedPolicy):
        if solved.controls == labels and [name for name in solved.states if name != YEAR] == model.graph.states.labels:
            return _following_search(model, solved, horizon, yearly)
    elif isinstance(solved, Policy) and solved.controls == labels:
        table = node_table(solved)
        if solved.states[bool(table.clock) :] == model.graph.states.labels:
            model = _within_years(model, table.clock, horizon) if table.clock else model
            return model, Steering(Rule(sets={}), policy=table, yearly=yearly), "policy"
    if isinstance(solved, PathResult) and set(model.controls) <= set(solved.data):
        frame = solved.to_frame()[labels]
        by_year = frame.mul(step_lengths(frame.index.to_numpy()), axis=0).groupby(lambda year: np.floor(year)).sum()
        years = model.first_year + np.arange(model.horizon)
        if np.isin(years, by_year.index).all():
            return model, Steering(Rule(sets={}), plan=by_year.loc[years].to_numpy()), "plan"
    raise InputError("the rule must be a policy with this model's states and controls, or a path that covers its years")


def _following_search(
    model: Model, solved: SearchedPolicy, horizon: int | None, yearly: bool
) -> tuple[Model, Steering, str]:
    from optfish.studies.policy.searched.observing import with_survey_errors
    from optfish.studies.policy.searched.reading import stored_formula

    if solved.status is Status.APPROXIMATE:
        warnings.warn(f"a better policy than this one may exist. {solved.warnings[0]}", stacklevel=1)
    model = with_survey_errors(model, solved.settings["survey_errors"])
    formula = stored_formula(solved.data, solved.settings, model)
    model = _within_years(model, formula.view.clock, horizon) if formula.view.clock else model
    return model, Steering(Rule(sets={}), formula=formula, yearly=yearly), "policy"


def _within_years(model: Model, clock: Clock, horizon: int | None) -> Model:
    """A policy with an end is followed up to it, unless a horizon was asked for."""
    if clock.ends and horizon is None and model.first_year < clock.settled:
        model = model.with_horizon(int(clock.settled - model.first_year))
    clock.require_covered([model.first_year, model.first_year + model.horizon - 1], yearly=True)
    return model


def _solve_for(model: Model, rule: str, profile: Profile) -> Result:
    from optfish.studies.policy.study import policy
    from optfish.studies.solve.study import solve

    if rule == "plan":
        return solve(model, profile=profile.with_yearly_paths())
    if rule != "policy":
        return open_result(Path(rule))
    try:
        return policy(model, profile=profile)
    except InputError as error:
        raise InputError(
            f"there is no best policy to simulate, so choose a {argument('rule')} (`show` lists them). {error.reason}",
            error.advice,
        ) from None
