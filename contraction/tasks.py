"""Runs independent tasks on any `concurrent.futures.Executor`."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from quenc_tn.contraction.stopping import Scope, check_stop

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

_IN_FLIGHT = 256
_CHECK_SECONDS = 0.2


def as_finished(
    function: Callable[..., Result], tasks: Iterable[tuple[Key, tuple[Any, ...]]], executor: Executor | None
) -> Generator[tuple[Key, Result], None, None]:
    """Yield each task's key and result as it finishes. With no executor, tasks run here in turn.

    Once the caller leaves, tasks that wait are cancelled, and those that run on threads stop at their next check.
    """
    if executor is None:
        for key, arguments in tasks:
            check_stop()
            yield key, function(*arguments)
        return
    waiting, running, scope = iter(tasks), dict[Future[Result], Key](), Scope()
    if isinstance(executor, ThreadPoolExecutor):
        function = functools.partial(scope.run, function)
    try:
        while True:
            for key, arguments in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(function, *arguments)] = key
            if not running:
                return
            check_stop()
            finished = wait(running, _CHECK_SECONDS, FIRST_COMPLETED).done
            for future in sorted(finished, key=lambda each: each.cancelled() or each.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        scope.end()
        for future in running:
            future.cancel()


def in_order(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Generator[Result, None, None]:
    """Yield the results in the order of the tasks."""
    early, wanted = dict[int, Result](), 0
    with contextlib.closing(as_finished(function, enumerate(tasks), executor)) as results:
        for number, result in results:
            early[number] = result
            while wanted in early:
                yield early.pop(wanted)
                wanted += 1
