"""The light cone of a Pauli string in a noisy circuit, as a network whose legs have only the Paulis that can occur."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.contraction.network import Network
from quenc_tn.engines.networks.transfer_matrices import PAULI_WEIGHTS, ZERO_STATE, split_tensor
from quenc_tn.engines.questions import PauliString
from quenc_tn.passes.light_cones import LightCones, Supports
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

_Tensors = list[tuple[Array, list[Any]]]


class NoisyConeNetworks:
    def __init__(self, operations: Sequence[Operation], real_type: Any) -> None:
        self._operations, self._cones, self._real_type = operations, LightCones(operations), real_type
        self._factors: dict[tuple[int, Supports], _Tensors] = {}

    def network(self, string: PauliString) -> Network:
        tensors: _Tensors = []
        present, wires = dict[int, tuple[int, ...]](), dict[int, Any]()
        for qubit, pauli in string:
            present[qubit], wires[qubit] = tuple(np.flatnonzero(PAULI_WEIGHTS[pauli]).tolist()), qubit
            tensors.append((PAULI_WEIGHTS[pauli, present[qubit]], [qubit]))
        for number, after, before in self._cones.with_supports(present):
            operation = self._operations[number]
            if (number, after) not in self._factors:
                self._factors[number, after] = _restricted(operation.as_channel().transfer, after, before)
            for array, legs in self._factors[number, after]:
                named = [(number, leg) if leg % 2 else wires.get(operation.qubits[leg // 2]) for leg in legs]
                tensors.append((array, named))
            wires.update({qubit: (number, 2 * operand + 1) for operand, qubit in enumerate(operation.qubits)})
        tensors += [(ZERO_STATE[list(paulis)], [wires[qubit]]) for qubit, paulis in present.items()]
        return self._packed(tensors)

    def _packed(self, tensors: _Tensors) -> Network:
        """Legs of size 1 are dropped, and tensors with none are multiplied into one."""
        arrays, inputs, factor = [], [], 1.0
        for array, legs in tensors:
            if array.size == 1:
                factor *= array.item()
            else:
                arrays.append(array.squeeze().astype(self._real_type)[None])
                inputs.append(list(itertools.compress(legs, [size > 1 for size in array.shape])))
        return Network.of([*arrays, np.full(1, factor, self._real_type)], [*inputs, []], [])


def _restricted(transfer: Array, after: Supports, before: Supports) -> _Tensors:
    """A transfer matrix between some Paulis, as one tensor, or two if that is smaller.

    Their legs are numbered: 2 k after operand k, 2 k + 1 before it, and -1 between the two.
    """
    width = len(after)
    axes = [side + width - 1 - operand for operand in range(width) for side in (0, width)]
    tensor = transfer.reshape([4] * 2 * width).transpose(axes)
    for axis, paulis in enumerate(itertools.chain.from_iterable(zip(after, before, strict=True))):
        tensor = tensor.take(paulis, axis)
    if width == 2:
        first, second = split_tensor(tensor, 2)
        if 2 * len(second) < min(first.size, second.size) // len(second) + 1:
            return [(first, [0, 1, -1]), (second, [-1, 2, 3])]
    return [(tensor, list(range(2 * width)))]
