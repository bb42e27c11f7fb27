"""A unitary program as merged gates, with the structure that makes a network small."""

import functools
import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.circuits.program import TARGET, Apply, Gates, Measure, Program, Step
from quenc_tn.errors import InputError
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_IDENTITY = np.eye(2, dtype=complex)
EXCHANGE = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])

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
    """`qubits` lists the controls, which must have the values in `controls`, and then the targets."""

    qubits: list[int]
    controls: list[int]
    matrix: Array
    sources: list[int] = field(default_factory=list)
    """For each target, the target whose input value it always puts out, or -1."""
    commutes: list[int] = field(default_factory=list)
    """For each qubit, the Paulis on it that the gate commutes with, as a mask with bits for X, Z and Y."""
    turn: OpenRotation | None = None
    """For a gate whose angle is open. `matrix` is then that of a generic angle."""


@dataclass(frozen=True)
class Unitary:
    num_qubits: int
    operations: list[Operation]
    phase: complex
    is_real: bool


def obstacle(program: Program) -> str | None:
    """The name of an instruction that keeps the program from being one unitary."""
    measured: set[int] = set()
    for step in program.steps:
        if isinstance(step, Measure):
            measured.add(step.qubit)
        elif not isinstance(step, Apply):
            return step_name(step)
        elif measured and measured.intersection(program.qubits_of(step)):
            return "a mid-circuit 'measure'"
    return None


def step_name(step: Step) -> str:
    return _STEP_NAMES[type(step).__name__]


def unitary_of(program: Program) -> Unitary:
    if found := obstacle(program):
        raise InputError(f"contraction needs a unitary circuit, but this one has {found}; use method='mps'")
    operations, phase = _merged(program.gates)
    return Unitary(program.num_qubits, operations, phase, described(operations))


def described(operations: list[Operation]) -> bool:
    """Fill in each gate's structure, and say whether all are real."""
    by_size = defaultdict(list)
    for operation in operations:
        by_size[len(operation.matrix)].append(operation)
    is_real = True
    for alike in by_size.values():
        matrices = np.array([operation.matrix for operation in alike])
        is_real = is_real and not matrices.imag.any()
        for operation, sources, commutes in zip(alike, *_structure(matrices), strict=True):
            operation.sources, operation.commutes = sources, [0b010] * len(operation.controls) + commutes
    return is_real


def _merged(gates: Gates) -> tuple[list[Operation], complex]:
    """Join runs of gates on one qubit, and on one pair. A pair takes in only the single gates between its own.

    So CX RZ CX becomes one diagonal gate, and a diagonal gate stays diagonal.
    """
    operations: list[Operation] = []
    singles: dict[int, Array] = {}
    last: dict[int, Operation] = {}
    phase = 1 + 0j
    starts, offsets, all_qubits, roles = (c.tolist() for c in (gates.starts, gates.offsets, gates.qubits, gates.roles))
    for (first, stop), (low, high) in zip(itertools.pairwise(starts), itertools.pairwise(offsets), strict=True):
        qubits, entries = all_qubits[first:stop], gates.entries[low:high]
        if not qubits:
            phase *= entries[0]
            continue
        if len(qubits) == 1:
            earlier = singles.get(qubits[0])
            singles[qubits[0]] = entries.reshape(2, 2) if earlier is None else entries.reshape(2, 2) @ earlier
            continue
        controls = [role for role in roles[first:stop] if role != TARGET]
        matrix, pair = entries.reshape(1 << len(qubits) - len(controls), -1), last.get(qubits[0])
        if (
            pair
            and pair is last.get(qubits[1])
            and len(qubits) == len(pair.qubits) == 2
            and not controls + pair.controls
        ):
            between = np.kron(singles.pop(pair.qubits[1], _IDENTITY), singles.pop(pair.qubits[0], _IDENTITY))
            pair.matrix = (matrix if qubits == pair.qubits else matrix[EXCHANGE]) @ between @ pair.matrix
            continue
        operations += [Operation([qubit], [], singles.pop(qubit)) for qubit in qubits if qubit in singles]
        operations.append(Operation(qubits, controls, matrix))
        last.update(dict.fromkeys(qubits, operations[-1]))
    return operations + [Operation([qubit], [], matrix) for qubit, matrix in singles.items()], phase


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


@functools.lru_cache(maxsize=4096)
def pauli_image(matrix_bytes: bytes, paulis: tuple[int, ...]) -> tuple[int, tuple[int, ...]] | None:
    """The sign and letters of G^dagger P G, if that is one Pauli string, as it always is for a Clifford gate."""
    strings, basis = _pauli_basis(len(paulis))
    matrix = np.frombuffer(matrix_bytes, complex).reshape(basis.shape[1:])
    image = matrix.conj().T @ basis[strings.index(paulis)] @ matrix
    weights = np.einsum("kij,ji->k", basis, image).real / len(matrix)
    (present,) = np.nonzero(np.abs(weights) > ROUNDING)
    return (round(weights[present[0]]), strings[present[0]]) if len(present) == 1 else None


@functools.cache
def _pauli_basis(width: int) -> tuple[list[tuple[int, ...]], Array]:
    strings = list(itertools.product(range(4), repeat=width))
    return strings, np.array([functools.reduce(np.kron, PAULIS[list(paulis[::-1])]) for paulis in strings])
