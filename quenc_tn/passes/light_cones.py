"""Light cones: the gates that a Pauli string's expectation value depends on."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from quenc_tn.circuits.paulis import AXIS
from quenc_tn.passes.operations import Operation, pauli_image

_ALL = 0b111
_COMMUTES = (_ALL, 0b001, 0b010, 0b100) * 3
"""The mask of the Paulis that each letter commutes with."""


class LightCone(NamedTuple):
    """The value is `sign` times that of `paulis` after `operations` alone."""

    sign: int
    paulis: dict[int, int]
    operations: list[Operation]


class LightCones:
    """Walks back from the observable.

    Two operators commute if, on each qubit that they share, both commute with the same Pauli. A gate that commutes
    in this way with all that is kept, and with the string, is dropped; so a layer of RZZ gates widens the cone by one
    step in any order. One that commutes with all that is kept, and maps the string to another, goes into the string.
    """

    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._on_qubit: dict[int, list[int]] = defaultdict(list)
        for number, operation in enumerate(operations):
            for qubit in operation.qubits:
                self._on_qubit[qubit].append(number)

    def of(self, string: dict[int, int]) -> LightCone:
        sign, paulis, kept = 1, dict(string), []
        masks = dict.fromkeys(paulis, _ALL)  # what the kept gates commute with, on each qubit reached
        queue = sorted(-number for qubit in masks for number in self._on_qubit[qubit])
        current = len(self._operations)
        while queue:
            if (number := -heapq.heappop(queue)) == current:
                continue
            current, operation = number, self._operations[number]
            qubits = operation.qubits
            held = [masks.get(qubit, _ALL) for qubit in qubits]
            present = tuple([paulis.get(qubit, 0) for qubit in qubits])
            if _commute(operation.commutes, [m & _COMMUTES[p] for m, p in zip(held, present, strict=True)]):
                continue
            is_free = len(qubits) <= 2 and not operation.controls and _commute(operation.commutes, held)
            is_free = is_free and max(present) <= AXIS
            if image := is_free and pauli_image(operation.matrix.tobytes(), present):
                sign *= image[0]
                paulis.update(zip(qubits, image[1], strict=True))
            else:
                kept.append(operation)
            for qubit, mask, own in zip(qubits, held, operation.commutes, strict=True):
                if qubit not in masks:
                    for earlier in self._on_qubit[qubit]:
                        if earlier < number:
                            heapq.heappush(queue, -earlier)
                masks[qubit] = mask if image else mask & own
        return LightCone(sign, {qubit: pauli for qubit, pauli in paulis.items() if pauli}, kept[::-1])


def _commute(first: list[int], second: list[int]) -> bool:
    return all(a & b or _ALL in (a, b) for a, b in zip(first, second, strict=True))


def shared_cone(operations: Sequence[Operation], strings: Iterable[Iterable[tuple[int, int]]]) -> list[Operation]:
    """The gates that any of the strings may depend on. The strings stay as they are."""
    masks: dict[int, int] = defaultdict(lambda: _ALL)
    for string in strings:
        for qubit, pauli in string:
            masks[qubit] &= _COMMUTES[pauli]
    kept = []
    for operation in reversed(operations):
        if not _commute(operation.commutes, [masks[qubit] for qubit in operation.qubits]):
            kept.append(operation)
            for qubit, own in zip(operation.qubits, operation.commutes, strict=True):
                masks[qubit] &= own
    return kept[::-1]


def measured_cone(operations: Sequence[Operation], qubits: Iterable[int]) -> list[Operation]:
    """The gates that the outcomes of measuring these qubits may depend on."""
    return shared_cone(operations, [[(qubit, 2) for qubit in qubits]])
