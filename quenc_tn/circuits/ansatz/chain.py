"""Builds hardware-efficient ansatz circuits on a chain of qubits, including QuEnc's three."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.checks import whole_number


def sequential_ansatz(num_qubits: int, layers: int) -> QuantumCircuit:
    """Build QuEnc's sequential ansatz, whose layers are RY rotations and a CNOT ladder.

    It starts with H on every qubit. Each layer then has RY on every qubit, followed by CX(0, 1), CX(1, 2) and so on.

    Args:
        num_qubits: the number of qubits.
        layers: the number of layers, which may be 0.

    Returns:
        A circuit with free parameters. The angle of `qubit` in `layer` is parameter `layer * num_qubits + qubit`.

    Raises:
        InputError: if `num_qubits` is not a whole number of at least 1, or `layers` one of at least 0.
        BudgetError: if the circuit would exceed the limit on qubits or gates.

    Example:
        >>> circuit = qt.sequential_ansatz(4, 2)
        >>> circuit.num_parameters, circuit.count_ops()["cx"]
        (8, 6)
    """
    circuit, angles = _empty_circuit(num_qubits, layers, "sequential")
    circuit.h(range(num_qubits))
    for layer in range(layers):
        _rotate(circuit, "ry", angles, layer)
        _entangle(circuit, range(num_qubits - 1))
    return circuit


def simultaneous_ansatz(num_qubits: int, layers: int) -> QuantumCircuit:
    """Build QuEnc's simultaneous ansatz, a brickwork of CNOTs between RY and RZ rotations.

    It starts with H on every qubit. Each layer then has RY on every qubit, CX on the pairs (0, 1), (2, 3) and so on, RZ
    on every qubit, and CX on the pairs (1, 2), (3, 4) and so on.

    Args:
        num_qubits: the number of qubits.
        layers: the number of layers, which may be 0.

    Returns:
        A circuit with free parameters. The RY of `qubit` in `layer` has parameter `2 * layer * num_qubits + qubit`, and
        its RZ the one `num_qubits` later.

    Raises:
        InputError: if `num_qubits` is not a whole number of at least 1, or `layers` one of at least 0.
        BudgetError: if the circuit would exceed the limit on qubits or gates.

    Example:
        >>> circuit = qt.simultaneous_ansatz(4, 2)
        >>> circuit.num_parameters, circuit.count_ops()["cx"]
        (16, 6)
    """
    circuit, angles = _empty_circuit(num_qubits, layers, "simultaneous", rows=2)
    circuit.h(range(num_qubits))
    for row in range(2 * layers):
        _rotate(circuit, "rz" if row % 2 else "ry", angles, row)
        _entangle(circuit, range(row % 2, num_qubits - 1, 2))
    return circuit


def warm_start_ansatz(num_qubits: int, layers: int) -> QuantumCircuit:
    """Build QuEnc's warm-start ansatz, which is the identity at zero angles.

    It is `sequential_ansatz` without the H gates, and with every second CNOT ladder in reverse order.

    Args:
        num_qubits: the number of qubits.
        layers: the number of layers, which must be even.

    Returns:
        A circuit with free parameters. The angle of `qubit` in `layer` is parameter `layer * num_qubits + qubit`.

    Raises:
        InputError: if `num_qubits` is not a whole number of at least 1, or `layers` an even one of at least 0.
        BudgetError: if the circuit would exceed the limit on qubits or gates.

    Example:
        >>> from qiskit.quantum_info import Operator
        >>> circuit = qt.warm_start_ansatz(3, 2).assign_parameters([0.0] * 6)
        >>> bool(Operator(circuit) == Operator.from_label("III"))
        True
    """
    circuit, angles = _empty_circuit(num_qubits, layers, "warm_start")
    if layers % 2:
        raise InputError(f"the warm-start ansatz needs an even number of layers, not {layers}")
    for layer in range(layers):
        _rotate(circuit, "ry", angles, layer)
        _entangle(circuit, range(num_qubits - 1)[:: -1 if layer % 2 else 1])
    return circuit


def identity_layers(num_qubits: int, layers: int, rotations: Sequence[str], name: str) -> QuantumCircuit:
    """Rows of rotations with CZ between them: twice on the even pairs, twice on the odd ones, and so on.

    Two layers put CZ twice on every pair, so they are the identity at zero angles.
    """
    circuit, _ = _empty_circuit(num_qubits, layers, name, 3 * len(rotations))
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


def _empty_circuit(num_qubits: int, layers: int, name: str, rows: int = 1) -> tuple[QuantumCircuit, ParameterVector]:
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
