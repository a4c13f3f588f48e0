"""Makes Ctrl-C stop work that calls CasADi, whose bindings drop an exception raised while they read arguments."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

SECONDS_BETWEEN_REPEATS = 0.05
_pressed = False


def raise_if_interrupted() -> None:
    """For when a library says that something stopped it, and not what."""
    if _pressed:
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """After one Ctrl-C the interrupt is repeated until it gets out of the block. Also a decorator."""
    global _pressed
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    leaving = False
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(SECONDS_BETWEEN_REPEATS):
            _thread.interrupt_main()

    repeater = threading.Thread(target=repeat, daemon=True)

    def handle(*_: object) -> None:
        global _pressed
        first, _pressed = not _pressed, True
        if not leaving:
            if first:
                repeater.start()
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        leaving = True
        finished.set()
        if repeater.is_alive():
            repeater.join()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _pressed:
            _pressed = False
            raise KeyboardInterrupt from None
