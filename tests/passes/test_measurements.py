"""An observable sees the state before the final measurements, and the mean over the others."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import quenc_tn as qt
from tests.oracles import tilted

SHRINK = 0.1


def averaged(steps, observable, strength):
    """By a density matrix for each classical memory. Each RX is followed by a depolarizing error."""
    states = {0: DensityMatrix(tilted(3))}
    for kind, qubit, clbit, angle in steps:
        earlier, states = states, {}
        for memory, state in earlier.items():
            parts = {memory: state}
            if kind == "measure":
                projected = [state.evolve(Operator(np.diag([1 - bit, bit])), [qubit]) for bit in (0, 1)]
                parts = {memory & ~(1 << clbit): projected[0], memory | 1 << clbit: projected[1]}
            elif kind == "gate" or memory >> clbit & 1:
                rotation = QuantumCircuit(1)
                rotation.rx(angle, 0)
                error = noise.depolarizing_error(strength, 1).to_quantumchannel()
                parts = {memory: state.evolve(rotation, [qubit]).evolve(error, [qubit])}
            for key, part in parts.items():
                states[key] = states[key] + part if key in states else part
    return sum(state.expectation_value(observable).real for state in states.values())


def is_final(steps, number):
    _, qubit, clbit, _ = steps[number]
    is_written = False
    for later, (kind, on, bit, _) in enumerate(steps[number + 1 :], number + 1):
        if on == qubit and (kind != "measure" or not is_final(steps, later)):
            return False
        if kind == "if" and bit == clbit and not is_written:
            return False
        is_written = is_written or (kind == "measure" and bit == clbit)
    return True


STEP = st.tuples(
    st.sampled_from(["measure", "measure", "gate", "if"]),
    st.integers(0, 2),
    st.integers(0, 1),
    st.sampled_from([0.7, 2]),
)


@pytest.mark.parametrize("strength", [0, SHRINK])
@given(steps=st.lists(STEP, min_size=3, max_size=7).filter(lambda steps: sum(s[0] != "measure" for s in steps) <= 4))
def test_feedback_with_reused_bits(steps, strength):
    circuit, model = QuantumCircuit(3, 2), noise.NoiseModel(["unitary", "u", "cx"])
    circuit.unitary(Operator(tilted(3)), range(3))
    model.add_all_qubit_quantum_error(noise.depolarizing_error(SHRINK, 1), "rx")
    for kind, qubit, clbit, angle in steps:
        if kind == "measure":
            circuit.measure(qubit, clbit)
        elif kind == "gate":
            circuit.rx(angle, qubit)
        else:
            with circuit.if_test((clbit, 1)):
                circuit.rx(angle, qubit)
    observable = SparsePauliOp(["IIX", "IYI", "XII", "YZX"], [1, 2, -3, 0.5])
    kept = [step for number, step in enumerate(steps) if step[0] != "measure" or not is_final(steps, number)]
    found = qt.estimate(circuit, observable, 0.05, noise=model if strength else None)
    assert found.value == pytest.approx(averaged(kept, observable, strength), abs=1e-9 + found.error)


def test_a_loop_reads_the_measurement_at_its_end():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.ry(0.4, 1)
        circuit.measure(1, 0)
        circuit.break_loop()
    assert qt.expectation(circuit, "X1") == pytest.approx(np.sin(0.4))
    circuit.clear()
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.reset(1)
        circuit.ry(0.4, 1)
        circuit.measure(1, 0)
    assert qt.expectation(circuit, "X1 + Z1") == pytest.approx(1)


@pytest.mark.parametrize("has_reset", [False, True])
def test_the_padding_of_a_schedule_leaves_a_measurement_final(has_reset):
    device, circuit = FakeManilaV2(), QuantumCircuit(2, 2)
    circuit.ry(1.1, [0, 1])
    if has_reset:
        circuit.measure(1, 1)
        circuit.reset(1)
    for _ in range(5):
        circuit.sx(1)
    circuit.measure([0, 1], [0, 1])
    options = {"initial_layout": [0, 1], "optimization_level": 0}
    padded = transpile(circuit, device, scheduling_method="asap", **options)
    expected = qt.expectation(transpile(circuit, device, **options), "X0", noise=device)
    assert expected == pytest.approx(np.sin(1.1), abs=0.01)
    assert qt.expectation(padded, "X0", noise=device) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("order", itertools.permutations(range(3)))
def test_a_measurement_in_one_branch_makes_no_padding_of_a_delay_in_another(order):
    circuit, model = QuantumCircuit(2, 2), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.25), "delay")
    circuit.x([0, 1])
    circuit.measure(0, 0)
    bodies = [lambda: circuit.z(0), lambda: circuit.delay(50, 1), lambda: circuit.measure(1, 1)]
    with circuit.switch(circuit.cregs[0]) as case:
        for value in order:
            with case(value):
                bodies[value]()
    assert qt.expectation(circuit, "Z1", noise=model) == pytest.approx(-0.5)
