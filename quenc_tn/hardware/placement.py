"""Choosing a circuit's qubits on a device and transpiling it: on a chain, on a matching subgraph, or with SWAPs."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import rustworkx
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from quenc_tn.circuits.ansatz.device import NAME as DEVICE_ANSATZ
from quenc_tn.circuits.ansatz.device import dead_qubits
from quenc_tn.circuits.ansatz.recognition import edges_of
from quenc_tn.circuits.pauli_evolution import warn_of_formulas
from quenc_tn.errors import InputError
from quenc_tn.hardware.commuting_routing import CommutingRouting, has_only_diagonal_pairs
from quenc_tn.hardware.qubit_chains import best_chain, edge_costs, error_rate, live_target, readout_costs

_MOST_EMBEDDINGS, _MOST_CALLS = 2000, 3_000_000
_LONGEST_SWAP_NETWORK = 100
"""Up to this many qubits, a circuit that needs routing is also tried on a chain of the device's qubits."""


class Placed(NamedTuple):
    """A transpiled circuit. `swaps` counts the SWAPs that routing added, including those merged with a gate."""

    circuit: QuantumCircuit
    swaps: int


def on_device(circuit: QuantumCircuit, backend: Any, layout: list[int] | None = None) -> Placed:
    """Transpile a circuit for a backend, avoiding qubits and edges that are out of order."""
    warn_of_formulas(circuit, "is transpiled")
    try:
        if backend.target.build_coupling_map() is None:
            return _transpiled(circuit, backend.target, None)
        target = live_target(backend.target, has_open_angles=circuit.num_parameters > 0)
        return _placed(circuit, target) if layout is None else _transpiled(circuit, target, layout)
    except QiskitError as error:
        raise InputError(f"the circuit cannot be transpiled for {backend.name}: {error}") from error


def chain_layout(order: Sequence[int], width: int, backend: Any, gates_per_edge: float) -> list[int] | None:
    """Places for a circuit whose gates join neighbours in `order`. One as wide as the device stays, if it fits."""
    if width > backend.target.num_qubits:
        raise InputError(f"the circuit has {width} qubits, but the device has {backend.target.num_qubits}")
    if backend.target.build_coupling_map() is None:
        return None
    target = live_target(backend.target, has_open_angles=True)
    edges = {(min(pair), max(pair)) for pair in itertools.pairwise(order)}
    fits = edges <= edge_costs(target, gates_per_edge).keys() and dead_qubits(target).isdisjoint(order)
    if fits and width == target.num_qubits:
        return list(range(width))
    places = dict(zip(order, best_chain(target, len(order), gates_per_edge), strict=True))
    spare = iter(sorted(set(range(target.num_qubits)) - set(places.values())))
    return [places[qubit] if qubit in places else next(spare) for qubit in range(width)]


def used_qubits(circuit: QuantumCircuit) -> list[int]:
    active = [each for each in circuit.data if each.name not in ("barrier", "delay")]
    return sorted({circuit.find_bit(qubit).index for each in active for qubit in each.qubits})


def _has_places(circuit: QuantumCircuit, target: Any) -> bool:
    """Whether the circuit was built or transpiled for a device like this one, so that its qubit i is the device's."""
    is_transpiled = circuit.layout is not None or len(used_qubits(circuit)) < circuit.num_qubits
    return circuit.name == DEVICE_ANSATZ or (is_transpiled and circuit.num_qubits == target.num_qubits)


def _placed(circuit: QuantumCircuit, target: Any) -> Placed:
    edges, per_edge = edges_of(circuit), circuit.num_nonlocal_gates() / max(circuit.num_qubits - 1, 1)
    has_wide_gates = any(len(each.qubits) > 2 and each.name != "barrier" for each in circuit.data)
    is_chain = all(second == first + 1 for first, second in edges) and not _has_places(circuit, target)
    if is_chain or has_wide_gates:
        return _transpiled(circuit, target, best_chain(target, circuit.num_qubits, per_edge))
    if circuit.num_qubits > target.num_qubits:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits, but the device has {target.num_qubits}")
    costs = edge_costs(target, circuit.num_nonlocal_gates() / max(len(edges), 1))
    if layout := _same_qubits(circuit, edges, target, costs) or _embedding(circuit, edges, target, costs):
        return _transpiled(circuit, target, layout)
    chain = None
    if circuit.num_qubits <= _LONGEST_SWAP_NETWORK:
        with contextlib.suppress(InputError):
            chain = best_chain(target, circuit.num_qubits, per_edge)
    found = []
    if has_only_diagonal_pairs(circuit):
        routing = CommutingRouting(circuit, _graph(target.num_qubits, list(costs)), chain)
        found.append(_transpiled(circuit, target, routing.layout, routing))
    found += [_transpiled(circuit, target, layout) for layout in ([None, chain] if chain else [None])]
    return max(found, key=lambda placed: (log_success(placed.circuit, target), -placed.circuit.num_nonlocal_gates()))


def log_success(circuit: QuantumCircuit, target: Any) -> float:
    """The logarithm of the probability that no instruction fails."""
    errors = [
        error_rate(target, each.name, tuple(circuit.find_bit(qubit).index for qubit in each.qubits))
        for each in circuit.data
    ]
    return sum(math.log1p(-error) if error < 1 else -math.inf for error in errors)


def _same_qubits(circuit: QuantumCircuit, edges: list[Any], target: Any, costs: dict[Any, float]) -> list[int] | None:
    """The layout that puts qubit i on qubit i, if the circuit was built for this device and still fits it."""
    is_meant = circuit.name == DEVICE_ANSATZ or circuit.num_qubits == target.num_qubits
    fits = set(edges) <= costs.keys() and dead_qubits(target).isdisjoint(used_qubits(circuit))
    return list(range(circuit.num_qubits)) if is_meant and fits else None


def _embedding(circuit: QuantumCircuit, edges: list[Any], target: Any, costs: dict[Any, float]) -> list[int] | None:
    """The lowest-error layout found that needs no SWAP. Qubits on no edge get the best remaining readout."""
    readout = readout_costs(target).tolist()
    for place in dead_qubits(target):
        readout[place] = math.inf

    def cost(places: dict[int, int]) -> float:
        gates = sum(costs[tuple(sorted([places[first], places[second]]))] for first, second in edges)
        return gates + sum(readout[place] for place in places.values())

    wanted, device = _graph(circuit.num_qubits, edges), _graph(target.num_qubits, list(costs))
    wanted.remove_nodes_from([qubit for qubit in wanted.node_indices() if not wanted.degree(qubit)])
    mappings = rustworkx.vf2_mapping(
        device, wanted, subgraph=True, induced=False, id_order=False, call_limit=_MOST_CALLS
    )
    found = [{qubit: place for place, qubit in each.items()} for each in itertools.islice(mappings, _MOST_EMBEDDINGS)]
    if not found:
        return None
    places = min(found, key=cost)
    spare = iter(sorted(set(range(target.num_qubits)) - set(places.values()), key=readout.__getitem__))
    used = used_qubits(circuit)
    for qubit in [*used, *range(circuit.num_qubits)]:
        if qubit not in places:
            places[qubit] = next(spare)
    is_live = all(readout[places[qubit]] < math.inf for qubit in used)
    return [places[qubit] for qubit in range(circuit.num_qubits)] if is_live else None


def _graph(size: int, edges: list[Any]) -> rustworkx.PyGraph:
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(edges)
    return graph


def _transpiled(
    circuit: QuantumCircuit, target: Any, layout: list[int] | None, routing: CommutingRouting | None = None
) -> Placed:
    manager = generate_preset_pass_manager(1, target=target, initial_layout=layout, seed_transpiler=0)
    if routing:
        manager.routing = PassManager([routing])
    counts = [circuit.count_ops().get("swap", 0)]
    result = manager.run(circuit, callback=lambda dag, **_: counts.append(dag.count_ops().get("swap", 0)))
    return Placed(result, routing.swaps if routing else max(counts) - counts[0])
