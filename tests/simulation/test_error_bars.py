"""Error bars on structured circuits, where a value can stand still and be wrong."""

import itertools
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, SparsePauliOp, Statevector

import quenc_tn as qt
from experiments.benchmarks import families
from tests.lattices import grid, heavy_hex, kicked

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot tell the error")


def paulis(letters, qubits, width):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], width)


def assert_covers(found, truth, within):
    assert abs(found.value - truth) - 1e-12 <= found.error <= within


def test_a_string_that_no_single_loop_moves():
    circuit, observable = kicked(grid(3, 3), 2, 1.4), paulis("XXZXX", [1, 3, 4, 5, 7], 9)
    truth = Statevector(circuit).expectation_value(observable).real
    assert truth == pytest.approx(-0.913, abs=1e-3)
    assert_covers(qt.estimate(circuit, observable, method="peps"), truth, 1e-3)


def test_such_a_string_in_a_large_truncated_peps(recwarn):
    circuit = kicked(grid(6, 6), 2, 1.4)
    observable = SparsePauliOp(Clifford(kicked(grid(6, 6), 2, np.pi / 2)).to_labels(mode="S")[14])
    truth = qt.expectation(circuit, observable)
    circuit.compose(kicked([(34, 35)], 3, 1.0, 0.7), inplace=True)  # far from the string, and over the cap
    state = qt.simulate(circuit, method="peps", max_bond=4)
    assert state.fidelity_estimate < 1 and abs(truth) > 0.3
    value = state.expectation(observable)
    stated = [
        float(re.search(r"by about (\S+);", str(each.message))[1]) for each in recwarn if "loops" in str(each.message)
    ]
    assert abs(value - truth) <= sum(stated) + 1e-6


def test_an_echo_that_the_bond_cannot_hold():
    forwards = kicked(grid(4, 4), 3, np.pi / 2)
    found = qt.estimate(forwards.compose(forwards.inverse()), "Z5", method="mps", max_bond=8)
    assert abs(found.value - 1) <= found.error


def test_little_fidelity_and_no_witness_is_no_information():
    forwards = kicked(grid(4, 4), 5, 1.1)
    echo = forwards.copy()
    echo.rz(0.01, echo.qubits)
    assert not qt.estimate(echo.compose(forwards.inverse()), "Z5", method="mps", max_bond=6).is_informative


def test_a_stabilizer_of_a_wide_nearly_clifford_circuit():
    edges = heavy_hex(7)
    stabilizer = SparsePauliOp(Clifford(kicked(edges, 9, np.pi / 2)).to_labels(mode="S")[57])
    found = qt.estimate(kicked(edges, 9, np.pi / 2 - 1e-4), stabilizer, max_memory="20MB")
    assert found.method == "operator" and found.value > 0.999 and found.error <= 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_weak_couplings_that_are_lost_in_the_first_order(seed):
    circuit, rng = QuantumCircuit(16), np.random.default_rng(seed)
    circuit.h(range(16))
    for edge in itertools.combinations(range(16), 2):
        circuit.rzz(0.003 * rng.normal(), *edge)
    circuit.rx(0.1 * seed, range(16))  # with it, the light cone holds more than the gates of two qubits
    observable = paulis("YZ", [0, 15], 16)
    assert_covers(qt.estimate(circuit, observable, method="mps"), qt.expectation(circuit, observable), 1e-3)


def test_a_triangle():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    for _, edge, gate in itertools.product(range(3), [(0, 1), (1, 2), (0, 2)], ["rxx", "ryy", "rzz"]):
        getattr(circuit, gate)(0.3, *edge)
    truth = Statevector(circuit).expectation_value(paulis("ZZ", [0, 2], 3)).real
    assert_covers(qt.estimate(circuit, "Z0 Z2", method="peps"), truth, 1e-3)


def test_a_proven_bound_stands_where_it_is_the_least():
    circuit = kicked([(qubit, qubit + 1) for qubit in range(9)], 4, 0.7, 0.02)
    found = qt.estimate(circuit, "Z4", method="mps", max_bond=2)
    assert "proven" in found.reason
    assert_covers(found, qt.expectation(circuit, "Z4"), 1e-3)


@pytest.mark.parametrize("family", families.HELD_OUT, ids=lambda family: family.__name__)
def test_other_families(family):
    """The benchmark `error_bars` has the shares that are covered."""
    circuit, observable = family(np.random.default_rng(3))
    truth = qt.expectation(circuit, observable)
    for method in ("mps", "operator"):
        found = qt.estimate(circuit, observable, method=method, max_bond=6)
        assert abs(found.value - truth) <= 3 * found.error + 1e-10


def test_loops_that_only_a_higher_bond_shows():
    """At the low bonds, where loops can be contracted in time, little of this echo is left."""
    circuit, observable = families.echo(np.random.default_rng(0))
    found = qt.estimate(circuit, observable, max_seconds=2, method="peps", max_memory="300MB")
    assert abs(found.value - Statevector(circuit).expectation_value(observable).real) <= 3 * found.error
