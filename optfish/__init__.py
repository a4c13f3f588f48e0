"""Optimal harvests, fishery games and quota risk for multispecies fisheries.

The names listed here are the public interface. They load on first use, so that a command starts quickly.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "optfish.catalog": ("load", "model_names"),
    "optfish.errors": ("InputError", "NotSolvedError", "OptfishError"),
    "optfish.model.declaration": ("Model",),
    "optfish.model.kinks": ("smooth_max", "smooth_min"),
    "optfish.model.parts": (
        "Adjustment",
        "Constraint",
        "Control",
        "Output",
        "Parameter",
        "Player",
        "Regime",
        "Rule",
        "Shock",
        "State",
        "Statistic",
    ),
    "optfish.output.results.base": ("Result",),
    "optfish.output.results": ("open_result",),
    "optfish.studies.compare": ("compare",),
    "optfish.studies.solve": ("solve",),
    "optfish.studies.policy": ("policy",),
    "optfish.studies.steady.states": ("steady_states",),
    "optfish.studies.steady.curves": ("steady_curve",),
    "optfish.studies.equations": ("equations",),
    "optfish.studies.simulation.simulate": ("simulate",),
    "optfish.studies.simulation.tune": ("tune",),
    "optfish.studies.sweeps.sweep": ("sweep",),
    "optfish.studies.sensitivity": ("sensitivity",),
    "optfish.studies.sweeps.global_indices": ("global_sensitivity",),
    "optfish.studies.sweeps.break_even": ("break_even",),
    "optfish.studies.cooperate": ("cooperate",),
    "optfish.studies.pyomo_models": ("to_pyomo", "solve_pyomo", "from_pyomo"),
    "optfish.studies.exports": ("export",),
    "optfish.studies.reproduce.ledger": ("reproduce",),
    "optfish.studies.hindcast": ("hindcast",),
    "optfish.studies.crosscheck": ("crosscheck",),
    "optfish.studies.fitting.fit": ("fit",),
    "optfish.studies.assessment.importing": ("import_assessment",),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'optfish' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return __all__
