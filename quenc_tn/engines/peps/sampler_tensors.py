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

_ALL = slice(None)
_MATRIX_UNITS = np.eye(4).reshape(4, 2, 2)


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

    It takes any operation on up to two qubits, and Pauli errors. With no shots it only follows the shapes, which is how
    a sampler is planned.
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

    def leaf(self, qubits: list[int], shots: Array | slice = _ALL) -> Leaf:
        if len(qubits) == 1:
            return Leaf(qubits, list(self._edges[qubits[0]]), self._tensors[qubits[0]][shots])
        edge, matrices, edges, bonds = edge_of(*qubits), [], [], list[int]()
        for qubit in reversed(qubits):
            tensor, own = self._tensors[qubit][shots], self._edges[qubit]
            tensor = np.moveaxis(tensor, 2 + own.index(edge), -1) if edge in own else tensor[..., None]
            matrices.append(tensor.reshape(len(tensor), 2, math.prod(tensor.shape[2:-1]), tensor.shape[-1]))
            edges += [other for other in own if other != edge]
            bonds += tensor.shape[2:-1]
        if len(edges) > MOST_NEIGHBOURS:
            raise BudgetError("the circuit's graph is too dense for the PEPS")
        check_size(4 * math.prod(bonds) * self.dtype.itemsize, self.budget)
        high, low = matrices
        return Leaf(qubits, edges, (high[:, :, None] @ low.mT[:, None]).reshape(len(low), 4, *bonds))

    def apply(self, operations: Sequence[Operation], picks: Sequence[Array] = ()) -> None:
        """`picks` has, for each operation, the Kraus operator that each shot took. With no shots it is left out."""
        for number, operation in enumerate(operations):
            qubits, channel = operation.qubits, operation.channel
            if len(qubits) == 2 and not channel:
                self._apply_pair(qubits, _halves(operation.matrix.tobytes()))
            elif len(qubits) == 2 and channel and channel.pauli_chances is None:
                blocks = _scaled(channel.kraus).reshape(-1, 2, 2, 2, 2).transpose(0, 2, 4, 1, 3).reshape(-1, 4, 2, 2)
                self._apply_pair(qubits, (_MATRIX_UNITS, blocks[picks[number] if picks else 0]))
            elif picks and len(qubits) == 1:
                self._multiply(qubits[0], _scaled(channel.kraus if channel else operation.matrix[None]), picks[number])
            elif picks and channel and channel.pauli_chances is not None:
                strings = np.flatnonzero(channel.pauli_chances)[picks[number]]
                for place, qubit in enumerate(qubits):
                    self._multiply(qubit, PAULIS, strings >> 2 * place & 3)

    def _multiply(self, qubit: int, matrices: Array, picks: Array) -> None:
        tensor = self._tensors[qubit]
        product = matrices.astype(self.dtype)[picks] @ tensor.reshape(len(tensor), 2, -1)
        self._tensors[qubit] = product.reshape(tensor.shape)

    def _apply_pair(self, qubits: list[int], halves: tuple[Array, Array]) -> None:
        """A half may have a first leg for the shot."""
        edge = edge_of(*qubits)
        for qubit, half in zip(qubits, halves, strict=True):
            tensor, edges, rank = self._tensors[qubit], self._edges[qubit], half.shape[-3]
            if edge not in edges and rank > 1:
                tensor = tensor[..., None]
                edges.append(edge)
            if len(edges) > MOST_NEIGHBOURS:
                raise BudgetError("the circuit's graph is too dense for the PEPS")
            shots, _, *bonds = tensor.shape
            check_size(2 * rank * math.prod(bonds) * self.dtype.itemsize, self.budget)
            grown = half.reshape(-1, 2 * rank, 2).astype(self.dtype) @ tensor.reshape(shots, 2, math.prod(bonds))
            if edge in edges:
                axis = edges.index(edge)
                grown = np.moveaxis(grown.reshape(shots, rank, 2, *bonds), 1, 2 + axis)
                bonds[axis] *= rank
            self._tensors[qubit] = grown.reshape(shots, 2, *bonds)


def _scaled(kraus: Array) -> Array:
    return kraus * (math.sqrt(kraus.shape[1]) / np.linalg.norm(kraus, axis=(1, 2), keepdims=True))


@functools.lru_cache(maxsize=256)
def _halves(matrix_bytes: bytes) -> tuple[Array, Array]:
    """A two-qubit gate as a factor on each qubit, with the legs (bond, out, in)."""
    first, second = split_tensor(np.frombuffer(matrix_bytes, complex).reshape(2, 2, 2, 2).transpose(1, 3, 0, 2), 2)
    return np.moveaxis(first, -1, 0), second


def check_size(needed: int, budget: int) -> None:
    if needed > budget:
        raise BudgetError("the tensors for exact shots from the PEPS are too large for memory")
