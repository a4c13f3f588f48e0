"""Sumaila (1997): Tables 2 to 4, and what the text says of them."""

from collections.abc import Mapping

from optfish.studies.compare.result import Comparison
from optfish.studies.compare.study import compare
from optfish.studies.reproduce.verdicts import ClaimCheck, all_of, falling, rising
from optfish.studies.reproduce.workbench import Sections, Workbench

SPECIES = ("cod", "capelin")
REGIMES = {"joint": "joint", "separate": "nash"}
RAISED, PATIENT = 1.25, 0.99
OLD_AGE = 10
Cases = Mapping[str, Mapping[str, float]]


def compute(bench: Workbench) -> Sections:
    values = bench.model.parameter_values
    changes: dict[str, dict[str, float]] = {"base": {}}
    for fish in SPECIES:
        for kind in ("price", "cost"):
            changes[f"{fish} {kind}"] = {f"{kind}_{fish}": RAISED * values[f"{kind}_{fish}"]}
        changes[f"{fish} discount factor"] = {f"discount_{fish}": PATIENT}
    comparisons = {
        case: compare(bench.model.with_parameters(**change), ["joint", "nash", "cod-only"], profile=bench.profile)
        for case, change in changes.items()
    }
    cases = {case: _figures(comparison) for case, comparison in comparisons.items()}
    base = cases["base"]
    by_row = {row: {case: figures[row] for case, figures in cases.items()} for row in base}
    yield "Table 2", by_row
    yield "Table 3", base
    yield "Table 4", by_row
    shares = {
        f"capelin's share of the {regime} payoff (%)": 100 * base[f"{regime} capelin"] / base[f"{regime} total"]
        for regime in REGIMES
    }
    loss = base["joint total"] - base["separate total"]
    losses = {
        "loss from separate management (billion NOK)": loss,
        "gain from cooperating (%)": 100 * loss / base["separate total"],
    }
    yield "Text", losses | shares
    yield "Findings", _base_findings(base, comparisons["base"]) | _sensitivity_findings(cases)


def _figures(comparison: Comparison) -> dict[str, float]:
    figures = {"cod only": comparison.regimes["cod-only"]["total"]}
    for label, name in REGIMES.items():
        regime = comparison.regimes[name]
        summary = regime["summary"]
        found = regime["payoffs"] | {
            "total": regime["total"],
            "harvest": summary["total_capelin_catch"],
            "predation": summary["total_capelin_predation"],
            **{f"{fish} {what}": summary[f"mean_{fish}_{what}"] for fish in SPECIES for what in ("stock", "catch")},
        }
        figures |= {f"{label} {what}": value for what, value in found.items()}
    return figures


def _base_findings(base: Mapping[str, float], comparison: Comparison) -> dict[str, ClaimCheck]:
    def both(what: str) -> tuple[str, float, float]:
        return f"{what}, joint and separate", base[f"joint {what}"], base[f"separate {what}"]

    weights = comparison.data["weight_at_age"].sel(regime=list(REGIMES.values())).isel(year=-1).values[:, OLD_AGE]
    return {
        "ranking": falling("totals", base["joint total"], base["cod only"], base["separate total"]),
        "catches": all_of(rising(*both("capelin catch")), falling(*both("cod catch"))),
        "stocks": all_of(falling(*both("capelin stock")), rising(*both("cod stock"))),
        "weights": falling(f"kg at age {OLD_AGE} in the last year, joint and separate", *weights),
    }


def _sensitivity_findings(cases: Cases) -> dict[str, ClaimCheck]:
    def moves(case: str, up: tuple[str, ...] = (), down: tuple[str, ...] = ()) -> ClaimCheck:
        tests = dict.fromkeys(up, rising) | dict.fromkeys(down, falling)
        return all_of(*(test(row, cases["base"][row], cases[case][row]) for row, test in tests.items()))

    def share(case: str, regime: str, fish: str) -> float:
        return cases[case][f"{regime} {fish}"] / cases[case][f"{regime} total"]

    def patience(fish: str) -> ClaimCheck:
        case = f"{fish} discount factor"
        shares = (rising(f"{name} share", share("base", name, fish), share(case, name, fish)) for name in REGIMES)
        return all_of(moves(case, up=("joint total", "separate total")), *shares)

    def more_harvest(case: str) -> ClaimCheck:
        return moves(case, up=("separate harvest",), down=("separate predation",))

    cod, capelin = (tuple(f"{regime} {fish}" for regime in REGIMES) for fish in SPECIES)
    alone = (cases[case]["cod only"] / cases[case]["joint total"] for case in ("base", "cod discount factor"))
    return {
        "cod_price": moves("cod price", up=cod + capelin),
        "cod_cost": moves("cod cost", down=cod + capelin),
        "capelin_price": moves("capelin price", up=capelin, down=cod),
        "capelin_cost": moves("capelin cost", up=("separate total",)),
        "cod_patience": patience("cod"),
        "capelin_patience": patience("capelin"),
        "cod_only": rising("cod only over joint", *alone),
        "harvest_cod_price": more_harvest("cod price"),
        "harvest_capelin_price": more_harvest("capelin price"),
        "harvest_patience": all_of(*(more_harvest(f"{fish} discount factor") for fish in SPECIES)),
    }
