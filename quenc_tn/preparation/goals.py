"""What a preparation aims for, the time that it may spend, and the circuits that it finds on the way."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from qiskit import QuantumCircuit

from quenc_tn.engines.interface import report_share
from quenc_tn.support.types import Array, Progress

_ROUNDING = 1e-10
_TARGET_SHARE = 0.1
"""Of the progress, for finding the target state."""


class Goal(NamedTuple):
    """`minimize` is "depth" or "gates"."""

    fidelity: float
    max_depth: float
    minimize: str

    @property
    def loss(self) -> float:
        """Minus the logarithm of the fidelity, with room for rounding."""
        return max(-math.log(self.fidelity) - _ROUNDING / 10, _ROUNDING)


@dataclass
class Effort:
    """Work is counted in modelled seconds, so that the result does not depend on the machine. `deadline` is real."""

    seconds: float
    deadline: float
    budget: int
    progress: Progress
    spent: float = 0.0
    has_reported: bool = False

    @property
    def left(self) -> float:
        return self.seconds - self.spent

    def report_target(self, done: int, total: int) -> None:
        report_share(self.progress, _TARGET_SHARE * done / total)

    def spend(self, seconds: float) -> None:
        self.spent, self.has_reported = self.spent + seconds, True
        report_share(self.progress, _TARGET_SHARE + (1 - _TARGET_SHARE) * min(self.spent / self.seconds, 1))
        if time.monotonic() > self.deadline:
            raise TimeoutError


@dataclass(frozen=True)
class Candidate:
    """A circuit that was found. `loss` is minus the logarithm of its fidelity, or else its energy."""

    layout: str
    depth: int
    gates: int
    loss: float
    build: Callable[[], tuple[QuantumCircuit, Array]]
    """Gives the ansatz and its angles."""
    is_energy: bool = False

    def cost(self, minimize: str) -> tuple[int, int]:
        return (self.depth, self.gates) if minimize == "depth" else (self.gates, self.depth)


def frontier_of(candidates: Iterable[Candidate], minimize: str, enough: float) -> list[Candidate]:
    """By rising cost, those that beat all cheaper ones, up to the first whose loss is low `enough`."""
    found: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda each: (each.cost(minimize), each.loss)):
        if not found or candidate.loss < found[-1].loss - _ROUNDING:
            if found and found[-1].cost(minimize)[0] == candidate.cost(minimize)[0]:
                found.pop()
            found.append(candidate)
            if candidate.loss <= enough:
                break
    return found
