"""A program with no feedback as a list of operations, each a gate or a channel. The other passes work on these."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import DEPHASING, MOST_QUBITS, RESET, Channel
from quenc_tn.circuits.program import TARGET, Apply, Gates, Measure, Noise, Program, Reset, Step, with_controls
from quenc_tn.passes.measurements import mid_circuit_measurements
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_NO_MATRIX = np.zeros((0, 0), complex)
_GENERIC_HALF_ANGLE = 0.7310585
"""At this angle a gate has no structure that it lacks at other angles."""

_STEP_NAMES = {
    "Reset": "'reset'",
    "Store": "'store'",
    "Jump": "control flow",
    "Noise": "a noise channel",
    "ReadoutError": "a readout error",
    "SetState": "an instruction that sets the state",
    "Save": "an instruction that saves the state",
}


class OpenRotation(NamedTuple):
    """A tensor that is `cos(half) parts[0] + sin(half) parts[1]`, for half of the angle with this number."""

    angle: int
    parts: Array


@dataclass(slots=True)
class Operation:
    """`qubits` lists the controls, which must have the values in `controls`, and then the targets of `matrix`."""

    qubits: list[int]
    controls: list[int]
    matrix: Array
    sources: list[int] = field(default_factory=list)
    """For each target, the target whose input value it always puts out, or -1."""
    commutes: list[int] = field(default_factory=list)
    """For each qubit, the Paulis on it that the operation commutes with, as a mask with bits for X, Z and Y."""
    rotation: OpenRotation | None = None
    """For a gate whose angle is unbound. `matrix` is then that of a generic angle."""
    channel: Channel | None = None
    """For noise, which has no `matrix`."""

    @classmethod
    def of_channel(cls, qubits: Sequence[int], channel: Channel) -> "Operation":
        return cls(list(qubits), [], _NO_MATRIX, commutes=[0] * len(qubits), channel=channel)

    @classmethod
    def of_rotation(cls, qubits: list[int], rotation: OpenRotation) -> "Operation":
        cosine, sine = rotation.parts
        matrix = math.cos(_GENERIC_HALF_ANGLE) * cosine + math.sin(_GENERIC_HALF_ANGLE) * sine
        return cls(qubits, [], matrix, rotation=rotation)

    def as_channel(self) -> Channel:
        if self.channel:
            return self.channel
        matrix = with_controls(self.matrix, self.controls)
        return unitary_channel(matrix.tobytes()) if len(matrix) <= 4 else Channel(kraus=matrix[None])


@functools.lru_cache(maxsize=256)
def unitary_channel(matrix_bytes: bytes) -> Channel:
    """Cached, since a transpiled circuit has few distinct gates but its rotations."""
    entries = np.frombuffer(matrix_bytes, complex)
    return Channel(kraus=entries.reshape(1, math.isqrt(len(entries)), -1))


def unsupported_step(program: Program, *, takes_channels: bool = False) -> str | None:
    """What keeps the program from being one unitary, or one channel, that is measured only at its end."""
    if takes_channels and np.diff(program.gates.starts).max(initial=0) > MOST_QUBITS:
        return f"a gate on more than {MOST_QUBITS} qubits"
    supported = (Apply, Measure, Noise, Reset) if takes_channels else (Apply, Measure)
    for step in program.steps:
        if not isinstance(step, supported):
            return _STEP_NAMES[type(step).__name__]
    for number in mid_circuit_measurements(program):
        if not (takes_channels and _is_dephasing(program.steps[number])):
            return "a mid-circuit 'measure'"
    return None


def _is_dephasing(step: Step) -> bool:
    """With no feedback, a measurement that an observable is averaged over is this channel."""
    return isinstance(step, Measure) and step.must_collapse


def gate_operations(gates: Gates) -> list[Operation]:
    """One for each gate of the table. A global phase has no qubit."""
    starts, offsets, qubits, roles = (c.tolist() for c in (gates.starts, gates.offsets, gates.qubits, gates.roles))
    operations = []
    for (first, stop), (low, high) in zip(itertools.pairwise(starts), itertools.pairwise(offsets), strict=True):
        controls = [role for role in roles[first:stop] if role != TARGET] if stop - first > 1 else []
        matrix = gates.entries[low:high].reshape(1 << stop - first - len(controls), -1)
        operations.append(Operation(qubits[first:stop], controls, matrix))
    return operations


def gates_of(operations: Sequence[Operation]) -> Gates:
    """The inverse of `gate_operations`."""
    roles = [[*each.controls, *[TARGET] * (len(each.qubits) - len(each.controls))] for each in operations]
    return Gates(
        np.cumsum([0, *map(len, roles)]),
        np.array([qubit for each in operations for qubit in each.qubits], np.int64),
        np.array([role for each in roles for role in each], np.int64),
        np.cumsum([0, *[each.matrix.size for each in operations]]),
        np.concatenate([np.zeros(0, complex), *[each.matrix.ravel() for each in operations]]),
    )


def step_operations(step: Step, gates: Sequence[Operation]) -> list[Operation]:
    """`gates` is from `gate_operations`. Global phases and final measurements give none."""
    if isinstance(step, Apply):
        return [gate for gate in gates[step.start : step.stop] if gate.qubits]
    if isinstance(step, Noise):
        return [Operation.of_channel(step.qubits, step.channel)]
    assert isinstance(step, Measure | Reset)
    channel = RESET if isinstance(step, Reset) else DEPHASING if _is_dephasing(step) else None
    return [Operation.of_channel([step.qubit], channel)] if channel else []


def noisy_operations(program: Program) -> list[Operation]:
    """The gates and channels of a program that has no `unsupported_step`. None is taken to commute with a Pauli.

    Only a measurement that `without_final_measurements` has kept becomes a channel. Any other is taken as final.
    """
    gates = gate_operations(program.gates)
    for gate in gates:
        gate.commutes = [0] * len(gate.qubits)
    return [operation for step in program.steps for operation in step_operations(step, gates)]


def find_structure(gates: list[Operation]) -> bool:
    """Fill in each gate's `sources` and `commutes`, and say whether all the gates are real."""
    by_size = defaultdict(list)
    for gate in gates:
        by_size[len(gate.matrix)].append(gate)
    is_real = True
    for alike in by_size.values():
        matrices = np.array([gate.matrix for gate in alike])
        is_real = is_real and not matrices.imag.any()
        for gate, sources, commutes in zip(alike, *_structure(matrices), strict=True):
            gate.sources, gate.commutes = sources, [0b010] * len(gate.controls) + commutes
    return is_real


def _structure(matrices: Array) -> tuple[list[list[int]], list[list[int]]]:
    count, size, _ = matrices.shape
    width = size.bit_length() - 1
    bits = np.arange(size)[:, None] >> np.arange(width) & 1
    is_present = np.abs(matrices) > ROUNDING
    sources, commutes = np.full((count, width), -1), np.zeros((count, width), int)
    for out in range(width):
        for source in range(width):
            sources[~is_present[:, bits[:, out, None] != bits[:, source]].any(axis=1), out] = source
        flipped, signs = np.arange(size) ^ 1 << out, 1 - 2 * bits[:, out]
        by_x = matrices[:, flipped][:, :, flipped]
        for bit, image in enumerate((by_x, matrices * np.outer(signs, signs), by_x * np.outer(signs, signs))):
            commutes[:, out] |= (np.abs(image - matrices).max(axis=(1, 2)) <= ROUNDING) << bit
    return sources.tolist(), commutes.tolist()
