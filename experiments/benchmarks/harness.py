"""Times contenders, each in a process of its own, and compares them."""

import contextlib
import gc
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

OURS = "quenc-tn"
THREADS = sorted({1, os.cpu_count() or 1})
RUNS = 3
"""A ratio is the lowest of so many runs, each in new processes. The first finds the peer's best settings."""

_REPEATS, _REPEAT_SECONDS = 9, 2.0

_AER_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TOP_PAD_": str(2**28)}
"""Aer's LAPACK path often crashes with glibc's default settings, and its best time would then be lost."""


@dataclass(frozen=True)
class Contender:
    """`solve` takes a case's input and gives its answer."""

    tool: str
    solve: Callable[[Any], Any]
    settings: str = ""
    threads: int | None = None


@dataclass(frozen=True)
class Case:
    """`make` builds the input anew for each timing, and `warm_up` a different, small one."""

    name: str
    make: Callable[[], Any]
    warm_up: Callable[[], Any]
    contenders: Sequence[Contender]
    agree: Callable[[Any, Any], bool]
    goal: float | None = None
    timeout: float = 25


@dataclass(frozen=True)
class Timing:
    contender: Contender
    seconds: float
    peak_mb: float
    answer: Any


@dataclass(frozen=True)
class Outcome:
    ours: Timing
    peer: Timing | None

    @property
    def ratio(self) -> float:
        return self.peer.seconds / self.ours.seconds if self.peer else np.nan


def corpus() -> Path | None:
    if "QUENC_TN_CORPUS" not in os.environ:
        print("skipped: QUENC_TN_CORPUS does not name the corpus folder")
        return None
    return Path(os.environ["QUENC_TN_CORPUS"])


def peer_python(tool: str) -> Path:
    """That of the environment which `make peers` installs it in."""
    return Path(os.environ.get("QUENC_TN_PEERS", Path(sys.prefix, "peers")), tool, "bin", "python")


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def _measure(make: Callable[[], Any], warm_up: Callable[[], Any], contender: Contender, pipe: Any) -> None:
    with threadpool_limits(contender.threads):
        contender.solve(warm_up())
        times: list[float] = []
        while not times or (len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS):
            given = make()
            gc.collect()
            gc.freeze()
            if not times:
                pipe.send("started")
            began = time.perf_counter()
            answer = contender.solve(given)
            times.append(time.perf_counter() - began)
            if len(times) == 1:
                pipe.send("finished once")
    pipe.send((float(np.median(times)), peak_mb(), answer))


def measure(case: Case, contender: Contender, timeout: float) -> Timing | None:
    """The median of up to nine runs; or nothing, if the first passes `timeout`."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(case.make, case.warm_up, contender, sender))
    with mock.patch.dict(os.environ, _AER_ENVIRONMENT if contender.tool == "Aer" else {}):
        process.start()
    sender.close()
    try:
        receiver.recv()
        if not receiver.poll(timeout):
            return None
        receiver.recv()
        return Timing(contender, *receiver.recv())
    except EOFError:
        process.join()
        print(
            f"({contender.tool}, {contender.settings} threads={contender.threads}, died with code {process.exitcode})"
        )
        return None
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for worker in psutil.Process(process.pid).children(recursive=True):  # a peer's pool would outlive it
                worker.kill()
        process.kill()
        process.join()


def measure_again(case: Case, timing: Timing) -> Timing:
    """A peer that crashes this time keeps its earlier time."""
    return measure(case, timing.contender, 600) or timing


def _lowest(case: Case, ours: Timing, peer: Timing) -> Outcome:
    later = [Outcome(measure_again(case, ours), measure_again(case, peer)) for _ in range(RUNS - 1)]
    return min([Outcome(ours, peer), *later], key=lambda outcome: outcome.ratio)


def compare(case: Case) -> Outcome:
    """Print each tool at its best settings. A setting is stopped once another of the same tool has beaten it."""
    best: dict[str, Timing | None] = {}
    for contender in case.contenders:
        leader = best.setdefault(contender.tool, None)
        timeout = 600 if contender.tool == OURS else 1.5 * leader.seconds + 0.2 if leader else case.timeout
        timing = measure(case, contender, timeout)
        if timing and (not leader or timing.seconds < leader.seconds):
            best[contender.tool] = timing
    ours = best[OURS]
    if ours is None:
        raise SystemExit(f"{OURS} did not finish {case.name}")
    peers = [timing for tool, timing in best.items() if timing and tool != OURS]
    outcome = _lowest(case, ours, min(peers, key=lambda timing: timing.seconds)) if peers else Outcome(ours, None)
    best |= {timing.contender.tool: timing for timing in (outcome.ours, outcome.peer) if timing}
    verdict = f": {outcome.ratio:.3g}x the fastest peer" if peers else ""
    if peers and case.goal:
        verdict += f" (goal {case.goal:g}x, {'met' if outcome.ratio >= case.goal else 'MISSED'})"
    print(case.name + verdict)
    for tool, timing in best.items():
        if timing is None:
            print(f"  {tool:<10} not finished in {case.timeout:g} s")
            continue
        settings = timing.contender.settings + (f" threads={n}" if (n := timing.contender.threads) else "")
        print(f"  {tool:<10}{timing.seconds:>9.4f} s {timing.peak_mb:>6.0f} MB  {settings}", flush=True)
        if not case.agree(outcome.ours.answer, timing.answer):
            raise SystemExit(f"{tool} disagrees with {OURS} on {case.name}: {timing.answer} against {ours.answer}")
    return outcome
