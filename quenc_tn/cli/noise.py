"""Preparing a circuit for the option `--noise`, by transpiling it for the named device if needed."""

from typing import Any, NamedTuple

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import unmeasured_ansatz
from quenc_tn.circuits.parameter_binding import parameter_values
from quenc_tn.errors import InputError
from quenc_tn.support.checks import distinct_qubits


class DeviceRun(NamedTuple):
    """A circuit and its observable as they run on the device, and the lines that this adds to the report."""

    circuit: QuantumCircuit
    angles: Any
    observable: Any
    backend: Any
    report: dict[str, Any]


def for_device(
    name: str | None, circuit: QuantumCircuit, angles: Any, observable: Any = None, *, is_for_shots: bool = True
) -> DeviceRun:
    """Transpile for the named device, unless there is none or the circuit already uses only its gates and edges.

    A transpiled circuit that has no observable and `is_for_shots` is measured, if it has no classical bits.
    """
    if name is None:
        return DeviceRun(circuit, angles, observable, None, {})
    # These bring in SciPy's optimizers, which would slow the start of every command by a tenth.
    from quenc_tn.hardware.devices import find_device
    from quenc_tn.hardware.exporting import with_measurements
    from quenc_tn.hardware.placement import on_device

    backend = find_device(name, circuit.num_qubits).backend
    if _is_native(circuit, range(circuit.num_qubits), backend.target):
        return DeviceRun(circuit, angles, observable, backend, {"noise": backend.name})
    bound = circuit.assign_parameters(parameter_values(circuit.parameters, angles).tolist())
    if observable is not None:
        bound = unmeasured_ansatz(bound)
    elif is_for_shots and not bound.num_clbits:
        bound = with_measurements(bound)
    placed = on_device(bound, backend).circuit
    report = {"noise": f"{backend.name}, transpiled for it", "two_qubit_gates": placed.num_nonlocal_gates()}
    return DeviceRun(
        placed, None, None if observable is None else observable.apply_layout(placed.layout), backend, report
    )


def placed_qubits(placed: DeviceRun, original: QuantumCircuit, qubits: list[int]) -> list[int]:
    """Where some of the original's qubits lie on the device, throughout the circuit."""
    distinct_qubits(qubits, original.num_qubits)
    if placed.circuit is original or not (layout := placed.circuit.layout):
        return qubits
    before, after = layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout()
    if moved := [qubit for qubit in qubits if before[qubit] != after[qubit]]:
        raise InputError(
            f"routing moves qubit {moved[0]}, so transpile the circuit first, and name the device's qubits"
        )
    return [after[qubit] for qubit in qubits]


def _is_native(circuit: QuantumCircuit, qubits: Any, target: Any) -> bool:
    for instruction in circuit.data:
        operands = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if instruction.is_control_flow():
            if not all(_is_native(block, operands, target) for block in instruction.operation.blocks):
                return False
        elif not instruction.is_directive() and not target.instruction_supported(instruction.name, operands):
            return False
    return True
