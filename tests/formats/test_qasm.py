"""OpenQASM written by hand, and what Qiskit's exporter writes."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Duration, Parameter, library
from qiskit.circuit.classical import expr, types
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector

import quenc_tn as qt
from tests.oracles import aer_counts, assert_close, assert_same_distribution, mixed_circuit, tilted

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("declared", "written", "angle"),
    [
        ("", "tau / 3**2", np.pi / 4.5),
        ("", "2**-1 + 7 % 4", 3.5),
        ("", "sqrt(2) * arccos(0.5) - log(ℇ)", 2**0.5 * np.pi / 3 - 1),
        ("const int n = 1 << 3; const float[64] t = pi / n;", "-t", -np.pi / 8),
        ("float t = 0.5; t *= 3;", "t", 1.5),
        ("array[float[64], 2] t = {0.1, 0.7};", "t[1]", 0.7),
        ("angle[3] t = 1.0;", "t", np.pi / 4),
    ],
)
def test_constant_expressions(read, declared, written, angle):
    assert_close(read(f"{declared} qubit q; rx({written}) q;").data[0].params, [angle])


@pytest.mark.parametrize("line", ["pow(1/3) @ z q;", "rx(3/4 * pi) q;", "const float t = 1/4; rx(t) q;"])
def test_a_whole_number_division_in_an_angle_warns(read, line):
    with pytest.warns(UserWarning, match=r"line 3: \d/\d divides whole numbers"):
        assert Operator(read(f"qubit q;\n{line}")).equiv(np.eye(2))


def test_loops_and_slices(read):
    circuit = read(
        """const int n = 5; qubit[n] q; float t = 0.25;
        gate turn(b, a) r { for int k in [1:2] { rx(k * b) r; } ry(a) r; }
        for uint i in [0:n - 2] { turn(i / 2, t) q[i]; t += 0.5; if (i % 2 == 0) cx q[i], q[i + 1]; }
        for int i in [3:-2:0] for int j in {0, 2} crz(pi / 2**i) q[i], q[j];
        let ends = q[0] ++ q[-1]; h ends; t q[n / 2:2:4];"""
    )
    expected = QuantumCircuit(5)
    for i in range(4):
        expected.rx(1.5 * i, i)
        expected.ry(0.25 + 0.5 * i, i)
        if i % 2 == 0:
            expected.cx(i, i + 1)
    for i, j in [(3, 0), (3, 2), (1, 0), (1, 2)]:
        expected.crz(np.pi / 2**i, i, j)
    expected.h([0, 4])
    expected.t([2, 4])
    assert_close(Operator(circuit).data, Operator(expected).data)


def test_modifiers_bound_late_or_early(read):
    text = """input float a; qubit[4] q; h q;
        gate g(t) x, y { gphase(t); ry(t) x; cx x, y; rz(2 * t) y; }
        negctrl @ ctrl @ inv @ g(a) q[3], q[0], q[2], q[1]; pow(-2) @ g(a) q[1], q[3];
        ctrl(2) @ rx(a) q[2], q[1], q[0]; negctrl @ gphase(a) q[2]; pow(0.5) @ p(4) q[0];"""
    inner = QuantumCircuit(2, global_phase=0.7)
    inner.ry(0.7, 0)
    inner.cx(0, 1)
    inner.rz(1.4, 1)
    expected, undo = QuantumCircuit(4), library.UnitaryGate(Operator(inner).adjoint())
    expected.h(range(4))
    expected.append(undo.control(2, ctrl_state=2, annotated=True), [3, 0, 2, 1])
    expected.append(undo.power(2), [1, 3])
    expected.mcrx(0.7, [2, 1], 0)
    expected.unitary(np.diag([np.exp(0.7j), 1]), 2)
    expected.p(2 - np.pi, 0)
    for circuit, values in [(read(text), [0.7]), (read(text).assign_parameters([0.7]), None)]:
        assert_close(qt.simulate(circuit, values).to_statevector(), Statevector(expected).data)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("c[0] & c[1]", False),
        ("c[1] || !c[0] || c[2] == 1", True),
        ("c[0] ^ c[2]", False),
        ("c != 0 && c < 6", True),
        ('c == "101"', True),
        ("c >= 9", False),
        ("c[1:2] == 2", True),
        ("c[0] + c[1] + c[2] > 1", True),
        ("(c >> 1 | 1) == 3", True),
        ("int(c) % 3 == 2", True),
        ("~c == 2", True),
        ("uint[2](c) == 1", True),
        ("c", True),
    ],
)
def test_conditions(read, condition, holds):
    text = (
        f"qubit[4] q; bit[3] c; bit[1] d; x q[{{0, 2}}]; c = measure q[0:2]; if ({condition}) x q[3]; d = measure q[3];"
    )
    assert qt.run(read(text), 3) == {f"{holds:d} 101": 3}


def test_variables_and_early_exits(read):
    text = """qubit[4] q; bit[4] c; bit[3] n; int count = 0; x q[1];
        for int i in [0:3] { c[i] = measure q[i]; if (c[i]) continue; count += 1; if (i == 2) break; }
        while (count < 5) count = count + 2;
        n[0:2] = count;"""
    assert qt.run(read(text), 3) == {"110 0010": 3}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("extern f(bit) -> bit;", "extern"),
        ("defcal x $0 {}", "calibration"),
        ("#pragma braket noise bit_flip(0.1) q[0]", "noise"),
        ("x q[2];", "out of range"),
        ("x q[c];", "measured"),
        ("cx q[0];", "takes 2 qubits"),
        ("cx q[0], q[0];", "duplicate"),
        ("rx q[0];", "takes 1 angles"),
        ("u2(c, 0) q[0];", "standard rotation"),
        ("rx(sin(c)) q[0];", "measured"),
        ("rx(q) q[0];", "angle"),
        ("x(0.5);", "no qubits"),
        ("delay[3ns + 1] q;", "durations can be"),
        ("float t = 2im;", "complex"),
        ("rx(1 / 0) q[0];", "zero"),
        ("rx(2 ^ 3) q[0];", "exclusive or"),
        ("cnot q[0], q[1];", "not defined"),
        ("gate g a { g a; } g q[0];", "not defined"),
        ("int k = 0; if (c[0]) k = 1; x q[k];", "measured"),
        ("def f(qubit[3] a) { x a; } f(q);", "takes 3 qubits"),
        ("def f(qubit a) -> bit { x a; } c[0] = f(q[0]);", "without returning"),
        ("def f() { x q[0]; c[0] = 1; } f();", "'c' is not defined"),
        ("const int n = 2; n = 3;", "cannot be assigned"),
        ("x q[0] x q[1];", ""),
        ("gate g a { reset a; }", "reset"),
        ("float t = 0; if (c[0]) t = 1;", "real number"),
        ("x $0;", "mixed"),
    ],
)
def test_a_refusal_has_its_line(read, line, cause):
    with pytest.raises(qt.FileError, match=f"line 3: .*{cause}"):
        read(f"qubit[2] q; bit[2] c;\n{line}\n")


@pytest.mark.parametrize("writer", [qasm2, qasm3])
@given(seed=st.integers(0, 10**6))
def test_qiskit_round_trips(read, writer, seed):
    circuit = mixed_circuit(5, 4, seed)
    assert Operator(read(writer.dumps(circuit))).equiv(Operator(circuit))


@pytest.mark.parametrize("writer", [qasm2, qasm3])
@pytest.mark.parametrize("seed", range(3))
def test_qiskit_round_trips_of_dynamic_circuits(read, writer, seed):
    circuit = random_circuit(4, 8, max_operands=2, measure=True, conditional=True, reset=True, seed=seed)
    assert_same_distribution(qt.run(read(writer.dumps(circuit)), 2000, seed=0), aer_counts(circuit, 2000))


def test_all_the_control_flow_that_qiskit_writes(read):
    bits = ClassicalRegister(3, "bits")
    circuit = QuantumCircuit(QuantumRegister(3, "q"), bits)
    circuit.compose(tilted(3), inplace=True)
    circuit.measure(range(3), bits)
    with circuit.switch(bits) as case:
        with case(1, 6):
            circuit.ry(1, 0)
        with case(case.DEFAULT):
            circuit.ry(2, 1)
    with circuit.switch(bits[2]) as case, case(True):
        circuit.x(2)
    mask = circuit.add_var("mask", expr.bit_xor(bits, 5))
    with circuit.if_test(expr.logic_or(expr.less(mask, 3), expr.index(expr.bit_not(mask), 1))) as otherwise:
        circuit.h(2)
    with otherwise, circuit.box(duration=20, unit="dt"):
        circuit.store(circuit.add_var("flag", False), expr.cast(expr.shift_left(mask, 1), types.Bool()))
    with circuit.for_loop(range(1, 6, 2)) as counter:
        circuit.rx(counter / 4, 0)
    circuit.delay(expr.add(circuit.add_stretch("gap"), Duration.ns(20.0)), 1)
    with circuit.while_loop((bits[0], True)):
        circuit.ry(1, 0)
        circuit.measure(0, 0)
    circuit.measure(range(3), bits)
    assert_same_distribution(qt.run(read(qasm3.dumps(circuit)), 4000, seed=0), qt.run(circuit, 4000, seed=1))


def test_a_switch_comes_back_as_it_was_written(read):
    circuit = QuantumCircuit(QuantumRegister(1, "q"), ClassicalRegister(70, "wide"))
    for label in (2**69, 3):
        with circuit.switch(circuit.cregs[0]) as case, case(label):
            circuit.x(0)
    assert read(qasm3.dumps(circuit)) == circuit


def test_every_function_that_qiskit_writes(read):
    a, b, circuit = Parameter("a"), Parameter("b"), QuantumCircuit(1)
    names = ["sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log", "abs", "sign", "conjugate"]
    for angle in [*(getattr(a / 2, name)() for name in names), a**b, 2**-a, 1 / (3 * b), (a - b) ** 2 / 3, -(a**2)]:
        circuit.rx(angle, 0)
        circuit.h(0)
    found = read(qasm3.dumps(circuit))
    assert_close(
        Operator(found.assign_parameters([0.7, 1.3])).data, Operator(circuit.assign_parameters([0.7, 1.3])).data
    )


def test_hardware_qubits_aliases_and_basis_gates(read):
    circuit = transpile(mixed_circuit(3, 3, 1), basis_gates=["ecr", "sx", "rz"], coupling_map=[[0, 1], [1, 2]])
    found = read(qasm3.dumps(circuit, basis_gates=["ecr", "U"]))
    assert found.layout is not None
    assert Operator(found).equiv(Operator(circuit))
    shared = tilted(3)
    shared.add_register(QuantumRegister(name="ends", bits=shared.qubits[::2]))
    assert Operator(read(qasm3.dumps(shared, allow_aliasing=True))).equiv(Operator(shared))


def test_angles_follow_the_order_of_declaration(read, tmp_path):
    ansatz = library.efficient_su2(3, reps=1)
    angles = np.random.default_rng(0).uniform(0, 6, 12)
    measured = ansatz.measure_all(inplace=False)
    found, expected = read(qasm3.dumps(measured)), Statevector(ansatz.assign_parameters(angles))
    by_name = {f"_θ_{number}_": angle for number, angle in enumerate(angles)}
    for bound in (found.assign_parameters(angles), found.copy().assign_parameters(by_name)):
        assert_close(qt.simulate(bound).to_statevector(), expected.data)
    assert_close(qt.simulate(pickle.loads(pickle.dumps(found)), angles).to_statevector(), expected.data)
    assert_close(qt.entanglement_profile(found, angles).entropies()[-1], qt.simulate(ansatz, angles).entropies())
    qt.pretrain(found, "Z0 X1", start=angles, steps=0).save(tmp_path / "trained.npz")
    trained = qt.load(tmp_path / "trained.npz")
    assert_close(trained.parameters, angles)
    assert_close(Statevector(trained.circuit).data, expected.data)
    pub = (trained.ansatz, "IXZ", angles)
    assert_close(qt.MPSEstimator().run([pub]).result()[0].data.evs, trained.value)


def test_an_unused_input_keeps_its_place(read):
    circuit = read("input float gamma; input angle unused; input float beta; qubit q; rx(gamma) q; rz(beta) q;")
    assert [parameter.name for parameter in circuit.parameters] == ["gamma", "unused", "beta"]
    assert_close(qt.expectation(circuit, "Z0", parameters={"gamma": 0.3, "unused": 9, "beta": 1.1}), np.cos(0.3))
    with pytest.warns(UserWarning, match="order of declaration, in which gamma is number 1"):
        assert_close(qt.expectation(circuit, "Z0", parameters=[0.3, 9, 1.1]), np.cos(0.3))
    with pytest.warns(UserWarning, match="order of declaration"):
        assert circuit.assign_parameters([0.3, 9, 1.1]).data[0].params == [0.3]


@pytest.mark.parametrize("name", ["qubit", "p", "sx", "bit", "asin"])
def test_any_register_name_in_version_2(read, name):
    text = f'OPENQASM 2.0; include "qelib1.inc"; qreg {name}[9000];' + f"h {name}[8999];" * 200
    assert read(text) == qasm2.loads(text)


def test_names_that_other_tools_use_without_defining_them(read):
    expected = tilted(4)
    expected.append(library.C3SXGate(), [2, 0, 3, 1])
    expected.sxdg(1)
    text = qasm2.dumps(tilted(4)) + "c3sx q[2], q[0], q[3], q[1]; sxdg q[1];"
    for each in (text, text.replace("2.0;", "3.0;", 1).replace("qelib1", "stdgates")):
        assert Operator(read(each)).equiv(Operator(expected))


def test_what_is_passed_over_is_named(read):
    with pytest.warns(UserWarning, match="line 3.*braket result"):
        read("qubit q;\n#pragma braket result state_vector\n")


def test_a_qsim_measurement(tmp_path):
    (tmp_path / "circuit").write_text("3\n0 x 2\n1 m 2 0\n2 cnot 2 1\n3 m 1\n")
    assert qt.run(qt.read_circuit(tmp_path / "circuit"), 5) == {"1 01": 5}


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_a_phase_with_operands_and_any_number_of_controls(read, version):
    text = qasm2.dumps(tilted(6)).replace("2.0;", f"{version};", 1)
    circuit = read(
        text + "gphase(1./4) q[0], q[1]; cccccx q[5], q[1], q[0], q[3], q[4], q[2]; ccccx q[0],q[1],q[2],q[3],q[4];"
    )
    expected = tilted(6)
    expected.global_phase = 0.25
    expected.mcx([5, 1, 0, 3, 4], 2)
    expected.mcx([0, 1, 2, 3], 4)
    assert_close(qt.simulate(circuit).to_statevector(), Statevector(expected).data)


@pytest.mark.parametrize("header", ['OPENQASM 2.0; include "qelib1.inc";', ""])
def test_a_long_sum(read, header):
    total = " + ".join(f"{term}.0 * a" for term in range(2000))
    circuit = read(
        f"{header} qreg q[1]; gate g(a) r {{ rx({total}) r; }} g(1e-6) q[0]; rx({total.replace('a', '1e-6')}) q[0];"
    )
    assert_close(qt.expectation(circuit, "Z0"), np.cos(2 * 1.999))


def test_a_controlled_u_has_the_phase_of_the_language(read):
    """The matrix is that of the specification's section on built-in gates."""
    theta, phi, lam = 0.7, 1.9, -0.4
    same, other = (1 + np.exp(1j * theta)) / 2, (1 - np.exp(1j * theta)) / 2
    u = [[same, -1j * np.exp(1j * lam) * other], [1j * np.exp(1j * phi) * other, np.exp(1j * (phi + lam)) * same]]
    for gate, phase in [("U", 0), ("g", 0), ("u3", -(theta + phi + lam) / 2)]:
        with pytest.warns(UserWarning, match="line 2.*global phase matters"):
            circuit = read(
                f"gate g(a, b, c) r {{ U(a, b, c) r; }} qubit[2] q; ctrl @ {gate}(0.7, 1.9, -0.4) q[1], q[0];"
            )
        assert_close(Operator(circuit).data[2:, 2:], np.exp(1j * phase) * np.array(u))
    assert_close(Operator(read("qubit q; U(0.7, 1.9, -0.4) q;")).data, library.UGate(theta, phi, lam).to_matrix())
    assert_close(Operator(read("qubit[2] q; ctrl @ U(0, 0, pi) q[0], q[1];")).data, np.diag([1, 1, 1, -1]))


def test_a_gate_that_is_called_with_many_angles_survives_copies_and_files(read, tmp_path):
    text = "input float a; qubit[2] q; gate g(t) x, y { ry(t) x; cx x, y; rx(t / 2) y; }"
    circuit = read(text + "g(0.1) q[0], q[1]; g(0.7) q[1], q[0]; g(2 * a) q[0], q[1];")
    expected = QuantumCircuit(2)
    for angle, first, second in [(0.1, 0, 1), (0.7, 1, 0), (1.8, 0, 1)]:
        expected.ry(angle, first)
        expected.cx(first, second)
        expected.rx(angle / 2, second)
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(circuit.copy(), file)
    copies = [
        pickle.loads(pickle.dumps(circuit.copy())),
        qt.read_circuit(tmp_path / "c.qpy"),
    ]
    for each in [*copies, transpile(circuit.copy(), basis_gates=["u", "cx"]), circuit]:
        assert Operator(each.assign_parameters([0.9])).equiv(Operator(expected))
        assert Statevector(qt.simulate(each, [0.9]).to_statevector()).equiv(Statevector(expected))


def test_a_long_run_of_carriage_returns(read):
    with pytest.raises(qt.FileError, match=r"line 1000002: .*out of range"):
        read("qubit[1] q;" + "\r" * 10**6 + "x q[1];")


def test_a_greek_name_marks_a_file_with_no_header_as_version_3(tmp_path):
    (tmp_path / "c.qasm").write_text(
        "gate turn(θ) a { U(θ, 0, 0) a; }\nqreg q[1];\nturn(π / 3) q[0];", encoding="utf-8"
    )
    assert qt.expectation(qt.read_circuit(tmp_path / "c.qasm"), "Z0") == pytest.approx(0.5)
