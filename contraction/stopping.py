"""Stops work that is out of time, or whose caller has gone, on whichever thread it runs.

Ctrl-C reaches only the main thread, and only between compiled calls. So long loops call `check_stop`, and a task on
another thread runs in the scope of its caller, which ends when that caller leaves.
"""

import contextlib
import contextvars
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

Result = TypeVar("Result")

_SCOPE = contextvars.ContextVar["Scope | None"]("scope", default=None)
if hasattr(os, "register_at_fork"):  # a pool's worker outlives the call that started it
    os.register_at_fork(after_in_child=lambda: _SCOPE.set(None))


class Stopped(Exception):
    """A scope has ended. Only the owner of that scope catches this."""


@dataclass
class Scope:
    """It ends at its `deadline`, by `time.monotonic`, or with the scope that it was made in.

    `reminders` are called once, from the first check past `reminding_at`.
    """

    deadline: float = math.inf
    outer: "Scope | None" = field(default_factory=_SCOPE.get)
    reminding_at: float = math.inf
    reminders: list[Callable[[], None]] = field(default_factory=list)

    def end(self) -> None:
        self.deadline = -math.inf

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """For a task on another thread."""
        token = _SCOPE.set(self)
        try:
            check_stop()
            return function(*arguments)
        finally:
            _SCOPE.reset(token)


def check_stop() -> None:
    scope = _SCOPE.get()
    while scope:
        if (now := time.monotonic()) > scope.deadline:
            raise Stopped
        if scope.reminders and now > scope.reminding_at:
            with contextlib.suppress(IndexError):  # another thread has taken it
                scope.reminders.pop()()
        scope = scope.outer


@contextlib.contextmanager
def reminding_at(moment: float, reminder: Callable[[], None]) -> Iterator[None]:
    """Call `reminder` once if the block's work goes on past that moment. It needs no thread of its own."""
    token = _SCOPE.set(Scope(reminding_at=moment, reminders=[reminder]))
    try:
        yield
    finally:
        _SCOPE.reset(token)


@contextlib.contextmanager
def stopping_at(deadline: float, error: Exception) -> Iterator[None]:
    """Raise `error` from the first check past the deadline. Tasks that outlive the block are stopped too."""
    scope = Scope(deadline)
    token = _SCOPE.set(scope)
    try:
        yield
    except Stopped:
        if time.monotonic() > deadline:
            raise error from None
        raise
    finally:
        scope.end()
        _SCOPE.reset(token)
