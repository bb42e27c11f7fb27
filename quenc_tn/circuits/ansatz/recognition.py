"""Recognises an ansatz or a QAOA circuit that this package built, so it can be rebuilt at another depth."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from qiskit import QuantumCircuit

from quenc_tn.circuits.ansatz import chain, device, qaoa
from quenc_tn.circuits.parameter_binding import constant_slopes


class Family(NamedTuple):
    name: str
    layers: int
    with_layers: Callable[[int], QuantumCircuit]
    fewest_layers: int = 1
    """Of a circuit that has parameters. If it is 2, so is the step from one depth to the next."""


def family_of(circuit: QuantumCircuit, *, with_chains: bool = False) -> Family | None:
    """Recognise a circuit by its name, and confirm it by rebuilding it and comparing the gates."""
    find = {device.NAME: _device, qaoa.NAME: _qaoa}.get(circuit.name, _chain if with_chains else None)
    family = find(circuit) if find and circuit.num_parameters else None
    return family if family and _gates_by_qubit(family.with_layers(family.layers)) == _gates_by_qubit(circuit) else None


def edges_of(circuit: QuantumCircuit) -> list[tuple[int, int]]:
    """The pairs that share a two-qubit gate."""
    pairs = (_qubits(circuit, each) for each in circuit.data if len(each.qubits) == 2 and each.name != "barrier")
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _device(circuit: QuantumCircuit) -> Family | None:
    if not (edges := edges_of(circuit)):
        return None
    layers = circuit.count_ops().get("cz", 0) // len(edges)
    return Family(device.NAME, layers, functools.partial(device.device_circuit, circuit.num_qubits, edges), 0)


def _chain(circuit: QuantumCircuit) -> Family | None:
    if not (build := chain.ANSATZES.get(circuit.name.replace("_", "-"))):
        return None
    two_layers = build(circuit.num_qubits, 2).num_parameters
    layers, fewest = 2 * circuit.num_parameters // two_layers, 2 if build is chain.warm_start_ansatz else 1
    return (
        None if layers % fewest else Family(circuit.name, layers, functools.partial(build, circuit.num_qubits), fewest)
    )


def _qaoa(circuit: QuantumCircuit) -> Family | None:
    layers, couplings = circuit.num_parameters // 2, []
    first_gamma = circuit.parameters[layers]
    for each in circuit.data:
        if each.name in ("rz", "rzz") and first_gamma in getattr(each.params[0], "parameters", ()):
            slope = constant_slopes(each.params[0])
            if slope is None:
                return None
            couplings.append(qaoa.Coupling(_qubits(circuit, each), slope[first_gamma] / 2))
    build = functools.partial(qaoa.qaoa_circuit, circuit.num_qubits, couplings)
    return Family(qaoa.NAME, layers, build) if layers else None


def _qubits(circuit: QuantumCircuit, instruction: Any) -> tuple[int, ...]:
    return tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)


def _gates_by_qubit(circuit: QuantumCircuit) -> list[Any]:
    """Each qubit's gates, bound at generic angles. Reordering gates on distinct qubits does not change it."""
    bound = circuit.assign_parameters([0.1 + 0.37 * number for number in range(circuit.num_parameters)])
    wires: list[Any] = [[] for _ in circuit.qubits]
    for each in bound.data:
        qubits = _qubits(bound, each)
        angles = [f"{angle:.9g}" for angle in each.params if isinstance(angle, float)]
        for qubit in qubits:
            wires[qubit].append((each.name, qubits, angles))
    return wires
