"""The option `--noise`."""

from typing import Any, NamedTuple

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import without_final_measurements
from quenc_tn.circuits.parameter_binding import parameter_values
from quenc_tn.hardware.devices import find_device
from quenc_tn.hardware.exporting import with_measurements
from quenc_tn.hardware.placement import on_device


class Rehearsal(NamedTuple):
    """A circuit and its observable as the device takes them, and what to report of that."""

    circuit: QuantumCircuit
    angles: Any
    observable: Any
    backend: Any
    report: dict[str, Any]


def rehearsal(name: str | None, circuit: QuantumCircuit, angles: Any, observable: Any = None) -> Rehearsal:
    """A circuit in the device's own gates keeps its qubits. With no observable, it is for shots."""
    if name is None:
        return Rehearsal(circuit, angles, observable, None, {})
    backend = find_device(name, circuit.num_qubits).backend
    if _is_native(circuit, range(circuit.num_qubits), backend.target):
        return Rehearsal(circuit, angles, observable, backend, {"noise": backend.name})
    bound = circuit.assign_parameters(parameter_values(circuit.parameters, angles).tolist())
    if observable is not None:
        bound = without_final_measurements(bound)
    elif not bound.num_clbits:
        bound = with_measurements(bound)
    placed = on_device(bound, backend).circuit
    report = {"noise": f"{backend.name}, transpiled for it", "two_qubit_gates": placed.num_nonlocal_gates()}
    return Rehearsal(
        placed, None, None if observable is None else observable.apply_layout(placed.layout), backend, report
    )


def _is_native(circuit: QuantumCircuit, qubits: Any, target: Any) -> bool:
    for instruction in circuit.data:
        operands = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if instruction.is_control_flow():
            if not all(_is_native(block, operands, target) for block in instruction.operation.blocks):
                return False
        elif not instruction.is_directive() and not target.instruction_supported(instruction.name, operands):
            return False
    return True
