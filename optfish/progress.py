"""Progress on stderr. Short jobs show none, and a job inside another leaves the showing to the outer one."""

import contextvars
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

QUIET_SECONDS = 2.0
SECONDS_BETWEEN_LINES = 5.0
_showing = contextvars.ContextVar("showing", default=False)

Report = Callable[[float, str], None]
"""Takes the share that is done, and a few words on the present step."""


@contextmanager
def silenced() -> Iterator[None]:
    token = _showing.set(True)
    try:
        yield
    finally:
        _showing.reset(token)


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """A bar with the time left on a terminal, and a plain line now and then elsewhere."""
    if _showing.get() or os.environ.get("OPTFISH_QUIET"):
        yield lambda done, detail: None
        return
    with silenced(), ExitStack() as stack:
        yield _Reporter(title, stack)


class _Reporter:
    def __init__(self, title: str, stack: ExitStack) -> None:
        self.title, self.stack = title, stack
        self.started = time.monotonic()
        self.due = self.started + QUIET_SECONDS
        self.first: tuple[float, float] | None = None
        self.draw: Callable[[float, str], None] | None = None

    def __call__(self, done: float, detail: str) -> None:
        now = time.monotonic()
        self.first = self.first or (now, done)
        if now < self.due:
            return
        since, base = self.first
        left = f", {_clock((now - since) * (1 - done) / (done - base))} left" if base < done < 1 else ""
        if sys.stderr.isatty():
            self.draw = self.draw or self._bar()
            self.draw(done, f"{detail}{left}")
        else:
            print(f"{self.title}: {done:.0%} ({detail}){left}", file=sys.stderr, flush=True)
            self.due = now + SECONDS_BETWEEN_LINES

    def _bar(self) -> Callable[[float, str], None]:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = (
            TextColumn(self.title),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
        )
        bar = self.stack.enter_context(
            Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        )
        task = bar.add_task("", total=1.0)
        return lambda done, text: bar.update(task, completed=done, description=text)


def _clock(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
