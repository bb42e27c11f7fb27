"""A circuit in stages for sampling: gates that mix basis states, then gates that only permute them or turn phases."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from quenc_tn.engines.peps.edge_gates import push_single
from quenc_tn.passes.diagonal_form import diagonal_form
from quenc_tn.passes.operations import Operation
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array


@dataclass
class Stage:
    """No two of `mixing` share a qubit."""

    mixing: list[Operation] = field(default_factory=list)
    classical: list[Operation] = field(default_factory=list)


def stages_of(operations: Iterable[Operation]) -> list[Stage]:
    """Each gate goes in the earliest stage that it can. The first stage mixes nothing."""
    stages, reached = [Stage()], dict[int, int]()
    for operation in _simplified(operations):
        is_mixing = not _is_classical(operation.matrix)
        number = max(reached.get(qubit, 0) for qubit in operation.qubits) + is_mixing
        if number == len(stages):
            stages.append(Stage())
        (stages[number].mixing if is_mixing else stages[number].classical).append(operation)
        reached.update(dict.fromkeys(operation.qubits, number))
    return stages


def _is_classical(matrix: Array) -> bool:
    return np.count_nonzero(np.abs(matrix) > ROUNDING) == len(matrix)


def _simplified(operations: Iterable[Operation]) -> Iterator[Operation]:
    """Two-qubit gates are made diagonal where they can be, which undoes a transpiler's changes of basis."""
    singles: dict[int, Array] = {}
    for operation in operations:
        qubits = operation.qubits
        if len(qubits) == 1:
            push_single(singles, qubits[0], operation.matrix)
            continue
        is_pair = len(qubits) == 2 and not operation.controls
        form = diagonal_form(operation.matrix) if is_pair and not _is_classical(operation.matrix) else None
        if form:
            push_single(singles, qubits[1], form.before[0])
            push_single(singles, qubits[0], form.before[1])
            operation = Operation(qubits, [], np.diag(form.diagonal.ravel()).astype(complex))
        yield from (Operation([qubit], [], singles.pop(qubit)) for qubit in qubits if qubit in singles)
        yield operation
        if form:
            push_single(singles, qubits[1], form.after[0])
            push_single(singles, qubits[0], form.after[1])
    yield from (Operation([qubit], [], matrix) for qubit, matrix in singles.items())


def dense_matrix(operation: Operation) -> Array:
    """The gate with its controls, the first operand as the lowest bit."""
    count = len(operation.controls)
    matrix = np.eye(len(operation.matrix) << count, dtype=complex)
    held = sum(value << place for place, value in enumerate(operation.controls))
    matrix[held :: 1 << count, held :: 1 << count] = operation.matrix
    return matrix


def is_diagonal(operation: Operation) -> bool:
    """For a classical gate."""
    return bool(np.abs(operation.matrix.diagonal()).min() > 0.5)


def permute(operation: Operation, bits: Array) -> None:
    """Apply a classical gate to bits that are indexed by qubit and shot."""
    count = len(operation.controls)
    targets = operation.qubits[count:]
    holds = (bits[operation.qubits[:count]] == np.array(operation.controls)[:, None]).all(axis=0)
    before = read_values(bits, targets)
    write_values(bits, targets, np.where(holds, np.abs(operation.matrix).argmax(axis=0)[before], before))


def read_values(bits: Array, qubits: list[int]) -> Array:
    return bits[qubits[0]] if len(qubits) == 1 else (1 << np.arange(len(qubits))) @ bits[qubits]


def write_values(bits: Array, qubits: list[int], values: Array) -> None:
    for place, qubit in enumerate(qubits):
        bits[qubit] = values >> place & 1
