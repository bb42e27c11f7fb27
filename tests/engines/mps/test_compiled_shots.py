"""Dynamic circuits whose shots part ways."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import quenc_tn as qt
from experiments.benchmarks.workloads import repetition_code
from quenc_tn.engines.mps import shots
from quenc_tn.support import threads
from tests.oracles import aer_counts, assert_same_distribution, tilted


def with_feedback(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4, 6).compose(tilted(4, seed))
    for _ in range(9):
        first, second, third = rng.choice(4, 3, replace=False).tolist()
        circuit.cry(rng.uniform(1, 3), first, second)
        circuit.measure(first, rng.integers(6))
        if rng.random() < 0.4:
            circuit.reset(rng.choice([first, second]))
        if rng.random() < 0.5:
            with circuit.if_test((int(rng.integers(6)), 1)) as otherwise:
                circuit.rx(1.3, third)
            with otherwise:
                circuit.measure(second, rng.integers(6))
    circuit.measure([3, 0], [1, 4])
    return circuit


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_feedback_matches_aer(form, monkeypatch, seed):
    monkeypatch.setattr(shots, "_SEEN_LEAVES", 1)
    monkeypatch.setattr(shots, "_FEW_SHOTS", 10**6)
    circuit, count = with_feedback(seed), 4000 if form == "wait" else 500
    assert_same_distribution(qt.run(circuit, count, seed), aer_counts(circuit, 4000))


def test_a_repetition_code_matches_aer_on_any_number_of_cores(monkeypatch):
    circuit = repetition_code(6, 3)
    counts = qt.run(circuit, 3000)
    assert_same_distribution(counts, aer_counts(circuit, 3000, "matrix_product_state"))
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    assert qt.run(circuit, 3000) == counts


def test_truncation_is_reported():
    counts = qt.run(repetition_code(8, 3), 300, max_bond=1)
    assert (counts.largest_bond, sum(counts.values())) == (1, 300)
    assert 0 < counts.fidelity_estimate < 0.9
