"""Random circuits from Cirq, pytket and Braket, each against that tool's own matrix or simulator."""

import inspect
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, random_unitary

import quenc_tn as qt
from tests.oracles import assert_close, assert_same_distribution

WIDTH = 4
seeds = given(seed=st.integers(0, 10**6))


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "c.qasm").write_text(text, encoding="utf-8")
        return qt.read_circuit(tmp_path / "c.qasm")

    return read


def matrix_of(circuit):
    """In the order of the other tools, whose first qubit is the highest bit."""
    return Operator(circuit.remove_final_measurements(inplace=False)).reverse_qargs()


def some_qubits(rng, count):
    return rng.permutation(WIDTH)[:count].tolist()


@pytest.mark.filterwarnings("ignore:OpenQASM 2.0 does not support global phase")
@pytest.mark.parametrize("version", ["2.0", "3.0"])
@settings(max_examples=5)
@seeds
def test_cirq(read, version, seed):
    cirq = pytest.importorskip("cirq")
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(WIDTH)
    gates = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.CCX, cirq.CCZ, cirq.XX]
    gates = [gate ** rng.choice([1, 0.5, -0.5, 0.25, rng.normal()]) for gate in gates]
    gates += [cirq.CSWAP, cirq.I, cirq.rx(rng.normal()), cirq.FSimGate(*rng.normal(size=2)), cirq.H.controlled()]
    gates += [cirq.PhasedXPowGate(phase_exponent=rng.normal()), cirq.MatrixGate(random_unitary(4, seed=rng).data)]
    circuit = cirq.Circuit(
        gates[k].on(*rng.permutation(line)[: gates[k].num_qubits()]) for k in rng.permutation(len(gates))
    )
    assert matrix_of(read(circuit.to_qasm(version=version))).equiv(cirq.unitary(circuit), atol=1e-7)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_cirq_with_classical_control(read, version):
    cirq = pytest.importorskip("cirq")
    a, b = cirq.LineQubit.range(2)
    steps = [cirq.ry(1)(a), cirq.measure(a, key="a"), cirq.ry(2)(b).with_classical_controls("a"), cirq.reset(a)]
    circuit = cirq.Circuit(*steps, cirq.measure(b, key="b"))
    bits = cirq.Simulator(seed=0).run(circuit, repetitions=1000).measurements
    expected = Counter(f"{second} {first}" for (first,), (second,) in zip(bits["a"], bits["b"], strict=True))
    assert_same_distribution(qt.run(read(circuit.to_qasm(version=version)), 1000, seed=0), expected)


TKET_GATES = {
    (1, 0): "H X Y Z S Sdg T Tdg SX SXdg V Vdg noop",
    (1, 1): "Rx Ry Rz U1",
    (1, 2): "U2 PhasedX",
    (1, 3): "U3 TK1",
    (2, 0): "CX CY CZ CH CV CVdg CSX CSXdg CS CSdg SWAP ECR ZZMax ISWAPMax Sycamore",
    (2, 1): "CRx CRy CRz CU1 XXPhase YYPhase ZZPhase ISWAP ESWAP",
    (2, 2): "FSim PhasedISWAP",
    (2, 3): "CU3 TK2",
    (3, 0): "CCX CSWAP BRIDGE",
}


@pytest.mark.parametrize("header", ["qelib1", "hqslib1"])
@settings(max_examples=5)
@seeds
def test_pytket(read, header, seed):
    pytest.importorskip("pytket")
    from pytket import Circuit, OpType
    from pytket.qasm.qasm import QASMUnsupportedError, circuit_to_qasm_str

    rng, circuit, written = np.random.default_rng(seed), Circuit(WIDTH), 0
    for (qubits, angles), names in TKET_GATES.items():
        for name in names.split():
            part = Circuit(WIDTH).add_gate(getattr(OpType, name), rng.uniform(-2, 2, angles), some_qubits(rng, qubits))
            try:
                circuit_to_qasm_str(part, header=header)
            except QASMUnsupportedError:
                continue
            circuit.append(part)
            written += 1
    assert written > 20
    assert matrix_of(read(circuit_to_qasm_str(circuit, header=header))).equiv(circuit.get_unitary())


def test_quantinuum_classical_logic(read):
    pytest.importorskip("pytket")
    from pytket import Circuit
    from pytket.circuit import reg_geq, reg_neq
    from pytket.qasm import circuit_to_qasm_str

    circuit = Circuit(3)
    a, b, out = (circuit.add_c_register(name, 2) for name in ("a", "b", "out"))
    circuit.X(1).Measure(circuit.qubits[1], a[1])
    circuit.add_c_setreg(3, b)
    circuit.add_c_xor_to_registers(a, b, b)
    circuit.X(0, condition=reg_geq(a, 2)).X(2, condition=reg_neq(b, 1)).X(2, condition=a[0] & b[0])
    circuit.Measure(circuit.qubits[0], out[0]).Measure(circuit.qubits[2], out[1])
    found = read(circuit_to_qasm_str(circuit, header="hqslib1"))
    (key,) = qt.run(found, 5)
    values = dict(zip([register.name for register in found.cregs], key.split()[::-1], strict=True))
    assert [values[name] for name in ("a", "b", "out")] == ["10", "01", "01"]


@settings(max_examples=5)
@seeds
def test_every_braket_gate(read, seed):
    pytest.importorskip("braket")
    from braket.circuits import Circuit, Gate, Instruction, gates

    rng, circuit = np.random.default_rng(seed), Circuit().gphase(0.3)
    kinds = [kind for kind in vars(gates).values() if inspect.isclass(kind) and kind.__module__ == gates.__name__]
    every = [Gate.Unitary(random_unitary(4, seed=rng).data)]
    for kind in kinds:
        if kind.__name__ not in ("Unitary", "PulseGate", "GPhase"):
            every.append(kind(*rng.uniform(-3, 3, len(inspect.signature(kind).parameters))))
    for gate in every:
        circuit.add_instruction(Instruction(gate, some_qubits(rng, gate.qubit_count)))
    circuit.h(2, power=0.5).v(1, power=-2)
    controlled = np.eye(8, dtype=complex)
    controlled[2:4, 2:4] = Gate.Rx(0.4).to_matrix()
    expected = circuit.copy().unitary([3, 1, 0], controlled).to_unitary()  # to_unitary is wrong for some controls
    circuit.rx(0, 0.4, control=[3, 1], control_state="01")
    assert len(every) > 35
    assert_close(matrix_of(read(circuit.to_ir("OPENQASM").source)).data, expected, 1e-7)
