"""The light cone of a Pauli string in the doubled network.

Walking back from the string, each wire keeps only the Paulis that can be present on it. One with just the identity is
outside the cone. So a layer of CZ gates, with their errors, widens the cone by one step in any order.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.contraction.network import Network
from quenc_tn.engines.networks.transfer_matrices import PAULI_WEIGHTS, ZERO_STATE, Transfer, split_tensor
from quenc_tn.engines.questions import PauliString
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_Paulis = tuple[int, ...]
_IDENTITY: _Paulis = (0,)


class _Cut(NamedTuple):
    """A transfer matrix for some Paulis after it, and the Paulis that those come from.

    Its factors have legs by number: 2 k after operand k, 2 k + 1 before it, and -1 between the two factors.
    """

    sources: list[_Paulis]
    factors: list[tuple[Array, list[int]]]


class NoisyConeNetworks:
    def __init__(self, transfers: Sequence[Transfer], real_type: Any) -> None:
        self._transfers, self._real_type = transfers, real_type
        self._cuts: dict[tuple[int, tuple[_Paulis, ...]], _Cut] = {}
        self._on_qubit: dict[int, list[int]] = defaultdict(list)
        for number, transfer in enumerate(transfers):
            for qubit in transfer.qubits:
                self._on_qubit[qubit].append(number)

    def network(self, string: PauliString) -> Network:
        tensors: list[tuple[Array, list[Any]]] = [(np.ones(()), [])]
        present, wires = dict[int, _Paulis](), dict[int, Any]()
        for qubit, pauli in string:
            present[qubit], wires[qubit] = tuple(np.flatnonzero(PAULI_WEIGHTS[pauli]).tolist()), qubit
            tensors.append((PAULI_WEIGHTS[pauli, present[qubit]], [qubit]))
        queue, current = sorted(-number for qubit in present for number in self._on_qubit[qubit]), -1
        while queue:
            number = -heapq.heappop(queue)
            qubits = self._transfers[number].qubits
            after = tuple([present.get(qubit, _IDENTITY) for qubit in qubits])
            if number == current or set(after) == {_IDENTITY}:
                continue
            current, cut = number, self._cut(number, after)
            for array, legs in cut.factors:
                tensors.append((array, [(number, leg) if leg % 2 else wires.get(qubits[leg // 2]) for leg in legs]))
            for operand, qubit in enumerate(qubits):
                for earlier in [] if qubit in present else self._on_qubit[qubit]:
                    if earlier < number:
                        heapq.heappush(queue, -earlier)
                present[qubit], wires[qubit] = cut.sources[operand], (number, 2 * operand + 1)
        tensors += [(ZERO_STATE[list(paulis)], [wires[qubit]]) for qubit, paulis in present.items()]
        return self._packed(tensors)

    def _cut(self, number: int, after: tuple[_Paulis, ...]) -> _Cut:
        if (number, after) not in self._cuts:
            self._cuts[number, after] = _cut(self._transfers[number].matrix, after)
        return self._cuts[number, after]

    def _packed(self, tensors: list[tuple[Array, list[Any]]]) -> Network:
        """Legs of size 1 are dropped, and tensors with none are multiplied into one."""
        arrays, inputs, factor = [], [], 1.0
        for array, legs in tensors:
            if array.size == 1:
                factor *= array.item()
            else:
                arrays.append(array.squeeze().astype(self._real_type)[None])
                inputs.append(list(itertools.compress(legs, [size > 1 for size in array.shape])))
        return Network.of([*arrays, np.full(1, factor, self._real_type)], [*inputs, []], [])


def _cut(matrix: Array, after: tuple[_Paulis, ...]) -> _Cut:
    width = len(after)
    axes = [side + width - 1 - operand for operand in range(width) for side in (0, width)]
    tensor, sources = matrix.reshape([4] * 2 * width).transpose(axes), []
    for operand, paulis in enumerate(after):
        tensor = tensor.take(paulis, 2 * operand)
    for axis in range(1, 2 * width, 2):
        largest = np.abs(np.moveaxis(tensor, axis, 0)).reshape(4, -1).max(axis=1)
        sources.append(tuple(np.flatnonzero(largest > ROUNDING / 10).tolist()) or _IDENTITY)
        tensor = tensor.take(sources[-1], axis)
    if width == 2:
        first, second = split_tensor(tensor, 2)
        if 2 * len(second) < min(first.size, second.size) // len(second) + 1:
            return _Cut(sources, [(first, [0, 1, -1]), (second, [-1, 2, 3])])
    return _Cut(sources, [(tensor, list(range(2 * width)))])
