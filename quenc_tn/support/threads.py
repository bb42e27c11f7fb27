"""Controls BLAS threads and worker pools. BLAS threads slow small matrices, so cores go to separate tasks."""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from quenc_tn.contraction.tasks import in_order
from quenc_tn.support.memory_limits import room_under_limits

THREADED_BOND = 256
"""The bond from which BLAS is faster on its own threads."""

_THREAD_BYTES = 2**27
"""A thread's stack and BLAS buffers are mostly untouched, but count under `ulimit`. BLAS hangs if it gets none."""

Item = TypeVar("Item")
Result = TypeVar("Result")


class _SerialBlas:
    """Limits BLAS to one thread, until the last of any overlapping `with` blocks ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_SERIAL = _SerialBlas()
_MOST_CORES = contextvars.ContextVar[int | None]("most_cores", default=None)


@contextlib.contextmanager
def blas_threads_for(bond: int) -> Iterator[None]:
    with _SERIAL if bond < THREADED_BOND else contextlib.nullcontext():
        yield


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_CORES.get() or cores, max(room_under_limits() // _THREAD_BYTES, 1))


@contextlib.contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Cap the workers of calls on this thread. BLAS then uses one thread, and workers start none of their own."""
    token = _MOST_CORES.set(threads)
    try:
        with _SERIAL if threads else contextlib.nullcontext():
            yield
    finally:
        _MOST_CORES.reset(token)


def new_pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, initializer=_MOST_CORES.set, initargs=(_MOST_CORES.get() and 1,))


@contextlib.contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """Threads for all cores, each with a serial BLAS. They start only when they are given work."""
    with _SERIAL, new_pool(core_count()) as pool:
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def map_on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None = None
) -> Iterator[Result]:
    """Yield results in order, from threads that each use a serial BLAS."""
    workers = min(workers or len(items), core_count(), len(items))
    tasks = ((item,) for item in items)
    if workers <= 1:
        yield from in_order(function, tasks, None)
        return
    with _SERIAL, new_pool(workers) as pool:
        yield from in_order(function, tasks, pool)
