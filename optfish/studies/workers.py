"""Shares out pieces of one job: among local processes, or on a Dask cluster.

A job is any picklable value whose ``start()`` gives a function of one piece. Each worker starts it once.
"""

import collections
import contextlib
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar, cast

import cloudpickle
import psutil

from optfish.errors import InputError, NotSolvedError, OptfishError
from optfish.wording import argument, is_command_line

if TYPE_CHECKING:
    import distributed
    from joblib.externals.loky import ProcessPoolExecutor

MAX_JOBS = 256
# Local workers take a few seconds to start, which a shorter job would not win back.
WORTH_SHARING_SECONDS = 10.0
MOST_RESTARTS = 3
Piece = TypeVar("Piece", contravariant=True)
Answer = TypeVar("Answer", covariant=True)
Done = Callable[[int, Answer], None]
"""Takes a piece's number and its answer."""


class SharedJob(Protocol[Piece, Answer]):
    def start(self) -> Callable[[Piece], Answer]: ...


_started: dict[str, Callable[[object], object]] = {}
# CasADi's symbols and solvers are not safe to share between the threads of a Dask worker.
_one_at_a_time = threading.Lock()


def _work(key: str, payload: bytes, piece: object) -> Any:
    """The job comes as bytes, so nothing here knows the type of its answer."""
    with _one_at_a_time:
        if key not in _started:
            _started.clear()
            _started[key] = cloudpickle.loads(payload).start()
        return _started[key](piece)


def _repeat() -> str:
    """Only a command keeps a checkpoint without being asked."""
    return "Run the same command" if is_command_line() else "Run the same call, with its `checkpoint`,"


def _wait_for_end(pid: int) -> None:
    """Asks after the process itself, since on Windows an orphan's ``getppid`` stays as it was."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)


def _serve(parent: int) -> None:
    """The parent handles Ctrl-C, and no worker outlives it."""

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"the number of jobs must be from 1 to {MAX_JOBS}, not {jobs}")


def run_locally(
    job: SharedJob[Piece, Answer], pieces: Sequence[tuple[int, Piece]], done: Done[Answer], jobs: int | None
) -> None:
    """This process is one of the ``jobs``. With None, every core joins in once the work proves long enough."""
    from joblib import cpu_count

    check_jobs(jobs)
    waiting, own = collections.deque(pieces), job.start()
    durations: list[float] = []
    with contextlib.ExitStack() as stack:
        pool = None
        while waiting or (pool and pool.wait()):
            # The first piece is left out of the estimate, since it also builds and compiles.
            long = len(durations) > 1 and min(durations[1:]) * len(waiting) > WORTH_SHARING_SECONDS
            helpers = min((jobs or (cpu_count() if long else 1)) - 1, len(waiting) - 1)
            if pool is None and helpers > 0:
                pool = stack.enter_context(_Pool(job, helpers, waiting, done))
            if pool:
                pool.top_up()
            if waiting:
                index, piece = waiting.popleft()
                started = time.monotonic()
                done(index, own(piece))
                durations = [*durations[:3], time.monotonic() - started]


class _Pool(Generic[Piece, Answer]):
    """Its workers take pieces from the far end of the queue, so that each side keeps to its own neighbourhood."""

    def __init__(
        self,
        job: SharedJob[Piece, Answer],
        workers: int,
        waiting: collections.deque[tuple[int, Piece]],
        done: Done[Answer],
    ) -> None:
        self.task = uuid.uuid4().hex, cloudpickle.dumps(job)
        self.workers, self.waiting, self.done, self.restarts = workers, waiting, done, 0
        self.running: dict[futures.Future[Answer], tuple[int, Piece]] = {}
        self.recorded: set[futures.Future[Answer]] = set()
        self.lock = threading.RLock()
        self.executor = self._executor()

    def _executor(self) -> "ProcessPoolExecutor":
        from joblib.externals.loky import ProcessPoolExecutor

        alone = dict.fromkeys(("OPTFISH_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPTFISH_QUIET"), "1")
        return ProcessPoolExecutor(self.workers, initializer=_serve, initargs=(os.getpid(),), env=alone)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.executor.shutdown(wait=True, kill_workers=True)

    def _record_early(self, future: futures.Future[Answer]) -> None:
        """Called as soon as a worker finishes, since this process may be deep in a piece of its own."""
        # An error here would only be logged. `top_up` meets it again, in the main thread.
        with contextlib.suppress(OptfishError):
            self._record(future)

    def _record(self, future: futures.Future[Answer]) -> None:
        with self.lock:
            if (
                future in self.running
                and future not in self.recorded
                and not future.cancelled()
                and future.exception() is None
            ):
                self.done(self.running[future][0], future.result())
                self.recorded.add(future)

    def top_up(self) -> None:
        from joblib.externals.loky import BrokenProcessPool

        try:
            for future in [future for future in self.running if future.done()]:
                future.result()
                with self.lock:
                    self._record(future)
                    self.recorded.remove(future)
                    del self.running[future]
            while len(self.waiting) > 1 and len(self.running) < min(
                3 * self.workers, len(self.waiting) // 2 + self.workers - 1
            ):
                future = self.executor.submit(_work, *self.task, self.waiting[-1][1])
                self.running[future] = self.waiting.pop()
                future.add_done_callback(self._record_early)
        except BrokenProcessPool:
            self._restart()

    def _restart(self) -> None:
        self.restarts += 1
        if self.restarts > MOST_RESTARTS:
            raise NotSolvedError(
                "Worker processes keep dying, perhaps for lack of memory.",
                f"{_repeat()} with fewer {argument('jobs')} to resume.",
            ) from None
        self.executor.shutdown(wait=True, kill_workers=True)
        with self.lock:
            self.waiting.extend(piece for future, piece in self.running.items() if future not in self.recorded)
            self.running, self.recorded, self.executor = {}, set(), self._executor()

    def wait(self) -> bool:
        """Until a worker finishes. Says whether there was one to wait for."""
        futures.wait(self.running, timeout=1, return_when=futures.FIRST_COMPLETED)
        return bool(self.running)


@contextlib.contextmanager
def _client(scheduler: object) -> Iterator["distributed.Client"]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask:", 'in optfish\'s folder, run pip install ".[cluster]"') from None
    if not isinstance(scheduler, str):
        yield cast("distributed.Client", scheduler)
        return
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


def run_on_cluster(
    job: SharedJob[Piece, Answer], pieces: Sequence[tuple[int, Piece]], done: Done[Answer], scheduler: object
) -> None:
    """``scheduler`` is an address or a ``distributed.Client``. Dask itself repeats the pieces of a dead worker."""
    with _client(scheduler) as client:
        import distributed

        key, payload, waiting = uuid.uuid4().hex, cloudpickle.dumps(job), collections.deque(pieces)
        running: dict[distributed.Future, int] = {}
        finishing = distributed.as_completed(loop=client.loop)
        try:
            while waiting or running:
                while waiting and len(running) < 3 * max(sum(client.nthreads().values()), 1):
                    index, piece = waiting.popleft()
                    future = client.submit(_work, key, payload, piece, pure=False)
                    running[future] = index
                    finishing.add(future)
                future = next(finishing)
                done(running.pop(future), future.result())
        except (distributed.KilledWorker, futures.CancelledError, OSError) as error:
            raise NotSolvedError(
                f"The cluster lost the work ({type(error).__name__}).", f"{_repeat()} to resume."
            ) from None
        finally:
            for future in running:
                future.release()
