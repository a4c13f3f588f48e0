"""How numba kernels are declared, call a model's routines, and share the cores."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., object])
Piece = TypeVar("Piece")
Done = TypeVar("Done")
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp"}}
# Python never calls these, and the code that would let it takes longer to compile than they do.
_INNER = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiled on first use, and cached beside the package or else in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither place is writable.
        return numba.njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """A function for kernels to call. It allocates nothing, so it can skip the counting of references."""
    return numba.njit(forceinline=True, **_INNER)(function)


def subroutine(function: Function) -> Function:
    """A helper that is too long to copy into each of its callers."""
    return numba.njit(**_INNER)(function)


@intrinsic
def call(context: Any, address: Any, work: Any, constants: Any) -> Any:
    """``call(address, work, constants)`` runs one of a model's routines."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args[1:], arguments[1:], strict=True)
        pointers = [target.make_array(kind)(target, builder, array).data for kind, array in arrays]
        routine = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], routine.as_pointer()), pointers)
        return target.get_dummy_value()

    return numba.void(address, work, constants), generate


def thread_count() -> int:
    chosen = os.environ.get("OPTFISH_THREADS") or os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(chosen), 1) if chosen.isdecimal() else numba.config.NUMBA_DEFAULT_NUM_THREADS


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="optfish")


def in_threads(work: Callable[[Piece], Done], pieces: Iterable[Piece]) -> Iterable[Done]:
    """``map`` over Python threads, which, unlike numba's own, survive a fork and other threads."""
    threads = thread_count()
    return map(work, pieces) if threads == 1 else _pool(os.getpid(), threads).map(work, pieces)


def over_nodes(function: Callable[..., None], count: int, *arguments: object, least: int = 2000) -> None:
    """Run ``function(first, stop, *arguments)`` over ``range(count)`` in pieces of at least ``least``."""
    pieces = min(max(2 * thread_count(), count // (100 * least)), count // least)
    if pieces <= 1:
        function(0, count, *arguments)
    else:
        edges = [count * piece // pieces for piece in range(pieces + 1)]
        list(in_threads(lambda piece: function(edges[piece], edges[piece + 1], *arguments), range(pieces)))
