"""Harvest rules by name: a model's own, the standard ones, and expressions."""

import re
import warnings
from typing import Any

from optfish.errors import InputError, unknown_name
from optfish.model.consistency import ASSESSMENT, SOLVED_RULES
from optfish.model.declaration import Model
from optfish.model.expressions import without_comments
from optfish.model.graph import depends
from optfish.model.parts import Rule

# What each standard rule needs: the catch or the fishing mortality that it sets, and its parameters.
STANDARD_RULES = {
    "constant-f": ("rate", "rule_f", ["f"]),
    "constant-catch": ("catch", "rule_catch", ["catch"]),
    "escapement": ("catch", "max(0, {stock} - rule_escapement)", ["escapement"]),
    "hockey-stick": ("rate", "rule_f * min(1, {stock} / rule_trigger)", ["f", "trigger"]),
}
_STOCK_NAMES = ("observed_stock", "spawning_biomass", "biomass")


def rule_names(model: Model) -> list[str]:
    if not model.controls:
        return list(model.rules)
    return [*model.rules, "none", *(SOLVED_RULES if model.players else ()), *STANDARD_RULES]


def is_solved_rule(model: Model, rule: str) -> bool:
    return rule not in model.rules and (rule in SOLVED_RULES or rule.lower().endswith(".nc"))


def with_rule(model: Model, rule: str | Rule) -> Model:
    """The model with the rule as its default. A standard rule's numbers become parameters named ``rule_...``."""
    if isinstance(rule, Rule):
        return model.with_rule("custom", rule)
    if rule not in model.rules:
        rule = without_comments(rule).strip()
    if rule in model.rules:
        return model.with_rule(rule)
    name, _, options = (part.strip() for part in rule.partition(":"))
    if rule == "none":
        return model.with_rule("none", Rule(sets={}))
    if not model.controls:
        raise InputError("the model has no controls, so a rule has nothing to choose.", "Simulate it without a rule.")
    if name in STANDARD_RULES:
        return _with_standard_rule(model, name, options)
    if "=" not in rule:
        raise unknown_name("rule", name, rule_names(model))
    # A comma, semicolon or line end starts a new assignment only where a name and a single = follow.
    sets: dict[str, str] = {}
    for part in filter(str.strip, re.split(r"[;,\n](?=\s*\w+\s*=(?!=))", rule)):
        target, _, value = (text.strip() for text in part.partition("="))
        if target in sets:
            warnings.warn(f"the rule sets {target} twice, and only the last counts.", stacklevel=1)
        sets[target] = value
    return with_rule(model, Rule(sets=sets, note=" ".join(rule.split())))


def _with_standard_rule(model: Model, name: str, options: str) -> Model:
    kind, formula, needed = STANDARD_RULES[name]
    given: dict[str, str] = {}
    for position, option in enumerate(filter(None, options.split(","))):
        key, equals, value = (part.strip() for part in option.partition("="))
        key, value = (key, value) if equals or position >= len(needed) else (needed[position], key)
        if key not in (allowed := [*needed, "control", "stock", "error"]):
            raise unknown_name("option", key, allowed, f"the rule {name}")
        if key in given:
            warnings.warn(f"the rule {name} is given {key} twice, and only the last counts.", stacklevel=1)
        given[key] = value
    if missing := [key for key in needed if key not in given]:
        example = ",".join(f"{key}=..." for key in needed)
        raise InputError(f"the rule {name} needs {' and '.join(missing)}; write {name}:{example}")
    control = _chosen_control(model, name, given.get("control"))
    catch = model.controls[control].catch
    changes: dict[str, Any] = {"parameters": {f"rule_{key}": _parameter(name, key, given[key]) for key in needed}}
    # A control with no `catch` output is the catch itself, so a fishing mortality becomes a share of the stock.
    formula = f"{formula} * {{stock}}" if kind == "rate" and not catch else formula
    if "{stock}" in formula:
        error = f" * {ASSESSMENT}" if "error" in given or ASSESSMENT in model.shocks else ""
        formula = formula.format(stock=f"({given.get('stock') or _observed_stock(model, control)}{error})")
    elif unused := [key for key in ("stock", "error") if key in given]:
        if "stock" in given:
            model.graph.trace(given["stock"], f"the rule {name}: stock")
        warnings.warn(
            f"the rule {name} does not look at the stock, so it ignores {' and '.join(unused)}.", stacklevel=1
        )
    if "error" in given:
        if not model.graph.discrete:
            raise InputError(f"the rule {name}: `error` is drawn once a year, so it needs a model in discrete time")
        changes["parameters"]["rule_error"] = _parameter(name, "error", given["error"])
        changes["shocks"] = {ASSESSMENT: {"distribution": "lognormal", "sd": "rule_error"}}
    sets = {catch if kind == "catch" and catch else control: formula}
    return model.extend(**changes).with_rule(name, Rule(sets=sets))


def _parameter(rule: str, key: str, text: str) -> dict[str, Any]:
    try:
        return {"value": float(text), "min": 0, "source": f"the rule {rule}"}
    except ValueError:
        raise InputError(f"the rule {rule}: {key} = {text!r} is not a number") from None


def _chosen_control(model: Model, rule: str, control: str | None) -> str:
    if control is None and len(model.controls) > 1:
        raise InputError(
            f"the rule {rule} sets one control: add control=NAME, from {', '.join(model.controls)}. "
            f"To set several, write them out: {','.join(f'{name}=...' for name in model.controls)}"
        )
    if control is not None and control not in model.controls:
        raise unknown_name("control", control, model.controls, f"the rule {rule}")
    return control or next(iter(model.controls))


def _observed_stock(model: Model, control: str) -> str:
    """An output of a usual name that is known before the fishing, or else the one stock that the control takes from."""
    graph = model.graph
    for name in _STOCK_NAMES:
        if name in graph.outputs and not depends(graph.exact.outputs[graph.outputs[name]], graph.u, graph.x_next):
            return name
    moved = [
        name
        for name in graph.states
        if depends(graph.exact.dynamics[graph.states[name]], graph.u[graph.controls[control]])
    ]
    if len(moved) == 1 and graph.states.is_scalar(moved[0]):
        return moved[0]
    raise InputError("the rule needs to know which stock to watch: add stock=NAME, a state or an output")
