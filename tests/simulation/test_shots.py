import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Instruction
from qiskit.circuit.classical import expr, types
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from quenc_tn.engines.mps.evolution import Evolution
from tests.oracles import aer_counts, assert_distribution, assert_same_distribution, mixed_circuit, tilted


def test_one_qubit_measured_alone():
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.x(1)
    circuit.cx(0, 2)
    circuit.measure(1, 0)
    assert qt.run(circuit, 50) == {"1": 50}


@pytest.mark.parametrize("num_qubits", [65, 505])
def test_wide_ghz(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    circuit.cx(range(num_qubits - 1), range(1, num_qubits))
    circuit.measure_all()
    assert_distribution(qt.run(circuit, 1000), {"0" * num_qubits: 0.5, "1" * num_qubits: 0.5})


def test_a_measurement_keeps_the_value_from_before_a_later_gate():
    circuit = QuantumCircuit(2, 3)
    circuit.x([0, 1])
    circuit.measure([0, 1], [0, 1])
    circuit.x(1)
    circuit.measure(1, 2)
    assert qt.run(circuit, 20) == {"011": 20}


def test_reset():
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.reset(0)
    circuit.measure(0, 0)
    assert qt.run(circuit, 20) == {"0": 20}


def test_a_ring_of_nearly_idle_qubits():
    circuit = QuantumCircuit(62)
    for _ in range(4):
        circuit.rx(0.1234, range(62))
        circuit.cx(range(62), [*range(1, 62), 0])
    state = qt.simulate(circuit)
    assert state.fidelity_estimate == pytest.approx(1)
    ones = state.sample(4000).slice_bits([30]).bitcount().mean()
    assert ones == pytest.approx(state.marginal([30])[1], abs=0.03)


@pytest.mark.parametrize("loose", [False, True])
def test_keys_are_aers(loose):
    circuit = QuantumCircuit(QuantumRegister(4), ClassicalRegister(1), ClassicalRegister(3), ClassicalRegister(9))
    if loose:
        circuit.add_bits([Clbit()])
    circuit.x([0, 2])
    circuit.measure([0, 1, 2, 2, 0], [0, 1, 3, 11, -1])
    (key,) = qt.run(circuit, 5)
    assert key == ("10100000001001" if loose else next(iter(aer_counts(circuit, 5))))


@given(seed=st.integers(0, 10**6), max_bond=st.sampled_from([None, 64]))
def test_random_dynamic_circuits(seed, max_bond):
    circuit = tilted(5, seed)
    circuit.add_register(ClassicalRegister(5, "c"))
    rng = np.random.default_rng(seed)
    for _ in range(4):
        circuit.compose(random_circuit(5, 2, max_operands=3, seed=rng), inplace=True)
        first, second, third = rng.permutation(5)[:3].tolist()
        circuit.measure(first, second)
        if rng.random() < 0.5:
            circuit.reset(rng.choice([first, third]))
        with circuit.if_test((second, int(rng.integers(2)))) as otherwise:
            circuit.cry(1.1, third, first)
        with otherwise:
            circuit.sx(second)
            circuit.measure(second, third)
    circuit.measure([0, 3], [4, 1])
    assert_same_distribution(qt.run(circuit, 3000, seed, max_bond=max_bond), aer_counts(circuit, 3000))


def test_switch_and_loops():
    circuit = tilted(4)
    circuit.add_register(choice := ClassicalRegister(2), out := ClassicalRegister(2))
    circuit.cx(0, 2)
    circuit.measure([0, 1], choice)
    with circuit.switch(choice) as case:
        with case(0, 3):
            circuit.ry(0.9, 2)
        with case(1):
            circuit.cx(2, 3)
        with case(case.DEFAULT):
            circuit.reset(2)
    with circuit.for_loop(range(1, 4)) as index:
        circuit.rx(0.4 * index, 3)
        circuit.measure(3, out[0])
        with circuit.if_test(expr.logic_and(out[0], expr.less(choice, 2))):
            circuit.break_loop()
    with circuit.while_loop((choice[0], 1)):
        circuit.ry(1.7, 0)
        circuit.crx(0.5, 0, 2)
        circuit.measure(0, choice[0])
    circuit.measure(2, out[1])
    assert_same_distribution(qt.run(circuit, 6000), aer_counts(circuit, 6000))


def test_classical_variables():
    circuit = QuantumCircuit(QuantumRegister(3), bits := ClassicalRegister(3))
    circuit.x(0)
    circuit.measure(0, 0)
    shifted = circuit.add_var("shifted", expr.shift_left(expr.cast(bits, types.Uint(3)), 2))
    with circuit.if_test(expr.equal(shifted, 4)):
        circuit.x(2)
    circuit.measure(2, 2)
    assert qt.run(circuit, 9) == {"101": 9}


def test_the_cost_follows_the_branches(monkeypatch):
    copies, copy = [], Evolution.copy
    monkeypatch.setattr(Evolution, "copy", lambda self: copies.append(1) or copy(self))
    circuit = QuantumCircuit(2, 2)
    circuit.ry(1, 0)
    for _ in range(20):
        circuit.cx(0, 1)
        circuit.measure(1, 1)
        circuit.reset(1)
    assert_distribution(qt.run(circuit, 10**5), {"00": np.cos(0.5) ** 2, "10": np.sin(0.5) ** 2})
    assert len(copies) == 1


def test_an_endless_loop_is_stopped():
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.measure(0, 0)
    with pytest.raises(qt.BudgetError, match="while_loop"):
        qt.run(circuit, 1)


def test_an_unknown_instruction_in_an_untaken_branch_is_refused():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        circuit.append(Instruction("mystery", 1, 0, []), [0])
    with pytest.raises(qt.InputError, match="mystery"):
        qt.run(circuit)


def test_simulate_refuses_a_random_collapse():
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.h(0)
    with pytest.raises(qt.InputError, match="no single final state"):
        qt.simulate(circuit)


@pytest.mark.parametrize("build", ["exact", "sweep"])
def test_single_precision(build):
    circuit = mixed_circuit(7, 2 if build == "exact" else 12, 3, max_operands=2)
    state = qt.simulate(circuit, float_precision="single", build=build)
    assert state.dtype == np.complex64
    np.testing.assert_allclose(state.to_statevector(), Statevector(circuit).data, atol=1e-5)
