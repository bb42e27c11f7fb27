import itertools
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from quenc_tn.contraction.path_search import Search

import quenc_tn as qt
from experiments.benchmarks import lattices
from experiments.benchmarks.patches import random_patch
from quenc_tn.circuits.lowering import lower
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.operators.pauli_sums import sum_as_lattice
from quenc_tn.engines.operators.peps_expectation import operator_expectation
from quenc_tn.engines.operators.transfer_gates import transfer_gates
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.passes.unitary import unitary_of
from tests.lattices import TREE, heavy_hex, kicked, layered, ring, ry_cz
from tests.oracles import CORPUS, assert_close, brickwork, mixed_circuit, needs_corpus, random_observable

PATIENT = {"tolerance": 1e-9, "max_seconds": 3600}


def truth_of(circuit, observable):
    return Statevector(circuit).expectation_value(observable).real


def paulis(letters, qubits, width):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], width)


def test_it_is_exact_where_an_engine_can_be():
    circuit, observable = mixed_circuit(6, 5, 1), random_observable(6, 5, 1)
    found = qt.estimate(circuit, observable)
    assert (found.error, found.stopped_by, found.is_informative) == (0, "exact", True)
    assert_close(found.value, truth_of(circuit, observable))
    assert qt.estimate(kicked(heavy_hex(7), 4, 0.7), "Z50").method == "contract"


def test_the_error_covers_the_truth_and_is_not_idle():
    """A sample this small could fall to 90% by chance. The benchmark `error_bars` holds it to 95%."""
    ratios = []
    for lattice, seed in itertools.product(["heavy-hex", "grid"], range(9)):
        circuit, observables = random_patch(lattice, seed, most_qubits=16)
        vector = Statevector(circuit)
        for observable in observables[:2]:
            found = qt.estimate(circuit, observable, 1e-4, 3600, method="peps", max_bond=4)
            ratios.append(found.error / (abs(found.value - vector.expectation_value(observable).real) + 1e-15))
    assert np.mean(np.array(ratios) >= 1) >= 0.9
    assert np.median(ratios) <= 10


@pytest.mark.parametrize("method", ["mps", "peps"])
def test_the_bond_rises_until_the_tolerance_is_met(method):
    circuit = kicked([(q, q + 1) for q in range(15)], 12, 0.5, 0.6)
    observable = 0.7 * paulis("ZX", [7, 8], 16) + 3 * SparsePauliOp("I" * 16)
    loose, tight = (qt.estimate(circuit, observable, each, 3600, method=method) for each in (1e-2, 1e-6))
    assert loose.largest_bond < tight.largest_bond
    for found, tolerance in ((loose, 1e-2), (tight, 1e-6)):
        assert found.stopped_by == "tolerance"
        assert abs(found.value - truth_of(circuit, observable)) <= found.error <= tolerance


@pytest.mark.parametrize("observable", [paulis("Z", [3], 16), paulis("XY", [2, 9], 16) + paulis("Z", [11], 16)])
def test_the_operator_meets_the_state(observable):
    """No state of 16 qubits on a chain fits bond 32, but the state and the operator together nearly do."""
    circuit = layered([(q, q + 1) for q in range(15)], 7, 2, ["cx", "rzz", "ecr", "cz"])
    found = qt.estimate(circuit, observable, **PATIENT, method="peps", max_bond=32)
    assert found.method == "peps+operator"
    assert abs(found.value - truth_of(circuit, observable)) <= found.error < 1e-4


def test_meeting_through_wide_gates_and_real_states():
    early, late = ry_cz(TREE, 2), layered(TREE[1:5], 1, 3)
    late.ccx(3, 5, 4)
    late.cswap(2, 5, 3)
    gates = transfer_gates(unitary_of(lower(late).bind(None)).operations, backwards=True)
    operator = sum_as_lattice({((3, 3), (7, 1)): 1.0}, Graph(8, ()), 10**9)
    evolve(operator, gates, Truncation(None, 1e-12, 10**9))
    state = qt.simulate(early, method="peps")._contents.lattice
    value = operator_expectation(state, operator, ContractionOptions(10**9, "double", Search()))
    assert_close(value, truth_of(early.compose(late), paulis("YX", [3, 7], 8)))


def test_loops_are_corrected_to_the_end():
    circuit, observable = layered(ring(6), 2, 0, ["cx", "rzz"]), paulis("XZ", [1, 4], 6)
    found = qt.estimate(circuit, observable, 1e-5, 3600, method="peps")
    assert abs(found.value - truth_of(circuit, observable)) <= found.error <= 1e-5


def test_it_says_when_it_cannot_tell():
    circuit = brickwork(12, 12, 0)
    with pytest.warns(UserWarning, match="cannot tell"):
        found = qt.estimate(circuit, "2 Z5", max_seconds=1e-9)
    assert (found.stopped_by, found.is_informative, found.error) == ("time", False, 2 + abs(found.value))


def test_it_says_what_stopped_it():
    circuit = kicked(heavy_hex(5), 12, 0.7)
    assert qt.estimate(circuit, "Z20", **PATIENT, method="peps", max_bond=6).stopped_by == "max_bond"
    assert qt.estimate(circuit, "Z20", **PATIENT, method="peps", max_memory="1MB").stopped_by == "memory"


def test_constants_and_dense_graphs():
    circuit = mixed_circuit(9, 12, 0)
    assert qt.estimate(circuit, "2.5 + Z0 - Z0", method="peps").value == 2.5
    found = qt.estimate(circuit, "Z0", method="mps", **PATIENT)
    assert (found.error, found.value) == (0, pytest.approx(truth_of(circuit, paulis("Z", [0], 9))))


@needs_corpus
def test_nine_steps_of_kicked_ising():
    for row in lattices.kicked_exact(CORPUS, "deep.csv")[2:4]:
        found = qt.estimate(lattices.kicked_ising(CORPUS, row["theta_h"], 9), "Z62", 0.005, 3600, method="peps")
        assert abs(found.value - row["z62_9_steps"]) <= found.error <= 0.005


@pytest.mark.parametrize(
    "options", [{"tolerance": 0}, {"max_seconds": math.nan}, {"method": "contract"}, {"max_bond": 0}], ids=str
)
def test_bad_options(options):
    with pytest.raises(qt.InputError, match=next(iter(options))):
        qt.estimate(QuantumCircuit(1), "Z0", **options)


def test_the_command(command):
    exact = command.json("estimate", "grid:3x3x3", "-Z4")
    found = command.json("estimate", "grid:3x3x3", "-Z4", "--method", "peps", "--tolerance", 0.05)
    assert exact["error"] == 0 < abs(found["value"] - exact["value"]) <= found["error"] <= 0.05
    assert "the tolerance was met" in command.text("estimate", "grid:3x3x3", "Z4", "--method", "peps")
