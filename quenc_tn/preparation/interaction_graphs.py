"""Whether a Hamiltonian or a circuit lies on a chain, or on a device's kind of lattice."""

from typing import Any

import numpy as np
import rustworkx
from qiskit import QuantumCircuit

from quenc_tn.circuits.ansatz.recognition import edges_of
from quenc_tn.circuits.paulis import Observable, pauli_rows, weights_of
from quenc_tn.hardware.placement import on_device, used_qubits

_MOST_DEGREE, _FEW_QUBITS = 4, 10


def lattice_edges(hamiltonian: Observable, backend: Any) -> list[tuple[int, int]]:
    """Those of its pair terms, if they form a sparse graph with no triangle that is no chain, and fit the device.

    A few qubits have a good MPS in any order, and with it a known fidelity.
    """
    graph, has_only_pairs = _graph(hamiltonian)
    if not has_only_pairs or _is_chain(graph) or graph.num_nodes() <= _FEW_QUBITS:
        return []
    if max(map(graph.degree, graph.node_indices())) > _MOST_DEGREE or rustworkx.transitivity(graph):
        return []
    edges = sorted(graph.edge_list())
    layer = QuantumCircuit(hamiltonian.num_qubits)
    layer.cz(*zip(*edges, strict=True))
    return [] if backend is not None and on_device(layer, backend).swaps else edges


def chain_order(target: Observable | QuantumCircuit) -> list[int]:
    """The qubits that it acts on: along its pairs if those form a chain, and otherwise by number."""
    graph, has_only_pairs = _graph(target)
    if not has_only_pairs or not _is_chain(graph):
        return list(graph.node_indices())
    order: list[int] = []
    for part in sorted(rustworkx.connected_components(graph), key=min):
        end = min(qubit for qubit in part if graph.degree(qubit) < 2)
        order += [end, *(qubit for _, qubit in rustworkx.dfs_edges(graph, end))]
    return order or [0]


def _graph(target: Observable | QuantumCircuit) -> tuple[Any, bool]:
    """That of its terms or gates on two qubits, with no idle qubit; and whether none has more."""
    if isinstance(target, QuantumCircuit):
        qubits, pairs = used_qubits(target), edges_of(target)
        widest = max((len(each.qubits) for each in target.data if each.name != "barrier"), default=0)
    else:
        acts = pauli_rows(target)[weights_of(target) != 0] != 0
        qubits, widest = np.flatnonzero(acts.any(axis=0)).tolist(), acts.sum(axis=1).max(initial=0)
        ends = np.nonzero(acts[acts.sum(axis=1) == 2])[1].tolist()
        pairs = list(zip(ends[::2], ends[1::2], strict=True))
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(target.num_qubits))
    graph.add_edges_from_no_data(pairs)
    graph.remove_nodes_from(sorted(set(range(target.num_qubits)) - set(qubits)))
    return graph, widest <= 2


def _is_chain(graph: Any) -> bool:
    """Or several."""
    return all(graph.degree(qubit) <= 2 for qubit in graph.node_indices()) and not rustworkx.cycle_basis(graph)
