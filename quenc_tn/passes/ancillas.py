"""Contracting out an ancilla that only mediates a gate: it starts in 0, meets two qubits, and ends unentangled."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import embedded
from quenc_tn.circuits.program import with_controls
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

_MOST_PARTNERS, _WIDEST_CHECK = 2, 5
_EXACT = 1e-10
"""A transpiler's own angles are off by about a hundredth of this."""


class _Gathered(NamedTuple):
    """An ancilla's gates as one matrix, and the other gates on either side of it."""

    before: list[Operation]
    matrix: Array
    after: list[Operation]


def without_ancillas(operations: list[Operation], candidates: Iterable[int]) -> list[Operation]:
    """Each of the candidates that is such an ancilla keeps one gate, which makes its final state."""
    slots: list[Operation | None] = list(operations)
    slot_of, on_qubit = dict[int, int](), defaultdict[int, list[Operation]](list)

    def place(ordered: list[Operation], start: int) -> None:
        for number, operation in enumerate(ordered, start):
            slots[number], slot_of[id(operation)] = operation, number

    place(operations, 0)
    for operation in operations:
        for qubit in operation.qubits:
            on_qubit[qubit].append(operation)
    for ancilla in candidates:
        check_stop()
        own = on_qubit[ancilla]
        partners = sorted({qubit for each in own for qubit in each.qubits} - {ancilla})
        if len(own) < 2 or not 0 < len(partners) <= _MOST_PARTNERS:
            continue
        start, stop = min(slot_of[id(each)] for each in own), max(slot_of[id(each)] for each in own) + 1
        found = _gathered(filter(None, slots[start:stop]), [ancilla, *partners])
        if found and (parts := _unentangled(found.matrix, ancilla, partners)):
            slots[start:stop] = [None] * (stop - start)
            place([*found.before, *parts, *found.after], start)
            for qubit in partners:
                on_qubit[qubit] = [*[each for each in on_qubit[qubit] if ancilla not in each.qubits], parts[1]]
    return [each for each in slots if each]


def _gathered(operations: Iterable[Operation], qubits: list[int]) -> _Gathered | None:
    """The ancilla is the first qubit. A gate that its own cannot be moved past waits, with all that depends on it."""
    product, before, after = np.eye(2 ** len(qubits), dtype=complex), [], []
    near, waiting = set(qubits), set[int]()
    for operation in operations:
        is_free = waiting.isdisjoint(operation.qubits)
        if qubits[0] in operation.qubits:
            if not is_free:
                return None
            product = _matrix_on(operation, qubits) @ product
        elif is_free and near.isdisjoint(operation.qubits):
            before.append(operation)
        elif is_free and (moved := _moved_past(product, qubits, operation)) is not None:
            product = moved
            before.append(operation)
        else:
            waiting.update(operation.qubits)
            after.append(operation)
    return _Gathered(before, product, after)


def _moved_past(matrix: Array, qubits: list[int], later: Operation) -> Array | None:
    """What the matrix becomes behind a later gate, if it then needs no more qubits."""
    both = list(dict.fromkeys([*qubits, *later.qubits]))
    if len(both) > _WIDEST_CHECK:
        return None
    gate, operands = _matrix_on(later, both), range(len(qubits))
    moved = gate @ embedded(matrix, operands, len(both)) @ gate.conj().T
    narrow = moved[: len(matrix), : len(matrix)]
    return narrow if np.abs(moved - embedded(narrow, operands, len(both))).max() <= _EXACT else None


def _matrix_on(gate: Operation, qubits: list[int]) -> Array:
    return embedded(
        with_controls(gate.matrix, gate.controls), [qubits.index(each) for each in gate.qubits], len(qubits)
    )


def _unentangled(matrix: Array, ancilla: int, partners: list[int]) -> list[Operation]:
    """The ancilla is the lowest bit. A gate that makes its final state, and the gate on its partners; or nothing."""
    by_value = np.array([matrix[0::2, 0::2].ravel(), matrix[1::2, 0::2].ravel()])
    states, values, gates = np.linalg.svd(by_value, full_matrices=False)
    if values[1] > _EXACT:
        return []
    zero, one = states[:, 0]
    return [
        Operation([ancilla], [], np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])),
        Operation(partners, [], values[0] * gates[0].reshape(len(matrix) // 2, -1)),
    ]
