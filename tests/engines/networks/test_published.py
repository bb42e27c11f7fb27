import os
import random
from pathlib import Path

import pytest
from qiskit import QuantumCircuit

import quenc_tn as qt
from experiments.benchmarks import lattices
from quenc_tn.circuits.lowering import lower
from quenc_tn.passes.light_cones import LightCones
from quenc_tn.passes.operations import unitary_of

CORPUS = Path(os.environ.get("QUENC_TN_CORPUS", ""))
needs_corpus = pytest.mark.skipif("QUENC_TN_CORPUS" not in os.environ, reason="QUENC_TN_CORPUS is not set")


@pytest.mark.parametrize("seed", range(3))
def test_an_rzz_layer_widens_the_cone_by_one_step(seed):
    circuit = QuantumCircuit(21)
    for _ in range(3):
        circuit.rx(0.3, range(21))
        for qubit in random.Random(seed).sample(range(20), 20) if seed else range(20):
            circuit.rzz(0.4, qubit, qubit + 1)
    cone = LightCones(unitary_of(lower(circuit).bind(None)).operations).of({10: 1})
    assert {qubit for operation in cone.operations for qubit in operation.qubits} == set(range(7, 14))


@needs_corpus
@pytest.mark.parametrize("name", ["magnetization", "weight_10", "weight_17"])
def test_kicked_ising(name):
    for row in lattices.kicked_exact(CORPUS):
        value = qt.expectation(lattices.kicked_ising(CORPUS, row["theta_h"]), lattices.kicked_observable(name))
        assert value == pytest.approx(row[name], abs=1e-9)


@needs_corpus
def test_sycamore():
    value = qt.amplitude(qt.read_circuit(CORPUS / lattices.SYCAMORE), "0" * 53, max_memory="2GB")
    assert abs(value) == pytest.approx(lattices.SYCAMORE_MAGNITUDE, rel=1e-5, abs=0)
