"""The working form of a state or an operator: one tensor a site, and one vector of weights an edge.

    --[site a]--(1 / weights)--[site b]--          a site's legs: (physical, one for each neighbour)
         |                        |

Each tensor holds the weights of all its edges, so an edge divides by them once. In the gauge of belief propagation,
which unitary gates keep, each tensor has norm 1 and stands for the whole state as seen from its site, and on a tree
the weights are Schmidt values. On a short loop, though, a weight of 1e-12 can stand for an amplitude of 1e-6. So a
lattice with loops that must be exact is not weighted: its weights are all 1, and it is gauged only when asked.

A tensor is replaced, never changed in place, so lattices can share tensors.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from quenc_tn.engines.peps.edge_gates import EdgeGate
from quenc_tn.engines.peps.graph import Edge, Graph, edge_of
from quenc_tn.engines.peps.simple_update import TruncationRule, Updated, simple_update
from quenc_tn.support.types import Array


@dataclass
class Lattice:
    """`legs[site]` lists the neighbours in the order of the tensor's bonds. An edge that no gate has used has no leg.

    Attributes:
        discarded: the squared weights dropped at each edge, as shares of the whole.
        log_fidelity: the sum of the logarithms of the shares kept.
        capped: the edges that `max_bond` has cut.
        log_scale: the logarithm of the factor that updates have taken out of the tensors. A state has no use for it.
    """

    tensors: list[Array]
    legs: list[list[int]]
    weights: dict[Edge, Array] = field(default_factory=dict)
    discarded: dict[Edge, float] = field(default_factory=lambda: defaultdict(float))
    log_fidelity: float = 0.0
    capped: set[Edge] = field(default_factory=set)
    is_weighted: bool = True
    log_scale: float = 0.0

    @classmethod
    def product(cls, vectors: Sequence[Array]) -> "Lattice":
        return cls(list(vectors), [[] for _ in vectors])

    @classmethod
    def zeros(cls, num_qubits: int, dtype: np.dtype, *, is_weighted: bool = True) -> "Lattice":
        return replace(cls.product([np.array([1, 0], dtype)] * num_qubits), is_weighted=is_weighted)

    @property
    def dtype(self) -> np.dtype:
        return self.tensors[0].dtype

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)

    @property
    def largest_bond(self) -> int:
        return max(map(len, self.weights.values()), default=1)

    @property
    def graph(self) -> Graph:
        """The edges that have a leg."""
        return Graph(len(self.tensors), tuple(sorted(self.weights)))

    @property
    def entangled_graph(self) -> Graph:
        """The edges whose bond is above 1."""
        return Graph(len(self.tensors), tuple(sorted(edge for edge, each in self.weights.items() if len(each) > 1)))

    def bond(self, first: int, second: int) -> int:
        return len(self.weights.get(edge_of(first, second), (1,)))

    def copy(self) -> "Lattice":
        return replace(
            self,
            tensors=list(self.tensors),
            legs=list(self.legs),
            weights=dict(self.weights),
            discarded=defaultdict(float, self.discarded),
            capped=set(self.capped),
        )

    def astype(self, dtype: np.dtype) -> "Lattice":
        copy, real = self.copy(), np.finfo(dtype).dtype
        copy.tensors = [tensor.astype(dtype, copy=False) for tensor in self.tensors]
        copy.weights = {edge: weights.astype(real, copy=False) for edge, weights in self.weights.items()}
        return copy

    def typed(self, array: Array) -> Array:
        """A gate in the lattice's number type."""
        return (array if self.dtype.kind == "c" else array.real).astype(self.dtype, copy=False)

    def apply_single(self, site: int, matrix: Array) -> None:
        self.tensors[site] = self._mapped(self.tensors[site], matrix)

    def _mapped(self, tensor: Array, matrix: Array | None) -> Array:
        if matrix is None:
            return tensor
        return (self.typed(matrix) @ tensor.reshape(len(tensor), -1)).reshape(-1, *tensor.shape[1:])

    def updated(self, batch: Sequence[EdgeGate], rule: TruncationRule) -> list[Updated]:
        """What gates of one shape would give. Nothing changes, so batches on distinct sites can run side by side."""
        if not batch[0].is_final:
            rule = rule._replace(max_bond=None)
        return simple_update(*self.ends(batch), self.typed(np.array([gate.tensor for gate in batch])), rule)

    def ends(self, batch: Sequence[EdgeGate]) -> tuple[Array, Array, Array]:
        """The first and the second tensors as (batch, physical, the edge's bond, all other bonds), and the weights."""
        first = self._stacked([(gate.first, gate.second, gate.before[0]) for gate in batch])
        second = self._stacked([(gate.second, gate.first, gate.before[1]) for gate in batch])
        unit = np.ones(1, first.real.dtype)
        return first, second, np.array([self.weights.get(edge_of(gate.first, gate.second), unit) for gate in batch])

    def _stacked(self, ends: list[tuple[int, int, Array | None]]) -> Array:
        site, neighbour, _ = ends[0]
        tensor, bond = self.tensors[site], self.bond(site, neighbour)
        stack = np.empty((len(ends), len(tensor), bond, tensor[0].size // bond), tensor.dtype)
        for member, (site, neighbour, matrix) in zip(stack, ends, strict=True):
            tensor, legs = self._mapped(self.tensors[site], matrix), self.legs[site]
            if neighbour in legs:
                axis = 1 + legs.index(neighbour)
                tensor = tensor.transpose(0, axis, *range(1, axis), *range(axis + 1, tensor.ndim))
            member.reshape(tensor.shape)[:] = tensor
        return stack

    def accept(self, gate: EdgeGate, result: Updated) -> None:
        self.replace_edge(gate, result)
        edge = edge_of(gate.first, gate.second)
        self.discarded[edge] += result.discarded
        self.log_fidelity += math.log1p(-result.discarded)
        if result.is_capped:
            self.capped.add(edge)

    def replace_edge(self, gate: EdgeGate, result: Updated) -> None:
        self._put(gate.first, gate.second, result.first)
        self._put(gate.second, gate.first, result.second)
        self.weights[edge_of(gate.first, gate.second)] = result.weights
        self.log_scale -= math.log(result.scale)

    def _put(self, site: int, neighbour: int, facing: Array) -> None:
        """Replace a tensor by one with the legs (physical, bond, other bonds). The bond stays in front."""
        others = dict(zip(self.legs[site], self.tensors[site].shape[1:], strict=True))
        others.pop(neighbour, None)
        if facing.base is not None and facing.base.size > facing.size:
            facing = facing.copy()  # a view would keep its whole batch alive
        self.tensors[site] = facing.reshape(*facing.shape[:2], *others.values())
        self.legs[site] = [neighbour, *others]

    def scaled(self, site: int, powers: dict[int, float]) -> Array:
        """The tensor, with the bond to each of some neighbours multiplied by a power of its weights."""
        tensor = self.tensors[site]
        for axis, neighbour in enumerate(self.legs[site], 1):
            if powers.get(neighbour):
                factors = self.weights[edge_of(site, neighbour)] ** powers[neighbour]
                tensor = tensor * factors.reshape(-1, *[1] * (tensor.ndim - axis - 1))
        return tensor

    def plain(self, site: int) -> Array:
        """The site's tensor in a network with nothing on the edges."""
        return self.scaled(site, dict.fromkeys(self.legs[site], -0.5))
