"""Every engine's value and gradient, and the choice between them."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, state_fidelity

import quenc_tn as qt
from experiments.benchmarks.patches import grid, heavy_hex, ising
from tests.oracles import assert_close, brickwork, ising_chain, random_observable

EXACT = ["mps", "contract", "statevector"]


def looped(seed):
    """On a 2 x 3 grid, with shared parameters, expressions, and each kind of gate."""
    rng, (a, b, c, d), circuit = np.random.default_rng(seed), ParameterVector("p", 4), QuantumCircuit(6)
    angles = [a, b, c, d, 2 * a - 0.3, 2 * a - 0.3, a * b, c.sin(), 0.7]
    for qubit, angle in enumerate([a, b, c, d, a + d]):
        circuit.ry(angle, qubit)
    for _ in range(16):
        first, second = rng.permutation(grid(2, 3)[rng.integers(7)]).tolist()
        angle, name = angles[rng.integers(9)], rng.choice(["rx", "rz", "h", "cz", "cx", "rzz", "rxx", "rzx", "cry", ""])
        if not name:
            circuit.cx(first, second)
            getattr(circuit, rng.choice(["rz", "ry"]))(angle, rng.choice([first, second]))
            circuit.cx(*rng.permutation([first, second]))
        else:
            operands = [first] if name in ("rx", "rz", "h") else [first, second]
            getattr(circuit, name)(*[angle] * ("r" in name), *operands)
    return circuit


def differences(function, angles):
    return [(function(angles + step) - function(angles - step)) / 2e-5 for step in 1e-5 * np.eye(len(angles))]


@pytest.mark.parametrize("method", ["contract", "statevector"])
@given(st.integers(0, 10**6), st.booleans())
def test_gradients_on_loops_match_finite_differences(method, seed, is_fidelity):
    ansatz, angles = looped(seed), np.random.default_rng(seed).uniform(-2, 2, 4)
    objective = brickwork(6, 2, seed) if is_fidelity else random_observable(6, 8, seed)

    def oracle(angles):
        state = Statevector(ansatz.assign_parameters(angles))
        return state_fidelity(state, Statevector(objective)) if is_fidelity else state.expectation_value(objective).real

    function = qt.Objective(ansatz, objective, method=method)
    value, gradient = function(angles)
    assert_close([value, function.value(angles)], [oracle(angles)] * 2)
    assert_close(gradient, differences(oracle, angles), 1e-7)


@pytest.mark.parametrize("ansatz", [qt.simultaneous_ansatz(30, 2), qt.device_ansatz(nx.path_graph(30).edges, 3)])
def test_contraction_matches_the_mps_on_a_chain(ansatz):
    angles = np.random.default_rng(1).uniform(0, 6, ansatz.num_parameters)
    for objective in (ising_chain(30), ansatz.assign_parameters(angles + 0.05)):
        chain, cones = (qt.Objective(ansatz, objective, method=method)(angles) for method in ("mps", "contract"))
        assert_close(np.append(*cones), np.append(*chain))


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("observable", ["0 Z0", "Y0", "2.5", SparseObservable.from_list([("+0r1", 1), ("IZl-", -2)])])
def test_odd_observables(method, observable):
    ansatz, angles = qt.device_ansatz([(0, 1), (1, 3), (0, 3)], 1), np.arange(6.0)
    value, gradient = qt.Objective(ansatz, observable, method=method)(angles)

    def oracle(angles):
        return qt.expectation(ansatz, observable, parameters=angles, method="mps")

    assert_close([value, *gradient], [oracle(angles), *differences(oracle, angles)], 1e-7)


def test_a_wide_lattice_goes_by_light_cones():
    edges = heavy_hex(7)
    ansatz, hamiltonian = qt.device_ansatz(edges, 2), ising(edges)
    angles, direction = np.random.default_rng(0).normal(size=(2, ansatz.num_parameters))
    function = qt.Objective(ansatz, hamiltonian)
    value, gradient = function(angles)
    up, down = (qt.expectation(ansatz, hamiltonian, parameters=angles + sign * 1e-5 * direction) for sign in (1, -1))
    assert function.method == "contract"
    assert_close([value, gradient @ direction], [(up + down) / 2, (up - down) / 2e-5], 1e-6)


def test_a_small_budget_and_an_executor_change_nothing():
    distributed = pytest.importorskip("distributed")
    ansatz, observable = qt.device_ansatz(grid(4, 4), 3), "Z5 Z6 - 0.5 X8"
    angles = np.random.default_rng(0).uniform(0, 6, ansatz.num_parameters)
    expected = np.append(*qt.Objective(ansatz, observable, method="statevector")(angles))
    cluster = distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        for options in ({"max_memory": "3MB"}, {"executor": client}):
            assert_close(np.append(*qt.Objective(ansatz, observable, method="contract", **options)(angles)), expected)


def test_a_target_too_entangled_for_a_chain():
    ansatz = qt.device_ansatz(grid(4, 4), 1)
    target, angles = qt.device_ansatz(grid(4, 4), 2).assign_parameters(np.arange(48) / 90), np.arange(32) / 50
    expected = state_fidelity(Statevector(ansatz.assign_parameters(angles)), Statevector(target))
    assert_close(qt.Objective(ansatz, target, max_memory="1MB").value(angles), expected)


def test_a_dense_graph_of_few_qubits_goes_on_the_state_vector():
    problem = qt.MaxCut(nx.complete_graph(12))
    assert qt.Objective(qt.qaoa_ansatz(problem, 3), problem).method == "statevector"


def test_the_peps_is_exact_on_a_tree():
    problem = qt.MaxCut(nx.random_labeled_tree(9, seed=1))
    ansatz, angles = qt.qaoa_ansatz(problem, 2), [-0.5, -0.3, 0.4, 0.7]
    rough, exact = (qt.Objective(ansatz, problem, method=method)(angles) for method in ("peps", "statevector"))
    assert_close(rough[0], exact[0])
    assert_close(rough[1], exact[1], 5e-3)


def test_a_refusal_names_the_deepest_ansatz_that_fits():
    problem = qt.MaxCut(nx.gnp_random_graph(50, 0.7, seed=0))
    with pytest.raises(qt.BudgetError, match=r"deepest ansatz that fits has 1 layer$"):
        qt.pretrain(qt.qaoa_ansatz(problem, 3), problem)


@pytest.mark.parametrize(
    ("objective", "options", "cause"),
    [
        (SparsePauliOp("ZZ"), {"method": "exact"}, "method"),
        (SparsePauliOp("ZZ"), {"method": "mps", "max_bond": 2}, "max_bond"),
        (QuantumCircuit(2), {"method": "peps"}, "only an energy"),
        (SparsePauliOp("ZZ"), {"executor": 3}, "executor"),
    ],
)
def test_bad_options(objective, options, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.Objective(qt.sequential_ansatz(2, 1), objective, **options)
