"""The tensors that the gate-by-gate sampler takes its amplitudes from: shared by all shots, or with noise their own."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.engines.networks.transfer_matrices import split_tensor
from quenc_tn.engines.peps.edge_gates import MOST_TARGETS, edge_gates_of
from quenc_tn.engines.peps.evolution import MOST_NEIGHBOURS, Truncation, evolve
from quenc_tn.engines.peps.graph import Edge, Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.errors import BudgetError
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

_MOST_BYTES = 2**30
"""Past this, the amplitudes of many shots are out of reach in any case."""


class Leaf(NamedTuple):
    """The tensor of some qubits, with the legs (shot, their value, a bond for each edge). Shared, it has one shot."""

    qubits: list[int]
    edges: list[Edge]
    tensor: Array


class SharedTensors:
    """An ideal state, which is evolved once by the simple update. The sampler keeps the leaves of every stage."""

    def __init__(self, lattice: Lattice, truncation: Truncation) -> None:
        self.dtype, self.budget = lattice.dtype, min(truncation.budget, _MOST_BYTES)
        self._lattice, self._truncation = lattice, dataclasses.replace(truncation, budget=self.budget)
        self._kept_bytes = 0

    @property
    def graph(self) -> Graph:
        return self._lattice.graph

    def apply(self, gates: Sequence[Operation]) -> None:
        evolve(self._lattice, edge_gates_of(gates), self._truncation)

    def leaf(self, qubits: list[int]) -> Leaf:
        """The first qubit is the lowest bit of the value."""
        if len(qubits) > MOST_TARGETS:
            raise BudgetError(f"the gate on qubits {qubits} is too wide for exact shots from the PEPS")
        lattice, tensor, edges = self._lattice, np.ones(1, self.dtype), list[Edge]()
        for qubit in qubits:
            own = [edge_of(qubit, other) for other in lattice.legs[qubit]]
            shared = [edge for edge in own if edge in edges]
            summed = math.prod(len(lattice.weights[edge]) for edge in shared)
            check_size(3 * tensor.nbytes * lattice.tensors[qubit].size // summed**2, self.budget - self._kept_bytes)
            axes = [1 + own.index(edge) for edge in shared], [1 + edges.index(edge) for edge in shared]
            tensor = np.moveaxis(np.tensordot(lattice.plain(qubit), tensor, axes), 1 + len(own) - len(shared), 1)
            tensor = tensor.reshape(-1, *tensor.shape[2:])
            edges = [edge for edge in own + edges if edge not in shared]
            if len(edges) > MOST_NEIGHBOURS:
                raise BudgetError(f"qubits {qubits} have too many neighbours for exact shots from the PEPS")
        self._kept_bytes += 2 * tensor.nbytes
        return Leaf(qubits, edges, tensor[None])


class NoisyTensors:
    """A state for each shot. Nothing is cut, so each gate multiplies its edge's bond by its operator Schmidt rank.

    It takes any operation on one qubit, gates on two, and Pauli errors. With no shots it only follows the shapes,
    which is how a sampler is planned.
    """

    def __init__(self, num_qubits: int, dtype: np.dtype, shots: int = 0, budget: int = _MOST_BYTES) -> None:
        self.dtype, self.budget = dtype, min(budget, _MOST_BYTES)
        self._tensors = [np.tile(np.array([1, 0], dtype), (shots, 1))] * num_qubits
        self._edges: list[list[Edge]] = [[] for _ in range(num_qubits)]

    @property
    def graph(self) -> Graph:
        return Graph(len(self._edges), tuple(sorted({edge for own in self._edges for edge in own})))

    @property
    def shot_bytes(self) -> int:
        """With room for a copy."""
        return 2 * self.dtype.itemsize * sum(math.prod(tensor.shape[1:]) for tensor in self._tensors)

    def leaf(self, qubits: list[int]) -> Leaf:
        (qubit,) = qubits
        return Leaf(qubits, list(self._edges[qubit]), self._tensors[qubit])

    def apply(self, operations: Sequence[Operation], picks: Sequence[Array] = ()) -> None:
        """`picks` has, for each operation, the Kraus operator that each shot took. With no shots it is left out."""
        for number, operation in enumerate(operations):
            qubits, channel = operation.qubits, operation.channel
            if len(qubits) == 2 and not channel:
                self._apply_pair(operation)
            elif picks and len(qubits) == 1:
                kraus = channel.kraus if channel else operation.matrix[None]
                self._multiply(qubits[0], kraus / np.linalg.norm(kraus, 2, axis=(1, 2), keepdims=True), picks[number])
            elif picks and channel and channel.pauli_chances is not None:
                strings = np.flatnonzero(channel.pauli_chances)[picks[number]]
                for place, qubit in enumerate(qubits):
                    self._multiply(qubit, PAULIS, strings >> 2 * place & 3)

    def _multiply(self, qubit: int, matrices: Array, picks: Array) -> None:
        tensor = self._tensors[qubit]
        product = matrices.astype(self.dtype)[picks] @ tensor.reshape(len(tensor), 2, -1)
        self._tensors[qubit] = product.reshape(tensor.shape)

    def _apply_pair(self, gate: Operation) -> None:
        edge = edge_of(*gate.qubits)
        for qubit, half in zip(gate.qubits, _halves(gate.matrix.tobytes()), strict=True):
            tensor, edges = self._tensors[qubit], self._edges[qubit]
            if edge not in edges and len(half) > 1:
                tensor = tensor[..., None]
                edges.append(edge)
            if len(edges) > MOST_NEIGHBOURS:
                raise BudgetError("the circuit's graph is too dense for the PEPS")
            shots, _, *bonds = tensor.shape
            check_size(2 * len(half) * math.prod(bonds) * self.dtype.itemsize, self.budget)
            grown = half.reshape(-1, 2).astype(self.dtype) @ tensor.reshape(shots, 2, math.prod(bonds))
            if edge in edges:
                axis = edges.index(edge)
                grown = np.moveaxis(grown.reshape(shots, len(half), 2, *bonds), 1, 2 + axis)
                bonds[axis] *= len(half)
            self._tensors[qubit] = grown.reshape(shots, 2, *bonds)


@functools.lru_cache(maxsize=256)
def _halves(matrix_bytes: bytes) -> tuple[Array, Array]:
    """A two-qubit gate as a factor on each qubit, with the legs (bond, out, in)."""
    first, second = split_tensor(np.frombuffer(matrix_bytes, complex).reshape(2, 2, 2, 2).transpose(1, 3, 0, 2), 2)
    return np.moveaxis(first, -1, 0), second


def check_size(needed: int, budget: int) -> None:
    if needed > budget:
        raise BudgetError("the tensors for exact shots from the PEPS are too large for memory")
