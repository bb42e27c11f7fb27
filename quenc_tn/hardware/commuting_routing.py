"""A transpiler pass that routes layers of commuting diagonal gates, such as QAOA's, reordering them to save SWAPs."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RZGate, SwapGate
from qiskit.transpiler import Layout, TransformationPass

from quenc_tn.errors import InputError
from quenc_tn.hardware.swap_search import Pair, Router, RoutingStep

_DIAGONAL = {"rzz", "cz", "cp"}
"""These gates are also symmetric, so the order of their two qubits does not matter."""


@dataclass
class _Layer:
    """One-qubit gates, each with its qubit, followed by diagonal two-qubit gates."""

    singles: list[tuple[Any, int]] = field(default_factory=list)
    pairs: dict[Pair, list[Any]] = field(default_factory=lambda: defaultdict(list))


def has_only_diagonal_pairs(circuit: QuantumCircuit) -> bool:
    """Whether there are multi-qubit gates, and all are RZZ, CZ or CP. Measurements are assumed to come last."""
    wide = {each.name for each in circuit.data if len(each.qubits) != 1} - {"barrier"}
    return bool(wide) and wide <= _DIAGONAL


class CommutingRouting(TransformationPass):
    """The routing pass for one circuit. The transpiler must be given its `layout` as the initial layout."""

    def __init__(self, circuit: QuantumCircuit, device: rustworkx.PyGraph, chain: list[int] | None) -> None:
        super().__init__()
        largest = max(rustworkx.connected_components(device), key=len)
        self._places = sorted(largest)
        if len(self._places) < circuit.num_qubits:
            raise InputError(
                f"the circuit needs {circuit.num_qubits} connected live qubits, but there are {len(self._places)}"
            )
        number = {place: index for index, place in enumerate(self._places)}
        self._router = Router([(number[a], number[b]) for a, b in device.edge_list() if a in number])
        self._layers, self._measurements = _layers_of(circuit)
        own_chain = [number[place] for place in chain] if chain and chain[0] in number else None
        self._first = self._router.best(list(self._layers[0].pairs), circuit.num_qubits, own_chain)
        self.layout = [self._places[index] for index in self._first.layout]
        self.swaps = 0

    def run(self, dag: Any) -> Any:
        writer = _Writer(dag, self._places, self._first.layout)
        steps, earlier = self._first.steps[::-1], self._layers[0].pairs.keys()
        for layer in self._layers:
            for gate, qubit in layer.singles:
                writer.add(gate, [writer.place_of(qubit)])
            if layer.pairs.keys() == earlier:
                steps = steps[::-1]
            else:
                layout = [writer.place_of(qubit) for qubit in range(len(self.layout))]
                steps, earlier = self._router.from_layout(list(layer.pairs), layout).steps, layer.pairs.keys()
            for step in steps:
                writer.take(step, layer)
        for gate, qubit, clbit in self._measurements:
            writer.add(gate, [writer.place_of(qubit)], [dag.clbits[clbit]])
        self.swaps = writer.swaps
        self.property_set["final_layout"] = writer.final_layout()
        return writer.dag


class _Writer:
    """Builds the routed DAG. A place is a device qubit in the router's numbering.

    `_origins` gives, for each place, the place where the qubit that is now there started.
    """

    def __init__(self, dag: Any, places: list[int], layout: list[int]) -> None:
        self.dag, self._places, self._layout = dag.copy_empty_like(), places, layout
        self._qubit_from = {place: qubit for qubit, place in enumerate(layout)}
        self._origins = list(range(len(places)))
        self.swaps = 0

    def place_of(self, qubit: int) -> int:
        return self._origins.index(self._layout[qubit])

    def add(self, gate: Any, places: Any, clbits: Any = ()) -> None:
        self.dag.apply_operation_back(gate, [self.dag.qubits[self._places[place]] for place in places], clbits)

    def take(self, step: RoutingStep, layer: _Layer) -> None:
        first, second = step.places
        gates = []
        if step.has_gate:
            low, high = sorted(self._qubit_from[self._origins[place]] for place in step.places)
            gates = list(layer.pairs[low, high])
        joined = gates.pop() if step.has_swap and gates and gates[-1].name == "rzz" else None
        for gate in gates:
            self.add(gate, step.places)
        if joined:
            self.add(CXGate(), [first, second])
            self.add(RZGate(joined.params[0]), [second])
            self.add(CXGate(), [second, first])
            self.add(CXGate(), [first, second])
        elif step.has_swap:
            self.add(SwapGate(), step.places)
        if step.has_swap:
            self._origins[first], self._origins[second] = self._origins[second], self._origins[first]
            self.swaps += 1

    def final_layout(self) -> Layout:
        moved = {self._places[origin]: self._places[place] for place, origin in enumerate(self._origins)}
        return Layout({qubit: moved.get(index, index) for index, qubit in enumerate(self.dag.qubits)})


def _layers_of(circuit: QuantumCircuit) -> tuple[list[_Layer], list[tuple[Any, int, int]]]:
    """Split a circuit into layers and final measurements. Each gate goes into the earliest possible layer."""
    layers: dict[int, _Layer] = defaultdict(_Layer)
    for_single, for_pair, measurements = [0] * circuit.num_qubits, [0] * circuit.num_qubits, []
    for each in circuit.data:
        qubits = sorted(circuit.find_bit(qubit).index for qubit in each.qubits)
        if each.name == "measure":
            measurements.append((each.operation, qubits[0], circuit.find_bit(each.clbits[0]).index))
        elif each.name in _DIAGONAL:
            number = max(for_pair[qubit] for qubit in qubits)
            layers[number].pairs[qubits[0], qubits[1]].append(each.operation)
            for qubit in qubits:
                for_single[qubit] = max(for_single[qubit], number + 1)
        elif each.name != "barrier":
            layers[for_single[qubits[0]]].singles.append((each.operation, qubits[0]))
            for_pair[qubits[0]] = for_single[qubits[0]]
    return [layers[number] for number in sorted(layers)], measurements
