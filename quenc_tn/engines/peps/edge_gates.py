"""Gates as maps on the two ends of an edge, which is all that a lattice can apply."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.passes.diagonal_form import DIAGONAL, with_diagonal_pairs
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

MOST_TARGETS = 8


class EdgeGate(NamedTuple):
    """A map on two sites.

    Attributes:
        tensor: has the legs (first out, second out, first in, second in); or (first, second), if it is diagonal.
        is_final: false inside a wide gate, where the bond is not capped.
        before: a map on each site that goes first, if any.
    """

    first: int
    second: int
    tensor: Array
    is_final: bool = True
    before: tuple[Array | None, Array | None] = (None, None)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tensor.shape if self.tensor.ndim == 4 else 2 * self.tensor.shape

    @property
    def growth(self) -> int:
        """The most that the gate can multiply its bond by."""
        first_out, second_out, first_in, second_in = self.shape
        return first_in if self.tensor.ndim == 2 else min(first_in * first_out, second_in * second_out)

    def mirrored(self) -> "EdgeGate":
        """The same map, with the sites named in the other order."""
        tensor = self.tensor.transpose(1, 0, 3, 2) if self.tensor.ndim == 4 else self.tensor.T
        return EdgeGate(self.second, self.first, tensor, self.is_final, (self.before[1], self.before[0]))

    def dense(self) -> Array:
        """The whole map, with four legs."""
        tensor = self.tensor if self.tensor.ndim == 4 else np.diag(self.tensor.ravel()).reshape(self.shape)
        if self.before[0] is not None:
            tensor = self.before[0].T @ tensor
        if self.before[1] is not None:
            tensor = tensor @ self.before[1]
        return tensor


class EdgeGates(NamedTuple):
    """Maps on edges in order, and then a map on each of some single sites."""

    pairs: list[EdgeGate]
    singles: dict[int, Array]


def edge_gates_of(operations: Iterable[Operation]) -> EdgeGates:
    """A one-qubit gate joins the next gate on an edge of its qubit."""
    pairs: list[EdgeGate] = []
    singles: dict[int, Array] = {}
    for operation in with_diagonal_pairs(operations):
        if len(operation.qubits) == 1:
            singles[operation.qubits[0]] = operation.matrix
        elif operation.sources == DIAGONAL and not operation.controls:
            low, high = operation.qubits
            before = singles.pop(high, None), singles.pop(low, None)
            pairs.append(EdgeGate(high, low, operation.matrix.diagonal().reshape(2, 2), before=before))
        else:
            for gate in _along_operands(operation):
                joined = gate._replace(before=(singles.pop(gate.first, None), singles.pop(gate.second, None)))
                pairs.append(gate._replace(tensor=joined.dense()))
    return EdgeGates(pairs, singles)


def _along_operands(operation: Operation) -> list[EdgeGate]:
    """A wide gate travels along its operands, acts on the last, and travels back.

    Each control hands on one bit, which says whether all controls so far hold. Each target hands on its own leg.
    A site's leg is then (what it was handed, its own qubit).
    """
    qubits, controls, matrix = operation.qubits, operation.controls, operation.matrix
    count = len(qubits) - len(controls)
    if len(qubits) == count == 2:
        return [EdgeGate(qubits[1], qubits[0], matrix.reshape(2, 2, 2, 2))]
    reversal = [*range(count)][::-1]
    gate = matrix.reshape([2] * 2 * count).transpose(reversal + [count + axis for axis in reversal])
    acting = np.eye(len(matrix) * (2 if controls else 1), dtype=complex)
    acting[-len(matrix) :, -len(matrix) :] = gate.reshape(matrix.shape)
    there = [
        EdgeGate(first, second, tensor, is_final=False)
        for (first, second), tensor in zip(itertools.pairwise(qubits), _handovers(controls), strict=False)
    ]
    back = [EdgeGate(gate.first, gate.second, gate.tensor.transpose(2, 3, 0, 1)) for gate in reversed(there)]
    applied = np.einsum("abcd,de,cefg->abfg", back[0].tensor, acting, there[-1].tensor, optimize=True)
    return [*there[:-1], back[0]._replace(tensor=applied), *back[1:]]


def _handovers(controls: Sequence[int]) -> Iterator[Array]:
    size = 2
    for value in controls:
        tensor = np.zeros((size, 2, 2, size, 2))
        for held in range(size):
            tensor[held, int(held == size - 2 + value), :, held, :] = np.eye(2)
        yield tensor.reshape(size, 4, size, 2)
        size = 4
    while True:
        yield np.eye(2 * size).reshape(1, 2 * size, size, 2)
        size *= 2


def parallel_groups(edge_gates: Sequence[EdgeGate]) -> list[list[EdgeGate]]:
    """Groups in which no two gates share a site. Each site keeps the order of its own gates."""
    layers: list[list[EdgeGate]] = []
    reached: dict[int, int] = {}
    for gate in edge_gates:
        layer = max(reached.get(gate.first, 0), reached.get(gate.second, 0))
        if layer == len(layers):
            layers.append([])
        layers[layer].append(gate)
        reached[gate.first] = reached[gate.second] = layer + 1
    return layers
