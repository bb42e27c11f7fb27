"""Light cones: the gates and channels that a Pauli string's expectation value depends on.

One walk goes back from the observable, and meets each operation on a qubit that has been reached. Two rules say which
of those can be passed over, so that a layer of CZ or RZZ gates widens the cone by one step in any order.

- A gate is dropped if it commutes with the observable as evolved so far. Two operators commute if, on each qubit that
  they share, both commute with the same Pauli.
- A gate with its error commutes with nothing. There the walk follows which Paulis can be present on each qubit.
"""

import functools
import heapq
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from quenc_tn.circuits.paulis import AXIS, X, Z
from quenc_tn.passes.operations import Operation, unitary_channel
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

Supports: TypeAlias = tuple[tuple[int, ...], ...]
"""For each qubit of an operation, the Paulis that can be present on it."""

_ALL = 0b111
_COMMUTES = (_ALL, 0b001, 0b010, 0b100) * 3
"""The mask of the Paulis that each Pauli or projector commutes with."""

_ONLY_IDENTITY = (0,)
_SAMPLED_STRINGS = 7


class LightCone(NamedTuple):
    """The value is `sign` times that of `paulis` after `operations` alone."""

    sign: int
    paulis: dict[int, int]
    operations: list[Operation]


class LightCones:
    """The cones of many strings in one circuit. Each costs only its own size."""

    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._last: dict[int, int] = {}
        self._previous: list[list[int]] = []
        for number, operation in enumerate(operations):
            self._previous.append([self._last.get(qubit, -1) for qubit in operation.qubits])
            for qubit in operation.qubits:
                self._last[qubit] = number
        self._preimages: dict[tuple[int, Supports], Supports] = {}

    def _walk_back(self, reached: Collection[int]) -> Iterator[int]:
        """The numbers of the operations on these qubits, latest first. The caller adds to `reached` as it goes."""
        queue, current = sorted(-self._last[qubit] for qubit in reached if qubit in self._last), -1
        while queue:
            if (number := -heapq.heappop(queue)) == current:
                continue
            yield (current := number)
            for qubit, previous in zip(self._operations[number].qubits, self._previous[number], strict=True):
                if previous >= 0 and qubit in reached:
                    heapq.heappush(queue, -previous)

    def of(self, string: dict[int, int]) -> LightCone:
        """A gate that commutes with all that is kept, and maps the string to another, goes into the string."""
        return self._by_commutation(dict(string), dict.fromkeys(string, _ALL))

    def of_all(self, strings: Iterable[Iterable[tuple[int, int]]]) -> list[Operation]:
        """The operations that any of the strings may depend on. The strings stay as they are."""
        masks: dict[int, int] = {}
        for string in strings:
            for qubit, pauli in string:
                masks[qubit] = masks.get(qubit, _ALL) & _COMMUTES[pauli]
        return self._by_commutation({}, masks).operations

    def _by_commutation(self, paulis: dict[int, int], masks: dict[int, int]) -> LightCone:
        """`masks` has, for each qubit reached, the Paulis that all the kept operations commute with."""
        sign, kept = 1, []
        for number in self._walk_back(masks):
            operation = self._operations[number]
            qubits, image = operation.qubits, None
            held = [masks.get(qubit, _ALL) for qubit in qubits]
            if not any(held) and _ALL not in operation.commutes:  # the usual case, deep inside the cone
                kept.append(operation)
                continue
            if _commute(operation.commutes, held):
                present = tuple([paulis.get(qubit, 0) for qubit in qubits])
                if _commute(operation.commutes, [m & _COMMUTES[p] for m, p in zip(held, present, strict=True)]):
                    continue
                if len(qubits) <= 2 and not operation.controls and not operation.channel and max(present) <= AXIS:
                    image = _pauli_image(operation.matrix.tobytes(), present)
            if image:
                sign *= image[0]
                paulis.update(zip(qubits, image[1], strict=True))
            else:
                kept.append(operation)
            for qubit, mask, own in zip(qubits, held, operation.commutes, strict=True):
                masks[qubit] = mask if image else mask & own
        return LightCone(sign, {qubit: pauli for qubit, pauli in paulis.items() if pauli}, kept[::-1])

    def with_supports(self, present: dict[int, tuple[int, ...]]) -> Iterator[tuple[int, Supports, Supports]]:
        """Each operation of the cone, latest first: its number, and its supports after it and before it.

        `present` has the Paulis on the observable's qubits, and is updated to those at the start of the circuit.
        """
        for number in self._walk_back(present):
            operation = self._operations[number]
            after = tuple([present.get(qubit, _ONLY_IDENTITY) for qubit in operation.qubits])
            if set(after) != {_ONLY_IDENTITY}:
                if (number, after) not in self._preimages:
                    self._preimages[number, after] = _preimage(operation.as_channel().transfer, after)
                before = self._preimages[number, after]
                present.update(zip(operation.qubits, before, strict=True))
                yield number, after, before


def cone_of_sum(
    operations: Sequence[Operation], strings: Sequence[Iterable[tuple[int, int]]]
) -> tuple[list[Operation], float]:
    """The operations that any string may depend on, and about the largest share of them that one alone does."""
    cones = LightCones(operations)
    whole = cones.of_all(strings)
    if len(strings) == 1 or not whole:
        return whole, 1.0
    sample = strings[:: -(-len(strings) // _SAMPLED_STRINGS)]
    return whole, max(len(cones.of_all([string])) for string in sample) / len(whole)


def measured_cone(operations: Sequence[Operation], qubits: Iterable[int]) -> list[Operation]:
    """The operations that the outcomes of measuring these qubits may depend on."""
    return LightCones(operations).of_all([[(qubit, Z) for qubit in qubits]])


def region_cone(operations: Sequence[Operation], qubits: Iterable[int]) -> list[Operation]:
    """The operations that the density matrix of these qubits may depend on."""
    return LightCones(operations).of_all([(qubit, X), (qubit, Z)] for qubit in qubits)


def _commute(first: list[int], second: list[int]) -> bool:
    return all(a & b or _ALL in (a, b) for a, b in zip(first, second, strict=True))


@functools.lru_cache(maxsize=4096)
def _pauli_image(matrix_bytes: bytes, paulis: tuple[int, ...]) -> tuple[int, tuple[int, ...]] | None:
    """The sign and Paulis of G^dagger P G, if that is one Pauli string, as it always is for a Clifford gate."""
    weights = unitary_channel(matrix_bytes).transfer[sum(pauli << 2 * place for place, pauli in enumerate(paulis))]
    present = np.flatnonzero(np.abs(weights) > ROUNDING).tolist()
    if len(present) != 1:
        return None
    return round(weights[present[0]]), tuple([present[0] >> 2 * place & 3 for place in range(len(paulis))])


def _preimage(transfer: Array, after: Supports) -> Supports:
    rows = [0]
    for place, paulis in enumerate(after):
        rows = [row + (pauli << 2 * place) for row in rows for pauli in paulis]
    strings = np.flatnonzero(np.abs(transfer[rows]).max(axis=0) > ROUNDING / 10).tolist() or [0]
    return tuple(tuple(sorted({string >> 2 * place & 3 for string in strings})) for place in range(len(after)))
