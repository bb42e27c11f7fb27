"""Runs independent tasks on any `concurrent.futures.Executor`."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any, TypeVar

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

_IN_FLIGHT = 256


def as_finished(
    function: Callable[..., Result], tasks: Iterable[tuple[Key, tuple[Any, ...]]], executor: Executor | None
) -> Generator[tuple[Key, Result], None, None]:
    """Yield each task's key and result as it finishes. With no executor, tasks run here in turn."""
    if executor is None:
        yield from ((key, function(*arguments)) for key, arguments in tasks)
        return
    waiting, running = iter(tasks), dict[Future[Result], Key]()
    try:
        while True:
            for key, arguments in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(function, *arguments)] = key
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(finished, key=lambda each: each.cancelled() or each.exception() is not None):
                yield running.pop(future), future.result()
    finally:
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
