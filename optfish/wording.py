"""Names an option the way its reader wrote it: as an argument in Python, and as a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager

# Not a context variable, since messages are also written in other threads.
_on_command_line = False


@contextmanager
def on_command_line(on: bool = True) -> Iterator[None]:
    global _on_command_line
    before, _on_command_line = _on_command_line, on
    try:
        yield
    finally:
        _on_command_line = before


def is_command_line() -> bool:
    return _on_command_line


def spelled(python: str, flag: str) -> str:
    """For an option whose two forms differ in more than dashes."""
    return flag if _on_command_line else f"`{python}`"


def argument(name: str, value: object = None) -> str:
    """``argument("starts", 5)`` is ``--starts 5`` or `` `starts=5` ``. True makes a flag that stands alone."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return spelled(name, flag)
    return spelled(f"{name}={value!r}", flag if value is True else f"{flag} {value}")
