"""The expectation value, in a PEPS, of an operator that was evolved backwards.

The operator's bonds form a tree, so one message along each of its edges, from the leaves in, gives the value that
belief propagation would. A message has the legs (ket, operator, bra).
"""

import dataclasses
import math
from collections.abc import Hashable

import numpy as np
import opt_einsum

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.contraction.network import Network
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.operators.overlaps import with_real_bonds
from quenc_tn.engines.peps.graph import Edge, Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.region_networks import doubled_site
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_SLICED_BYTES = 2**29
"""A budget that makes slices small enough for the cache, and many enough for all cores."""


def operator_expectation(state: Lattice, operator: Lattice, contraction: ContractionOptions) -> float:
    """The state must be in gauge."""
    search, budget = Search(opt_einsum.paths.auto_hq), min(contraction.budget, _SLICED_BYTES)
    contraction = dataclasses.replace(contraction, search=search, budget=budget)
    support = {site for site, tensor in enumerate(operator.tensors) if np.abs(tensor[1:]).max() > ROUNDING}
    tree = _tree(state, operator, support)
    value, messages = 1.0, dict[int, tuple[Array, list[Hashable]]]()
    for part in tree.components:
        if len(part) == 1 and part[0] not in support:
            value *= operator.tensors[part[0]].flat[0]
            continue
        for site in reversed(part):
            incoming = [messages.pop(other) for other in tree.neighbours[site] if other in messages]
            network, output = _site_network(state, operator, site, tree.neighbours[site], incoming)
            ((mantissa, exponent),) = ContractionJob([network], contraction).run()
            value *= math.exp(exponent[0])
            messages[site] = mantissa[0], output
        value *= float(messages.pop(part[0])[0].real)
    return float(value)


def _tree(state: Lattice, operator: Lattice, support: set[int]) -> Graph:
    """The operator's edges, with short paths through the state between its separate parts."""
    own, graph = operator.entangled_graph, state.entangled_graph
    edges: list[Edge] = list(own.edges)
    parts = {site: part for part in own.components if len(part) > 1 or part[0] in support for site in part}
    while parts:
        reached = list(parts[min(parts)])
        while True:
            parts = {site: part for site, part in parts.items() if site not in reached}
            path = graph.path(reached, parts) if parts else []
            if not path:
                break
            edges += map(edge_of, path, path[1:])
            reached += [*path[1:-1], *parts[path[0]]]
    return Graph(graph.num_qubits, tuple(edges))


def _site_network(
    state: Lattice, operator: Lattice, site: int, neighbours: list[int], incoming: list[tuple[Array, list[Hashable]]]
) -> tuple[Network, list[Hashable]]:
    ket, kets, bras = doubled_site(state, site, neighbours)
    coefficients, bonded = with_real_bonds(operator, site)
    matrices = np.tensordot(PAULIS, coefficients, (0, 0))
    is_real = np.isrealobj(ket) and np.abs(matrices.imag).max() <= ROUNDING
    matrices = state.typed(matrices) if is_real else matrices.astype(np.result_type(ket, np.complex64))
    arrays = [matrices, ket, ket.conj(), *[array for array, _ in incoming]]
    inputs: list[list[Hashable]] = [["out", "in", *[("operator", edge_of(site, other)) for other in bonded]]]
    inputs += [["in", *kets], ["out", *bras], *[legs for _, legs in incoming]]
    every = [leg for legs in inputs for leg in legs]
    output = [leg for leg in every if every.count(leg) == 1]
    return Network.of([array[None] for array in arrays], inputs, output), output
