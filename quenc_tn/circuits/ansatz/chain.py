"""The hardware-efficient ansatz circuits of QuEnc."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.checks import whole_number


def sequential_ansatz(num_qubits: int, layers: int) -> QuantumCircuit:
    """H on every qubit; then in each layer RY on every qubit and a ladder CX(0,1), CX(1,2), ...

    The angle of `qubit` in `layer` is parameter `layer * num_qubits + qubit`.
    """
    circuit, angles = _blank(num_qubits, layers, "sequential")
    circuit.h(range(num_qubits))
    for layer in range(layers):
        _rotate(circuit, "ry", angles, layer)
        _entangle(circuit, range(num_qubits - 1))
    return circuit


def simultaneous_ansatz(num_qubits: int, layers: int) -> QuantumCircuit:
    """H on every qubit; then in each layer RY on all, CX on even pairs, RZ on all, CX on odd pairs.

    RY has parameter `2 * layer * num_qubits + qubit`, and RZ the one `num_qubits` later.
    """
    circuit, angles = _blank(num_qubits, layers, "simultaneous", rows=2)
    circuit.h(range(num_qubits))
    for row in range(2 * layers):
        _rotate(circuit, "rz" if row % 2 else "ry", angles, row)
        _entangle(circuit, range(row % 2, num_qubits - 1, 2))
    return circuit


def warm_start_ansatz(num_qubits: int, layers: int) -> QuantumCircuit:
    """The sequential ansatz with no H and every second ladder reversed: the identity at zero angles."""
    circuit, angles = _blank(num_qubits, layers, "warm_start")
    if layers % 2:
        raise InputError(f"the warm-start ansatz needs an even number of layers, not {layers}")
    for layer in range(layers):
        _rotate(circuit, "ry", angles, layer)
        _entangle(circuit, range(num_qubits - 1)[:: -1 if layer % 2 else 1])
    return circuit


def identity_layers(num_qubits: int, layers: int, rotations: Sequence[str], name: str) -> QuantumCircuit:
    """Rows of rotations, with CZ between them: twice on the even pairs, twice on the odd ones, and so on.

    A layer is one CZ on every pair, so two layers cancel at zero angles.
    """
    circuit, _ = _blank(num_qubits, layers, name, 3 * len(rotations))
    if layers % 2:
        raise InputError(f"layers are the identity only in pairs, so their number must be even, not {layers}")
    angles = ParameterVector(name, num_qubits * (2 * layers + 1) * len(rotations))
    for half in range(2 * layers + 1):
        for row, gate in enumerate(rotations, half * len(rotations)):
            _rotate(circuit, gate, angles, row)
        for qubit in range(half // 2 % 2, num_qubits - 1, 2) if half < 2 * layers else []:
            circuit.cz(qubit, qubit + 1)
    return circuit


ANSATZES = {"sequential": sequential_ansatz, "simultaneous": simultaneous_ansatz, "warm-start": warm_start_ansatz}


def _blank(num_qubits: int, layers: int, name: str, rows: int = 1) -> tuple[QuantumCircuit, ParameterVector]:
    limits.check_limit(whole_number(num_qubits, "num_qubits"), limits.QUBITS, "qubits")
    count = rows * whole_number(layers, "layers", 0) * int(num_qubits)
    limits.check_limit(2 * count, limits.GATES, "gates")
    return QuantumCircuit(int(num_qubits), name=name), ParameterVector("theta", count)


def _rotate(circuit: QuantumCircuit, gate: str, angles: ParameterVector, row: int) -> None:
    for qubit in range(circuit.num_qubits):
        getattr(circuit, gate)(angles[row * circuit.num_qubits + qubit], qubit)


def _entangle(circuit: QuantumCircuit, controls: range) -> None:
    for control in controls:
        circuit.cx(control, control + 1)
