"""Saying, a few seconds into a long run, how long it will take and what would be quicker."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator

from quenc_tn.contraction.stopping import reminding_at
from quenc_tn.support.types import Progress

_QUIET_SECONDS, _SOON_SECONDS = 10.0, 3.0
"""A run that seems about to end gets the second as well, and is then announced whatever its pace."""

_RECENT_SHARE = 0.3
"""Of the time so far. The pace is taken over that, since a state slows down as its bond grows."""


class _Pace:
    def __init__(self, progress: Progress) -> None:
        self._progress, self._marks = progress, [(time.monotonic(), 0.0)]
        self._began = time.monotonic()

    def report(self, done: int, total: int) -> None:
        share, now = done / total, time.monotonic()
        if share < self._marks[-1][1]:  # another engine has started
            self._marks = [(now, share)]
        elif share > self._marks[-1][1] and now > self._marks[-1][0]:
            self._marks.append((now, share))
        if self._progress:
            self._progress(done, total)

    def seconds_left(self) -> float | None:
        marks, now = self._marks, time.monotonic()
        earlier = [mark for mark in marks[:-1] if now - mark[0] >= _RECENT_SHARE * (now - marks[0][0])] or marks[:1]
        (then, before), share = earlier[-1], marks[-1][1]
        if before >= share:  # it is planning, or has started again
            then, before = self._began, 0
        return (1 - share) * (now - then) / (share - before) if before < share < 1 else None


@contextlib.contextmanager
def announced_if_long(progress: Progress, advice: str) -> Iterator[Progress]:
    """It gives the function to report progress to. With no advice, it says nothing."""
    if not advice:
        yield progress
        return
    pace, began, is_said = _Pace(progress), time.monotonic(), False

    def announce(may_wait: bool) -> None:
        nonlocal is_said
        left = pace.seconds_left()
        if is_said or (may_wait and left is not None and left <= _SOON_SECONDS):
            return
        is_said = True
        if left is None:
            outlook = "it has yet to find a quick way, and may take very long"
        else:
            outlook = f"at its present pace it needs about {math.ceil(left):,} s more, and longer if its bond grows"
        with contextlib.suppress(UserWarning):  # where warnings are errors, a sound run must still finish
            warnings.warn(f"this run has taken over {_QUIET_SECONDS:g} s; {outlook}; {advice}", stacklevel=1)

    with (
        reminding_at(began + _QUIET_SECONDS + _SOON_SECONDS, lambda: announce(may_wait=False)),
        reminding_at(began + _QUIET_SECONDS, lambda: announce(may_wait=True)),
    ):
        yield pace.report
