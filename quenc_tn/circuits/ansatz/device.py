"""Builds ansatz circuits on a device's coupling graph, leaving out its faulty qubits and edges."""

from collections.abc import Iterable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.checks import whole_number

NAME = "device"
DEAD = 0.5
"""The error rate from which a gate or a readout counts as faulty."""

_ESSENTIAL = ("sx", "x", "rz", "measure")


def device_ansatz(backend_or_edges: Any, layers: int) -> QuantumCircuit:
    """Build a hardware-efficient ansatz on a device's coupling graph.

    It starts with RY on every qubit. Each layer then has CZ on every edge, and RY on every qubit. Qubits keep their
    numbers, and one that is on no edge stays idle. A backend's faulty qubits and edges are left out.

    Args:
        backend_or_edges: a Qiskit backend, a `CouplingMap`, or pairs of qubits. The direction of an edge is ignored.
        layers: the number of layers, which may be 0.

    Returns:
        A circuit with free parameters, ordered by row of RY gates and then by qubit.

    Raises:
        InputError: if there is no working edge, an edge is not two distinct qubits, or `layers` is not a whole number
            of at least 0.
        BudgetError: if the circuit would exceed the limit on gates.

    Example:
        >>> circuit = qt.device_ansatz([(0, 1), (1, 2), (1, 3)], 2)
        >>> circuit.num_qubits, circuit.num_parameters, circuit.count_ops()["cz"]
        (4, 12, 6)
    """
    return device_circuit(*checked_edges(backend_or_edges), layers)


def device_circuit(width: int, edges: list[tuple[int, int]], layers: int) -> QuantumCircuit:
    qubits = sorted({qubit for edge in edges for qubit in edge})
    rows = whole_number(layers, "layers", 0) + 1
    limits.check_limit(rows * (len(qubits) + len(edges)), limits.GATES, "gates")
    circuit, angles = QuantumCircuit(width, name=NAME), iter(ParameterVector("theta", rows * len(qubits)))
    ordered = in_colour_order(width, edges)
    for row in range(rows):
        for edge in ordered if row else []:
            circuit.cz(*edge)
        for qubit in qubits:
            circuit.ry(next(angles), qubit)
    return circuit


def grid_edges(rows: int, columns: int) -> list[tuple[int, int]]:
    """The edges of a square grid, whose qubits are numbered along the rows."""
    count = whole_number(rows, "rows") * whole_number(columns, "columns")
    limits.check_limit(count, limits.QUBITS, "qubits")
    across = [(qubit, qubit + 1) for qubit in range(count) if (qubit + 1) % columns]
    return across + [(qubit, qubit + columns) for qubit in range(count - columns)]


def checked_edges(given: Any) -> tuple[int, list[tuple[int, int]]]:
    """The number of qubits and the sorted, undirected edges of a backend, a coupling map or a list of pairs."""
    if hasattr(given, "target"):
        width, pairs = given.target.num_qubits, _live_pairs(given.target)
    elif hasattr(given, "get_edges"):
        width, pairs = given.size(), list(given.get_edges())
    elif isinstance(given, Iterable) and not isinstance(given, str):
        width, pairs = 0, list(given)
    else:
        raise InputError(f"expected a backend or a list of edges, not {type(given).__name__}")
    edges = sorted(set(map(_edge, pairs)))
    if not edges:
        raise InputError("the device has no working edge, or no coupling map")
    return max(width, 1 + max(second for _, second in edges)), edges


def _edge(pair: Any) -> tuple[int, int]:
    ends = [whole_number(end, "a qubit", 0, limits.QUBITS - 1) for end in pair] if isinstance(pair, Iterable) else []
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"an edge is two distinct qubits, not {pair!r}")
    return min(ends), max(ends)


def dead_qubits(target: Any) -> set[int]:
    """The qubits with a faulty gate or readout, which a device reports by a high error or by omitting it."""
    dead = {qubits[0] for qubits, error in _errors(target) if len(qubits) == 1 and error >= DEAD}
    for name in _ESSENTIAL:
        if name in target and None not in target[name]:
            dead |= {qubit for qubit in range(target.num_qubits) if (qubit,) not in target[name]}
    return dead


def _errors(target: Any) -> list[tuple[tuple[int, ...], float]]:
    return [
        (qubits, getattr(properties, "error", 0) or 0)
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if qubits
    ]


def _live_pairs(target: Any) -> list[tuple[int, ...]]:
    dead = dead_qubits(target)
    return [
        qubits for qubits, error in _errors(target) if len(qubits) == 2 and error < DEAD and dead.isdisjoint(qubits)
    ]


def in_colour_order(width: int, edges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Order the edges by an edge colouring with few colours, so that a layer is shallow on the device."""
    return [edge for colour in edge_colours(width, edges) for edge in colour]


def edge_colours(width: int, edges: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """The edges in few groups, none of which has a qubit twice."""
    import rustworkx

    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data(edges)
    is_bipartite = rustworkx.is_bipartite(graph)
    colour = rustworkx.graph_bipartite_edge_color if is_bipartite else rustworkx.graph_misra_gries_edge_color
    colours = colour(graph)
    groups: dict[int, list[tuple[int, int]]] = {colour: [] for colour in sorted(set(colours.values()))}
    for index, edge in enumerate(edges):
        groups[colours[index]].append(edge)
    return list(groups.values())
