"""The inner product of two lattices in the Pauli basis, which is Tr(A B) / 2^n: exactly, or by belief propagation."""

import math
from collections.abc import Hashable

import numpy as np

from quenc_tn.contraction.network import Network
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.graph import Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.support.types import Array

_MOST_SWEEPS, _SETTLED = 30, 1e-6


def exact_overlap(first: Lattice, second: Lattice, contraction: ContractionOptions) -> float:
    """Raises `BudgetError` where the options do not pay for it."""
    arrays: list[Array] = []
    inputs: list[list[Hashable]] = []
    for site in range(len(first.tensors)):
        pair = [(side, *with_real_bonds(lattice, site)) for side, lattice in enumerate((first, second))]
        legs: list[list[Hashable]] = [[(side, edge_of(site, other)) for other in bonded] for side, _, bonded in pair]
        if all(legs):
            arrays += [tensor for _, tensor, _ in pair]
            inputs += [[site, *own] for own in legs]
        else:
            arrays.append(np.tensordot(pair[0][1], pair[1][1], (0, 0)))
            inputs.append(legs[0] + legs[1])
    dtype = np.result_type(first.dtype, second.dtype)
    network = Network.of([array[None].astype(dtype) for array in arrays], inputs, [])
    ((mantissa, exponent),) = ContractionJob([network], contraction).run()
    return float(mantissa[0]) and float(mantissa[0]) * math.exp(exponent[0] + first.log_scale + second.log_scale)


def with_real_bonds(lattice: Lattice, site: int) -> tuple[Array, list[int]]:
    """A site's tensor without its bonds of size 1, and the neighbours that are left."""
    bonded = [other for other in lattice.legs[site] if lattice.bond(site, other) > 1]
    return lattice.plain(site).reshape(4, *[lattice.bond(site, other) for other in bonded]), bonded


def propagated_overlap(first: Lattice, second: Lattice) -> float:
    """It is exact on a tree, and not a number where the messages vanish or do not settle."""
    edges = {*first.entangled_graph.edges, *second.entangled_graph.edges}
    messages = _Messages(Graph(len(first.tensors), tuple(sorted(edges))), first, second)
    order, value = [site for part in messages.graph.components for site in part], math.nan
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SWEEPS):
            order.reverse()
            for site in order:
                check_stop()
                messages.send_from(site)
            earlier, value = value, messages.value(first.log_scale + second.log_scale)
            if abs(value - earlier) <= max(_SETTLED, 100 * np.finfo(first.dtype).eps) * abs(value):
                return value
    return math.nan


class _Messages:
    """A matrix for each direction of each edge, with the first lattice's bond as its rows."""

    def __init__(self, graph: Graph, first: Lattice, second: Lattice) -> None:
        self.graph, self._tensors = graph, [self._aligned(graph, lattice) for lattice in (first, second)]
        self._sent = {
            (site, other): np.eye(first.bond(site, other), second.bond(site, other), dtype=first.dtype) + 0.1
            for site, others in enumerate(graph.neighbours)
            for other in others
        }

    @staticmethod
    def _aligned(graph: Graph, lattice: Lattice) -> list[Array]:
        tensors = []
        for site, others in enumerate(graph.neighbours):
            tensor, bonded = with_real_bonds(lattice, site)
            tensor = tensor.transpose(0, *[1 + bonded.index(other) for other in others if other in bonded])
            tensors.append(tensor.reshape(4, *[lattice.bond(site, other) for other in others]))
        return tensors

    def send_from(self, site: int) -> None:
        for other in self.graph.neighbours[site]:
            message = self._contracted(site, other)
            self._sent[site, other] = message / np.linalg.norm(message)

    def value(self, log_scale: float) -> float:
        sites = [self._contracted(site, None) for site in range(self.graph.num_qubits)]
        edges = [1 / np.vdot(self._sent[a, b], self._sent[b, a]) for a, b in self.graph.edges]
        factors = np.array(sites + edges, float)
        return float(np.sign(factors).prod() * np.exp(np.log(np.abs(factors)).sum() + log_scale))

    def _contracted(self, site: int, open_to: int | None) -> Array:
        tensor, closed = self._tensors[0][site], [0]
        for axis, other in enumerate(self.graph.neighbours[site], 1):
            if other != open_to:
                tensor = np.moveaxis(np.tensordot(tensor, self._sent[other, site], (axis, 0)), -1, axis)
                closed.append(axis)
        return np.tensordot(tensor, self._tensors[1][site], (closed, closed))
