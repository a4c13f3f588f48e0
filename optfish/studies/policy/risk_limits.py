"""A limit on risk in a policy: how it is written, and how it is checked."""

import contextlib
import dataclasses
import math
import re

from optfish.engines.profiles import Profile
from optfish.engines.simulation.batch import Simulator, Steering
from optfish.engines.simulation.tally import Tallier, merge
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.parts import Rule
from optfish.native.threads import in_threads
from optfish.studies.policy.result import Policy, node_table
from optfish.wording import argument

RISK_RUNS = 4000
WATCHER = "time at risk"


def parse_constraint(text: str) -> tuple[str, float]:
    found = re.fullmatch(r"\s*\w*\((.+)\)\s*<=?\s*([-+\d.eE]+)\s*(%?)\s*", text)
    with contextlib.suppress(ValueError):
        if found and 0 <= (limit := float(found[2]) / (100 if found[3] else 1)) <= 1:
            return found[1].strip(), limit
    raise InputError(
        f"the constraint {text!r}: expected a form such as 'share(stock < 300) <= 0.05', with a limit from 0 to 1"
    )


def with_simulated_risk(result: Policy, model: Model, condition: str, profile: Profile) -> Policy:
    """The limit holds on the chain. A simulation says whether it holds in the model too."""
    factor, found = float(model.evaluate("discount_factors").max()), result.certificate
    # As a player's payoff the condition is added up at every step, and not just once a year.
    weight = 1 - factor if model.graph.discrete else -math.log(factor)
    watcher = {"payoff": f"(({condition}) != 0) * {weight!r}", "discount_factor": factor}
    owned = {name: {"player": model.player_of(name)} for name in model.controls}
    watched = model.extend(players={WATCHER: watcher}, controls=owned)
    steering = Steering(Rule(sets={}), policy=node_table(result))
    simulator = Simulator(
        watched.with_horizon(model.years_until(1e-3)),
        steering,
        profile.simulation.steps_per_year,
        noise=model.has_noise,
        uncertain=False,
    )
    tallier = Tallier(simulator, RISK_RUNS if model.has_noise else 1, 0, fans=False)
    moments = merge(in_threads(tallier.tally, tallier.batches)).statistics
    # The watcher is the last player, and the players' present values are tallied last.
    risk, error = float(moments.mean[-1]), float(moments.sd[-1]) / math.sqrt(tallier.runs)
    money = f" {model.payoff_unit}".rstrip()
    notes = [
        *result.notes,
        f"The discounted share of time with {condition} is {found['risk']:.2%}, against "
        f"{found['risk_without_limit']:.2%} "
        f"without the limit; a simulation gives {risk:.2%} +- {error:.2%}.",
        f"One more percentage point of risk would be worth {found['shadow_price'] / 100:.4g}{money}.",
    ]
    warnings, excess = list(result.warnings), risk - found["risk_limit"]
    if excess > 3 * error + 1e-3:
        warnings.append(f"In simulation the risk is above the limit. Use a finer {argument('grid')}, or a lower limit.")
    elif found["shadow_price"] > 0 and -excess > 3 * error + found["risk_limit"] / 4:
        warnings.append(
            f"The grid overstates the risk, so the policy is too cautious. Use a finer {argument('grid')}, or "
            f"{argument('method', 'search')}."
        )
    certificate = found | {"simulated_risk": risk, "simulated_risk_error": error}
    return dataclasses.replace(result, notes=notes, certificate=certificate, warnings=warnings)
