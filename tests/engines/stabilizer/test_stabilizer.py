"""Clifford circuits in any spelling, with feedback and noise, against Qiskit and Aer."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.classical import expr
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_clifford
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

import quenc_tn as qt
from quenc_tn.circuits.classical_expressions import as_parity, compile_classical
from quenc_tn.circuits.lowering import lower
from quenc_tn.engines.mps.compiled_shots import can_compile
from tests.noise import aer_density, aer_noisy_counts, measured
from tests.oracles import aer_counts, assert_close, assert_distribution, assert_same_distribution, tilted

SEEDS = st.integers(0, 10**6)


def clifford(width, seed):
    return random_clifford(width, seed).to_circuit()


def all_strings(width, seed):
    labels = list(map("".join, itertools.product("IXYZ", repeat=width)))
    return SparsePauliOp(labels, np.random.default_rng(seed).normal(size=len(labels)))


def shots(circuit, count=3000, **options):
    counts = qt.run(circuit, count, method="stabilizer", **options)
    assert counts.method == "stabilizer"
    return counts


@pytest.mark.parametrize("gates", [["cz", "sx", "rz"], ["ecr", "sx", "rz"], ["rzz", "rx", "rz"], ["u", "cx"]], ids=str)
@pytest.mark.parametrize("level", range(4))
def test_any_spelling(gates, level):
    circuit = transpile(
        clifford(5, level), None, gates, CouplingMap.from_line(5), optimization_level=level, seed_transpiler=1
    )
    assert_distribution(shots(circuit), Statevector(circuit).probabilities_dict())
    circuit.compose(tilted(5, level), inplace=True)
    observable = SparseObservable.from_sparse_list([("0+Y", [0, 3, 4], 2), ("ZXYZr", range(5), -1), ("", [], 0.5)], 5)
    truth = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_observable(observable)).real
    assert_close(qt.expectation(circuit, observable, "stabilizer"), truth)


def test_rotations_that_later_gates_take_back():
    circuit = clifford(4, 0)
    circuit.rx(0.4, 1)
    circuit.t(0)
    circuit.cx([0, 2], 1)
    circuit.rx(np.pi / 2 - 0.4, 1)
    circuit.t(0)
    circuit.compose(clifford(4, 1), inplace=True)
    circuit.append(random_clifford(3, 2).to_instruction(), [3, 0, 1])
    circuit.rz(0.3, range(4))
    assert_distribution(shots(circuit), Statevector(circuit).probabilities_dict())


def dynamic(seed, *, only_paulis):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 3)
    for step in range(4):
        a, b, c = rng.permutation(3).tolist()
        circuit.compose(clifford(2, seed + step), [a, b], inplace=True)
        circuit.measure(a, c)
        if rng.random() < 0.4:
            circuit.reset(a)
        combine = expr.bit_xor if only_paulis else expr.bit_or
        with circuit.if_test(expr.logic_not(combine(circuit.clbits[c], circuit.clbits[b]))):
            getattr(circuit, rng.choice(list("xyz" if only_paulis else "hsx")))(b)
    return circuit


@settings(max_examples=10)
@given(SEEDS, st.booleans())
def test_feedback(seed, only_paulis):
    circuit, observable = dynamic(seed, only_paulis=only_paulis), all_strings(3, seed)
    if only_paulis:
        assert_close(qt.expectation(circuit, observable, "stabilizer"), qt.expectation(circuit, observable, "mps"))
    circuit.measure([0, 1], [1, 2])
    assert_same_distribution(shots(circuit), aer_counts(circuit, 3000))


def test_a_loop():
    circuit = QuantumCircuit(2, 2)
    with circuit.while_loop((circuit.clbits[0], 0)):
        circuit.h(0)
        circuit.x(1)
        circuit.measure(0, 0)
    circuit.measure(1, 1)
    assert_distribution(shots(circuit), {"11": 2 / 3, "01": 1 / 3})


def model_with(error, readout):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.pauli_error([("XZ", 0.1), ("IY", 0.05), ("II", 0.85)]), "cx")
    model.add_all_qubit_quantum_error(error, ["h", "s"])
    model.add_all_qubit_readout_error([[1 - readout[0], readout[0]], [readout[1], 1 - readout[1]]])
    return model


PAULIS = noise.pauli_error([("X", 0.02), ("Y", 0.05), ("Z", 0.1), ("I", 0.83)])


@pytest.mark.parametrize(
    ("error", "readout"),
    [(PAULIS, (0.1, 0.1)), (PAULIS, (0.02, 0.2)), (noise.thermal_relaxation_error(5, 3, 0.6, 0.8), (0.1, 0.1))],
    ids=["frames", "uneven readout", "relaxation"],
)
def test_noisy_shots(error, readout):
    circuit, model = dynamic(3, only_paulis=True), model_with(error, readout)
    circuit.measure([0, 1], [1, 2])
    counts = shots(circuit, 6000, noise=model, tolerance=0)
    assert_same_distribution(counts, aer_noisy_counts(circuit, model, 6000))


def test_noisy_values():
    circuit, model, observable = clifford(4, 5), model_with(PAULIS, (0.1, 0.1)), all_strings(4, 0)
    truth = aer_density(circuit, model).expectation_value(observable).real
    assert_close(qt.estimate(circuit, observable, method="stabilizer", noise=model).value, truth)
    circuit, model = QuantumCircuit(2, 1), model_with(noise.depolarizing_error(0, 1), (0.1, 0.1))
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 0)):
        circuit.x(1)
    assert_close(qt.expectation(circuit, "Z0 Z1", "stabilizer", noise=model), -0.8)


def test_a_long_t2_needs_a_tolerance_that_covers_the_difference():
    circuit, model = QuantumCircuit(1), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.2), "s")
    circuit.h(0)
    circuit.s([0] * 4)
    circuit.h(0)
    with pytest.raises(qt.InputError, match=r"needs a tolerance of at least 0\.2"):
        shots(circuit, noise=model)
    counts = shots(measured(circuit, [0]), 10_000, noise=model, tolerance=0.2)
    assert 0.05 < abs(counts["0"] / 10_000 - aer_density(circuit, model).probabilities()[0]) < counts.distance <= 0.2


def test_it_is_picked_by_cost():
    circuit = QuantumCircuit(40).compose(clifford(40, 0))
    stabilizer = SparsePauliOp(random_clifford(40, 0).to_labels(mode="S")[7])
    found = qt.estimate(circuit, stabilizer, noise=model_with(noise.depolarizing_error(0, 1), (0, 0)))
    assert (found.method, qt.run(circuit).method) == ("stabilizer", "stabilizer")
    assert_close(qt.expectation(circuit, stabilizer), 1)
    assert qt.run(circuit, seed=3) == qt.run(circuit, seed=3) != qt.run(circuit, seed=4)
    assert qt.run(clifford(3, 0)).method == "mps"


def test_what_is_in_the_way_is_named():
    circuit = clifford(3, 0)
    circuit.rx(1e-7, 2)
    with pytest.raises(qt.InputError, match="before qubit 2 is measured"):
        shots(circuit)
    circuit.cz(2, 0)
    with pytest.raises(qt.InputError, match=r"qubits \[2, 0\] are no Clifford gate"):
        shots(circuit)


def test_parities_are_told_from_other_conditions():
    circuit = QuantumCircuit(1, 12)
    bits, register = circuit.clbits, circuit.cregs[0]
    wide, scope = functools.reduce(expr.bit_xor, bits), {bit: (number,) for number, bit in enumerate(bits)}
    indexed = functools.reduce(expr.bit_xor, [expr.index(register, number) for number in range(3, 12)])
    for condition, expected in [
        (expr.equal(wide, False), (tuple(range(12)), 1)),
        (expr.bit_xor(indexed, bits[3]), (tuple(range(4, 12)), 0)),
        (expr.equal(expr.bit_and(register, 1), 1), ((0,), 0)),
        ((bits[2], 0), ((2,), 1)),
        (expr.logic_and(wide, bits[0]), None),
        (expr.equal(expr.bit_and(register, 3), 1), None),
        ((register, 0), None),
    ]:
        assert as_parity(compile_classical(condition, scope)) == expected


def test_a_wide_parity_runs_in_the_compiled_loop(form):
    circuit = QuantumCircuit(13, 13).compose(tilted(12), range(12))
    circuit.measure(range(12), range(12))
    with circuit.if_test(expr.logic_not(functools.reduce(expr.bit_xor, circuit.clbits[:12]))):
        circuit.x(12)
    circuit.measure(12, 12)
    assert can_compile(lower(circuit).bind())
    assert {key.count("1") % 2 for key in qt.run(circuit, 60, method="mps")} == {1}
