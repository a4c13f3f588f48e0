"""What a model must have for a question to make sense, and what a question leaves out of it."""

from __future__ import annotations

from collections.abc import Iterable

from optfish.errors import InputError
from optfish.model.facts import has_events
from optfish.model.fields import Declaration
from optfish.model.numbers import TracedModel
from optfish.model.requirements import listed
from optfish.wording import argument

EVENTS_LEFT_OUT = (
    "The model's events are left out: this answer is for a future in which none happens. "
    "`policy` and `simulate` take them into account."
)


def has_choice(model: Declaration) -> bool:
    return bool(model.controls and model.players)


def _sweep_advice() -> str:
    runs = f"{argument('run', 'simulate')} or {argument('run', 'steady')}"
    return f"`sweep` and global `sensitivity` take it with {runs}."


def require_controls(model: Declaration, consequence: str = "there is nothing to choose") -> None:
    if not model.controls:
        raise InputError(
            f"the model has no controls, so {consequence}.",
            f"Use `simulate`, `steady` or `equations`. {_sweep_advice()}",
        )


def require_choice(model: Declaration) -> None:
    require_controls(model)
    if not model.players:
        raise InputError(
            "the model has no players, so there is nothing to choose: no payoff says which controls are best.",
            f"Add a player, or use `simulate` with {argument('rule')}, `steady` with {argument('hold')} or "
            f"{argument('unfished', True)}, or `equations`. {_sweep_advice()}",
        )


def require_continuous_controls(model: Declaration, advice: str = "") -> None:
    """For the methods that follow slopes."""
    for name, control in model.controls.items():
        if control.values:
            raise InputError(
                f"controls.{name}: is a choice among {listed(control.values)}, and this method needs controls that "
                "can take any value between their bounds.",
                f"{advice} `policy` takes such a control, and so does `solve` for one decision maker.".strip(),
            )


def event_warnings(model: TracedModel) -> list[str]:
    """For an answer that leaves events out."""
    return [EVENTS_LEFT_OUT] if model.events and has_events(model) else []


def events_said_once(warnings: Iterable[str]) -> list[str]:
    """An answer made of others has their warnings, each after the name of its regime or point."""
    given = list(warnings)
    others = [warning for warning in given if not warning.endswith(EVENTS_LEFT_OUT)]
    return [EVENTS_LEFT_OUT] * (len(others) < len(given)) + others
