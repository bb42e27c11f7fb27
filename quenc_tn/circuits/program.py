"""A lowered circuit: a table of matrices, and the steps that run it."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from quenc_tn.circuits.channels import Channel
from quenc_tn.support.types import Array

TARGET, HUB = -1, -2
"""Roles of an operand that is no control. `HUB` is the shared qubit of a fan-out, as in `passes.diagonal_fanouts`."""


class Gates(NamedTuple):
    """Gates in columns, so that compiled code can walk them.

    Gate `g` acts on `qubits[starts[g]:starts[g + 1]]`. Each operand's role is `TARGET`, or the value (0 or 1)
    that it must have as a control. `entries[offsets[g]:offsets[g + 1]]` is the matrix on the targets alone,
    with the first target as the lowest bit. A gate with no operand is a global phase.
    """

    starts: Array
    qubits: Array
    roles: Array
    offsets: Array
    entries: Array

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def operands(self, gate: int) -> tuple[list[int], list[int]]:
        span = slice(self.starts[gate], self.starts[gate + 1])
        return self.qubits[span].tolist(), self.roles[span].tolist()

    def qubit_lists(self) -> list[list[int]]:
        qubits = self.qubits.tolist()
        return [qubits[start:stop] for start, stop in itertools.pairwise(self.starts.tolist())]

    def matrix(self, gate: int) -> Array:
        entries = self.entries[self.offsets[gate] : self.offsets[gate + 1]]
        return entries.reshape(round(len(entries) ** 0.5), -1)

    def dense_matrix(self, gate: int) -> Array:
        """On all its operands, the controls included."""
        return with_controls(self.matrix(gate), [role for role in self.operands(gate)[1] if role != TARGET])

    def take(self, chosen: Array) -> "Gates":
        starts, operands = _gather(self.starts, chosen)
        offsets, entries = _gather(self.offsets, chosen)
        return Gates(starts, self.qubits[operands], self.roles[operands], offsets, self.entries[entries])

    def between(self, start: int, stop: int) -> "Gates":
        starts, offsets = self.starts[start : stop + 1], self.offsets[start : stop + 1]
        operands, entries = slice(starts[0], starts[-1]), self.entries[offsets[0] : offsets[-1]]
        return Gates(starts - starts[0], self.qubits[operands], self.roles[operands], offsets - offsets[0], entries)

    def followed_by(self, later: "Gates") -> "Gates":
        return Gates.joined([self, later])

    @staticmethod
    def joined(tables: Sequence["Gates"]) -> "Gates":
        none = Gates(
            np.zeros(1, np.int64),
            np.zeros(0, np.int64),
            np.zeros(0, np.int64),
            np.zeros(1, np.int64),
            np.zeros(0, complex),
        )
        starts, qubits, roles, offsets, entries = zip(none, *tables, strict=True)
        return Gates(
            _chained(starts), np.concatenate(qubits), np.concatenate(roles), _chained(offsets), np.concatenate(entries)
        )


def with_controls(matrix: Array, controls: Sequence[int]) -> Array:
    """The matrix of a gate that acts where its controls, which are the lowest bits, have these values."""
    if not controls:
        return matrix
    dense = np.eye(len(matrix) << len(controls), dtype=complex)
    active = slice(sum(value << bit for bit, value in enumerate(controls)), None, 1 << len(controls))
    dense[active, active] = matrix
    return dense


def _chained(bounds: Sequence[Array]) -> Array:
    return np.cumsum(np.concatenate([[0], *map(np.diff, bounds)]))


def _gather(bounds: Array, chosen: Array) -> tuple[Array, Array]:
    lengths = bounds[chosen + 1] - bounds[chosen]
    packed = np.concatenate(([0], np.cumsum(lengths)))
    return packed, np.repeat(bounds[chosen] - packed[:-1], lengths) + np.arange(packed[-1])


class Classical(NamedTuple):
    """A function of the classical memory, which is one integer: clbit `i` is its bit `i`."""

    evaluate: Callable[[int], int]
    reads: frozenset[int]
    is_affine: bool = False
    """Whether each bit of its value is known to be a parity of clbits, or the opposite of one."""


class Apply(NamedTuple):
    start: int
    stop: int


class Measure(NamedTuple):
    """An engine may put a measurement off until something depends on it, unless it `must_collapse`."""

    qubit: int
    clbit: int
    must_collapse: bool = False


class Reset(NamedTuple):
    qubit: int


class Store(NamedTuple):
    clbits: tuple[int, ...]
    value: Classical


@dataclass
class Jump:
    """Go to step `target`, unless there is a condition and it holds."""

    unless: Classical | None = None
    target: int = -1


class Noise(NamedTuple):
    """A channel. One whose `cause` is "readout" belongs to the measurement after it, and "idle" is a delay's."""

    channel: Channel
    qubits: tuple[int, ...]
    cause: Literal["gate", "readout", "idle"] = "gate"


class ReadoutError(NamedTuple):
    """The chances that a clbit flips."""

    clbit: int
    of_zero: float
    of_one: float


class SetState(NamedTuple):
    """The state becomes this MPS, which has a site for each qubit."""

    sites: list[Array]


class Save(NamedTuple):
    """One of Aer's instructions that record something of the state."""

    instruction: Any
    qubits: tuple[int, ...]


Step: TypeAlias = Apply | Measure | Reset | Store | Jump | Noise | ReadoutError | SetState | Save


@dataclass(frozen=True)
class Program:
    num_qubits: int
    num_clbits: int
    gates: Gates
    steps: tuple[Step, ...]

    @property
    def is_noisy(self) -> bool:
        return any(isinstance(step, Noise) for step in self.steps)

    def qubits_of(self, step: Step) -> Sequence[int]:
        if isinstance(step, Apply):
            return self.gates.qubits[self.gates.starts[step.start] : self.gates.starts[step.stop]].tolist()
        if isinstance(step, Measure | Reset):
            return [step.qubit]
        if isinstance(step, SetState | Save):
            return range(self.num_qubits)
        return step.qubits if isinstance(step, Noise) else []

    def rewritten(self, replacements: Iterable[Sequence[Step]]) -> "Program":
        """With any number of steps in the place of each. A jump lands on the first of its target's."""
        groups = list(replacements)
        firsts = list(itertools.accumulate(map(len, groups), initial=0))
        steps = itertools.chain.from_iterable(groups)
        landed = [Jump(step.unless, firsts[step.target]) if isinstance(step, Jump) else step for step in steps]
        return replace(self, steps=tuple(landed))

    @functools.cached_property
    def derived(self) -> dict[Any, Any]:
        """What an engine has worked out from it, and may need again."""
        return {}
