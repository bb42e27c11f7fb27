import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    Instruction,
    InverseModifier,
    Parameter,
    PowerModifier,
    library,
)
from qiskit.quantum_info import (
    Kraus,
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)

import quenc_tn as qt
from quenc_tn.circuits.lowering import lower
from tests.oracles import assert_close, assert_simulates, mixed_circuit, tilted, with_random_angles

STANDARD = {name: gate for name, gate in library.get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}
QUBITS = [4, 0, 5, 2, 1, 3]


def custom_gate(name="custom"):
    gate = mixed_circuit(3, 3, 5).to_gate()
    gate.name = name
    return gate


def unitary(num_qubits):
    return library.UnitaryGate(random_unitary(2**num_qubits, seed=num_qubits))


def around(gate):
    circuit = tilted(6)
    circuit.cx(0, 5)
    circuit.append(gate, QUBITS[: gate.num_qubits])
    return circuit


OPERATIONS = {
    "matrix on 3": lambda: unitary(3),
    "matrix on 5": lambda: unitary(5),
    "toffoli matrix": lambda: library.UnitaryGate(Operator(library.CCXGate())),
    "custom": custom_gate,
    "custom named like a standard gate": lambda: custom_gate("ccx"),
    "custom named like a directive": lambda: custom_gate("delay"),
    "instruction": lambda: mixed_circuit(4, 3, 1).to_instruction(),
    "controlled custom": lambda: custom_gate().control(2, ctrl_state=1, annotated=False),
    "controlled matrix": lambda: unitary(2).control(2, ctrl_state=2, annotated=False),
    "open cx": lambda: library.CXGate(ctrl_state=0),
    "open cu": lambda: library.CUGate(0.1, 0.2, 0.3, 0.4, ctrl_state=0),
    "controlled cu": lambda: library.CUGate(0.1, 0.2, 0.3, 0.4).control(1, annotated=False),
    "controlled phase": lambda: library.GlobalPhaseGate(0.7).control(2, ctrl_state=1, annotated=True),
    "mcx": lambda: library.MCXGate(5, ctrl_state=19),
    "mcphase": lambda: library.MCPhaseGate(0.3, 4),
    "mcmt": lambda: library.MCMTGate(library.RYGate(0.4), 2, 3),
    "annotated": lambda: AnnotatedOperation(custom_gate(), [InverseModifier(), ControlModifier(2, 1)]),
    "annotated twice": lambda: AnnotatedOperation(library.SGate(), [ControlModifier(1, 0), ControlModifier(2, 2)]),
    "power": lambda: AnnotatedOperation(unitary(2), [ControlModifier(1), PowerModifier(0.3)]),
    "permutation": lambda: library.PermutationGate([2, 4, 3, 0, 1]),
    "qft": lambda: library.QFTGate(5),
    "diagonal": lambda: library.DiagonalGate(np.exp(1j * np.arange(16) ** 2)),
    "multiplexer": lambda: library.UCRYGate([0.1, 0.5, 1.2, 2.0]),
    "pauli": lambda: library.PauliGate("XYZI"),
    "hamiltonian": lambda: library.HamiltonianGate(SparsePauliOp(["XYZI", "ZZIX"]).to_matrix(), 0.3),
    "commuting evolution": lambda: library.PauliEvolutionGate(SparsePauliOp(["XXYI", "ZZII", "IIII"]), 0.6),
    "evolution": lambda: library.PauliEvolutionGate(SparsePauliOp(["XXY", "ZII"], [1, 0.3]), 0.6),
    "projector evolution": lambda: library.PauliEvolutionGate(SparseObservable("0+Z"), 0.6),
    "adder": lambda: library.ModularAdderGate(2),
    "linear function": lambda: library.LinearFunction([[1, 1, 0], [0, 1, 0], [1, 0, 1]]),
    "state preparation": lambda: library.StatePreparation(random_statevector(16, seed=1)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_kind_of_unitary(name):
    assert_simulates(around(OPERATIONS[name]()))


def test_a_clifford_object():
    circuit = around(random_clifford(3, seed=1))
    assert Statevector(qt.simulate(circuit).to_statevector()).equiv(Statevector(circuit))


@pytest.mark.parametrize("name", STANDARD)
def test_standard_gates_bound_late_or_early(name):
    circuit = around(STANDARD[name])
    values = [0.4, -1.3, 7.9, 2.2][: circuit.num_parameters]
    bound = circuit.assign_parameters(values)
    assert_simulates(bound)
    assert_close(qt.simulate(circuit, values).to_statevector(), Statevector(bound).data)


def test_expressions_in_nested_gates_and_phases():
    a, b = Parameter("a"), Parameter("b")
    inner = QuantumCircuit(2, global_phase=a / 3)
    inner.rzz(a * b + 1, 0, 1)
    inner.u(b.sin(), 0.3, -a, 1)
    circuit = around(inner.to_gate().control(1, annotated=True))
    circuit.append(inner.to_gate(), [3, 1])
    circuit.append(library.CRXGate(b, ctrl_state=0), [3, 1])
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["XY", "ZI"]), 2 * a), [0, 2])
    circuit.global_phase = b
    expected = Statevector(circuit.assign_parameters([0.7, -0.2])).data
    for values in ([0.7, -0.2], {b: -0.2, "a": 0.7}):
        assert_close(qt.simulate(circuit, values).to_statevector(), expected)


def library_circuits():
    prepared = QuantumCircuit(4)
    prepared.initialize(random_statevector(8, seed=2), [3, 0, 2])
    evolution = library.PauliEvolutionGate(SparsePauliOp(["XXI", "ZZZ"], [0.4, 1]), 0.8)
    return [with_random_angles(library.efficient_su2(5)), around(evolution), prepared, around(custom_gate())]


@pytest.mark.parametrize("circuit", library_circuits(), ids=["su2", "evolution", "initialize", "custom"])
@pytest.mark.parametrize("writer", [qasm2, qasm3])
def test_library_circuits_and_the_qasm_that_qiskit_writes(circuit, writer, tmp_path):
    assert_simulates(circuit)
    try:
        text = writer.dumps(circuit)
    except qasm3.QASM3ExporterError:
        text = writer.dumps(circuit.decompose())  # Qiskit writes no OpenQASM 3 for `initialize` itself
    (tmp_path / "c.qasm").write_text(text)
    assert Statevector(qt.simulate(qt.read_circuit(tmp_path / "c.qasm")).to_statevector()).equiv(Statevector(circuit))


def test_a_wide_evolution_runs_as_its_product_formula_and_says_so():
    circuit = tilted(10)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["X" * 10, "Z" + "I" * 9]), 0.3), range(10))
    with pytest.warns(UserWarning, match="product formula"):
        state = qt.simulate(circuit)
    assert_close(state.to_statevector(), Statevector(circuit.decompose()).data)


def test_many_controls_never_become_a_matrix():
    circuit = QuantumCircuit(61)
    circuit.ry(3, range(60))
    circuit.mcx(list(range(60)), 60)
    assert len(lower(circuit).program.gates.entries) == 4 * 61
    assert_close(qt.simulate(circuit).marginal([60])[1], np.sin(1.5) ** 120)


@pytest.mark.parametrize(
    ("operation", "name"),
    [
        (Gate("mystery", 1, []), "mystery"),
        (Instruction("snapshot", 1, 0, []), "snapshot"),
        (Kraus([np.eye(2) * 0.6, np.diag([0.8, -0.8])]).to_instruction(), "kraus"),
        (library.UnitaryGate(np.ones((2, 2)), check_input=False), "not unitary"),
    ],
)
def test_unsupported_instructions_are_refused_by_name(operation, name):
    with pytest.raises(qt.InputError, match=name):
        qt.simulate(around(operation))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (None, r"theta\[0\] and 1 more are unbound"),
        ([1], "2 parameters, but got 1"),
        ([1, np.nan], r"theta\[1\] is nan"),
        ({"phi": 1}, "no parameter phi"),
        ([1, 1j], "real"),
        ([[1, 2]], "shape"),
    ],
)
def test_bad_parameters(values, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.simulate(qt.sequential_ansatz(2, 1), values)


@pytest.mark.parametrize("gate", [library.RXGate(np.nan), library.RZZGate(np.inf), library.MCPhaseGate(np.nan, 3)])
def test_angles_that_are_not_finite(gate):
    with pytest.raises(qt.InputError, match="NaN or infinite"):
        qt.simulate(around(gate))


def test_the_ansatz_layouts():
    expected = QuantumCircuit(3)
    expected.h(range(3))
    for layer in range(2):
        for qubit in range(3):
            expected.ry(3 * layer + qubit, qubit)
        expected.cx([0, 1], [1, 2])
    assert qt.sequential_ansatz(3, 2).assign_parameters(range(6)) == expected
    assert qt.simultaneous_ansatz(6, 3).depth() == qt.simultaneous_ansatz(60, 3).depth() == 13
    assert_close(Operator(qt.warm_start_ansatz(4, 4).assign_parameters(np.zeros(16))).data, np.eye(16))
    with pytest.raises(qt.InputError, match="even"):
        qt.warm_start_ansatz(3, 3)
