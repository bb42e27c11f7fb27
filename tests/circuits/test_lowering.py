import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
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
from qiskit.synthesis import QDrift

import quenc_tn as qt
from quenc_tn.circuits.lowering import lower
from tests.oracles import assert_close, assert_simulates, mixed_circuit, random_observable, tilted, with_random_angles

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
        (Kraus([np.eye(2) * 0.6, np.diag([0.8, -0.8])]).to_instruction(), "the noise on qubits"),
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


def evolved(circuit, operator, time):
    return scipy.linalg.expm(-1j * time * operator.to_matrix()) @ Statevector(circuit).data


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("state", [0, 2])
def test_a_controlled_evolution_is_the_same_exponential(annotated, state):
    operator, circuit = random_observable(8, 6, 1), tilted(10)
    projector = SparsePauliOp.from_sparse_observable(SparseObservable(f"{state:02b}"))
    expected = evolved(circuit, operator ^ projector, 0.9)
    circuit.append(
        library.PauliEvolutionGate(operator, 0.9).control(2, ctrl_state=state, annotated=annotated), range(10)
    )
    assert_close(qt.simulate(circuit).to_statevector(), expected)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_wide_evolution_is_exact_where_its_clashing_terms_are_narrow():
    terms = [
        ("XX", [0, 9], 1),
        ("Z", [0], 0.4),
        ("+1", [4, 5], 0.7),
        ("Y", [4], -1),
        ("ZZZ", [1, 2, 7], 2),
        ("", [], 3),
    ]
    operator, circuit = SparseObservable.from_sparse_list(terms, 10), tilted(10)
    expected = evolved(circuit, SparsePauliOp.from_sparse_observable(operator), 0.6)
    circuit.append(library.PauliEvolutionGate(operator, Parameter("t"), synthesis=QDrift(reps=2)), range(10))
    assert_close(qt.simulate(circuit, [0.6]).to_statevector(), expected)


def test_a_product_formula_always_warns():
    wide = library.PauliEvolutionGate(SparseObservable.from_list([("+" * 9, 1), ("I" * 8 + "0", 1)]), 0.3)
    circuit, ansatz = tilted(10), QuantumCircuit(2)
    circuit.append(wide.control(1), range(10))
    ansatz.append(library.PauliEvolutionGate(SparsePauliOp(["XX", "ZI"]), Parameter("t")), [0, 1])
    for call in (lambda: qt.simulate(circuit), lambda: qt.pretrain(ansatz, "Z0", steps=0)):
        with pytest.warns(UserWarning, match="product formula"):
            call()


class Stepped(Gate):
    """Its definition needs the angle as a number."""

    def __init__(self, angle):
        super().__init__("stepped", 2, [angle])

    def _define(self):
        self.definition = QuantumCircuit(2)
        self.definition.rxx(round(float(self.params[0]), 1), 0, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda t: library.HamiltonianGate(SparsePauliOp(["XY", "ZI"]).to_matrix(), t),
        Stepped,
        lambda t: AnnotatedOperation(library.RYGate(t), [PowerModifier(0.3), ControlModifier(1)]),
    ],
)
def test_gates_that_are_defined_only_once_bound(make):
    circuit, observable = around(make(2 * Parameter("t"))), random_observable(6, 5, 0)
    expected = [Statevector(around(make(2 * t))).expectation_value(observable).real for t in (0.4, 1.13)]
    assert_close(qt.MPSEstimator().run([(circuit, observable, [[0.4], [1.13]])]).result()[0].data.evs, expected)
    assert_close(qt.expectation(circuit, observable, parameters={"t": 0.4}), expected[0])
    with pytest.raises(qt.InputError, match="cannot be trained"):
        qt.pretrain(circuit, observable)


def test_a_measurement_of_several_qubits():
    circuit = QuantumCircuit(3, 3)
    circuit.x(2)
    circuit.append(Instruction("measure", 3, 3, []), [0, 2, 1], [0, 1, 2])
    assert qt.run(circuit, 4) == {"010": 4}


@pytest.mark.parametrize("method", ["mps", "contract", "peps"])
def test_a_matrix_typed_to_five_digits(method):
    circuit = QuantumCircuit(1)
    circuit.unitary([[0.86603, -0.5], [0.5, 0.86603]], 0)
    assert_close(qt.amplitude(circuit, "0", method), 0.86603 / np.hypot(0.86603, 0.5))


def doubled(name_of):
    """Forty levels, whose definitions share their objects."""
    gate = library.HGate()
    for level in range(40):
        body = QuantumCircuit(1)
        body._append(CircuitInstruction(gate, body.qubits))
        body._append(CircuitInstruction(gate, body.qubits))
        gate = Gate(name_of(level), 1, [])
        gate.definition = body
    circuit = QuantumCircuit(1, 1)
    circuit._append(CircuitInstruction(gate, circuit.qubits))
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("name_of", [str, lambda _: "x"])
@pytest.mark.parametrize(
    "call",
    [
        qt.simulate,
        qt.entanglement_profile,
        qt.expressibility,
        qt.to_network,
        lambda circuit: qt.run(circuit, 1),
        lambda circuit: qt.plan(circuit, "0"),
        lambda circuit: qt.estimate(circuit, "Z"),
        lambda circuit: qt.convergence(circuit, "Z"),
        lambda circuit: qt.pretrain(circuit, "Z"),
        lambda circuit: qt.pretrain(qt.sequential_ansatz(1, 1), circuit),
        lambda circuit: qt.Objective(circuit, "Z"),
        lambda circuit: qt.MPSBackend().run(circuit).result(),
        lambda circuit: qt.MPSSampler().run([circuit]).result(),
        lambda circuit: qt.MPSEstimator().run([(circuit, "Z")]).result(),
    ],
)
def test_every_entry_point_checks_the_expanded_size(call, name_of):
    with pytest.raises(qt.BudgetError, match="expansion"):
        call(doubled(name_of))
