"""The ``optfish`` command. Exit codes: 0 solved, 1 not solved, 2 bad input, 130 interrupted."""

import contextlib
import errno
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Container, Iterator
from typing import Annotated

import typer

import optfish
from optfish.console.options import note, print_json, warn
from optfish.errors import InputError, NotSolvedError, OptfishError
from optfish.interrupts import interruptible
from optfish.overwriting import guarding_inputs
from optfish.results.status import status_of
from optfish.studies import STUDIES
from optfish.wording import on_command_line

COMMANDS: dict[str, Callable[..., None]] = {
    name: command
    for study in STUDIES
    for name, command in importlib.import_module(f"optfish.studies.{study}.command").COMMANDS.items()
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"optfish {optfish.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Optimal harvests, fishery games and quota risk. Try: optfish compare sumaila1997"""


def application(wanted: Container[str] = COMMANDS) -> typer.Typer:
    """Reading a command's flags takes typer some time, so those that are not ``wanted`` are only listed."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_overview)
    for name, command in COMMANDS.items():
        app.command(name, short_help=command.__doc__)(command if name in wanted else lambda: None)
    return app


def _flush_output() -> None:
    try:
        print(end="", flush=True)
    except OSError:
        # Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


@contextlib.contextmanager
def _within_the_machine() -> Iterator[None]:
    """Running out of memory or of disk space is no bug, wherever it happens, and so gets one line."""
    try:
        try:
            yield
        finally:
            _flush_output()
    except MemoryError:
        raise NotSolvedError("the machine ran out of memory.", "Try a smaller problem.") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(f"{error.filename or 'the output'}: cannot be written: {error.strerror}") from None


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    # The linear algebra here is too small for BLAS threads, which only compete with optfish's own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    warn.cache_clear()
    try:
        with warnings.catch_warnings(), interruptible(), on_command_line(), guarding_inputs(), _within_the_machine():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            application(arguments)(arguments, prog_name="optfish")
    except OptfishError as error:
        status, code = status_of(error), 2 if isinstance(error, InputError) else 1
        note(f"{status.capitalize()}: {error}")
        if "--json" in arguments:
            with contextlib.suppress(InputError, BrokenPipeError), _within_the_machine():
                print_json({"status": status, "error": str(error), "reason": error.reason, "advice": error.advice})
        sys.exit(code)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # The reader has gone, as `head` does.
        pass
