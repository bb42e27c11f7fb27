"""Badly scaled parameters and objectives, and circuits that are tiny or have short loops."""

import itertools

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp, Statevector, state_fidelity

import quenc_tn as qt
from quenc_tn.pretraining.statevector_loss import StatevectorLoss
from tests.oracles import assert_close, ising_chain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def couplings(edges, weight):
    terms = [("ZZ", edge, weight * (1 + number / 7)) for number, edge in enumerate(edges)]
    return SparsePauliOp.from_sparse_list(terms, 1 + np.max(edges))


def exact(ansatz, objective, angles, units=1.0):
    """The value, and its slopes for a change of each parameter by its unit."""

    def value(angles):
        state = Statevector(ansatz.assign_parameters(angles))
        if isinstance(objective, QuantumCircuit):
            return state_fidelity(state, Statevector(objective))
        return state.expectation_value(objective).real

    steps = 1e-5 * np.eye(len(angles)) * units
    return np.array([value(angles), *[(value(angles + step) - value(angles - step)) / 2e-5 for step in steps]])


@pytest.mark.parametrize("weight", [1e-7, 350])
@pytest.mark.parametrize("edges", [[(0, 1), (1, 2), (1, 3)], list(itertools.combinations(range(5), 2))])
def test_the_peps_is_right_at_any_weight_and_on_short_loops(edges, weight):
    cost, units = couplings(edges, weight), np.array([1, 1, 1 / weight, 1 / weight])
    ansatz, angles = qaoa_ansatz(cost, 2), np.array([-0.4, -0.2, 0.3, 0.5]) * units
    value, gradient = qt.Objective(ansatz, cost, max_bond=16)(angles)
    assert_close(np.append(value, gradient * units) / weight, exact(ansatz, cost, angles, units) / weight, 1e-3)


def test_the_peps_follows_a_fast_curved_expression():
    (a, b), ansatz = ParameterVector("p", 2), QuantumCircuit(2)
    ansatz.ry((300 * a).sin(), 0)
    ansatz.rxx(500 * a * b, 0, 1)
    cost, angles = SparsePauliOp(["IZ", "ZX"]), np.array([0.002, 0.7])
    value, gradient = qt.Objective(ansatz, cost, method="peps")(angles)
    assert_close(np.append(value, gradient * [1e-3, 1]), exact(ansatz, cost, angles, [1e-3, 1]), 1e-5)


@pytest.mark.parametrize(("graph", "cause"), [(nx.cycle_graph(22), "loops may move it"), (nx.path_graph(4), "bond 2")])
def test_an_approximate_peps_warns(graph, cause):
    problem = qt.MaxCut(graph)
    function = qt.Objective(qt.qaoa_ansatz(problem, 2), problem, max_bond=2 if len(graph) == 4 else 4)
    with pytest.warns(UserWarning, match=cause):
        function.value([-0.5, -0.3, 0.4, 0.7])


@pytest.mark.parametrize("weight", [1e-10, 350, 1e7])
@pytest.mark.parametrize("options", [{}, {"method": "peps"}, {"optimizer": "adam", "steps": 150}])
def test_training_reaches_the_same_minimum_at_any_weight(weight, options):
    edges = [(0, 1), (1, 2)]
    cost, plain = couplings(edges, weight), couplings(edges, 1)
    trained = qt.pretrain(qaoa_ansatz(cost), cost, start=[0.3, -0.2 / weight], **options)
    value, *slopes = exact(qaoa_ansatz(plain), plain, trained.parameters * [1, weight])
    assert (trained.value / weight, trained.stop) == (
        pytest.approx(value),
        "steps" if "steps" in options else "converged",
    )
    assert value < -1.3
    assert_close(slopes, [0, 0], 0.05 if options else 1e-3)


@pytest.mark.parametrize("heavy", ["1e10 Z2", "1e7 Z1"])
def test_a_faint_term_is_trained_too(heavy):
    (a, b), ansatz = ParameterVector("p", 2), QuantumCircuit(3)
    ansatz.ry(a, 0)
    ansatz.ry(b, 1)
    trained = qt.pretrain(ansatz, f"X0 + {heavy}")
    assert (trained.stop, np.sin(trained.parameters[0])) == ("converged", pytest.approx(-1, abs=1e-4))


def test_a_start_in_a_narrow_valley_is_still_improved():
    (a,), ansatz = ParameterVector("p", 1), QuantumCircuit(2)
    for _ in range(300):
        ansatz.ry(4 * a, 0)
    ansatz.ry(4 * a, 1)
    cost = SparsePauliOp(["IZ", "XI"], [-1, 30])
    for seed in range(4):
        trained = qt.pretrain(ansatz, cost, seed, start=[1e-4])
        angle = 4 * trained.parameters[0]
        assert (trained.stop, abs(300 * np.sin(300 * angle) + 30 * np.cos(angle)) < 0.05) == ("converged", True)


def test_a_failed_line_search_is_not_convergence(monkeypatch):
    true = StatevectorLoss.value_and_gradient
    monkeypatch.setattr(StatevectorLoss, "value_and_gradient", lambda *given: (true(*given)[0], -true(*given)[1]))
    assert qt.pretrain(qt.sequential_ansatz(2, 1), "X0", method="statevector").stop == "stalled"


@pytest.mark.parametrize("method", ["auto", "mps", "contract", "statevector"])
@pytest.mark.parametrize("width", [1, 2])
def test_tiny_real_and_complex_circuits(width, method):
    for (gate, count), phase in itertools.product([("u", 3), ("ry", 1), ("rx", 1), ("p", 1)], [0, 0.4]):
        ansatz, target, angles = QuantumCircuit(width), QuantumCircuit(width), np.arange(1.0, count + 1)
        getattr(ansatz, gate)(*ParameterVector("p", count), width - 1)
        target.u(1.1, phase, 0, width - 1)
        for objective in (target, SparsePauliOp("XY"[bool(phase)] + "Z" * (width - 1))):
            found = qt.Objective(ansatz, objective, method=method)(angles)
            assert_close(np.append(*found), exact(ansatz, objective, angles), 1e-7)
        if gate == "u":
            assert_close(qt.pretrain(ansatz, target, method=method).value, 1, 1e-8)


@pytest.mark.parametrize("layers", [11, 40])
def test_a_narrow_deep_circuit_is_not_refused_by_the_mps(layers):
    ansatz = qt.sequential_ansatz(3, layers)
    angles = np.random.default_rng(0).normal(size=ansatz.num_parameters)
    value = qt.Objective(ansatz, ising_chain(3), method="mps", max_memory="100MB").value(angles)
    assert_close(value, Statevector(ansatz.assign_parameters(angles)).expectation_value(ising_chain(3)).real)


def test_many_small_turns_add_up():
    (time,), ansatz = ParameterVector("t", 1), QuantumCircuit(2)
    for _ in range(200):
        ansatz.rx(time / 100, [0, 1])
        ansatz.rzz(1 / 200, 0, 1)
    cost = SparsePauliOp("IZ")
    assert_close(np.append(*qt.Objective(ansatz, cost, method="peps")([0.7])), exact(ansatz, cost, [0.7]), 1e-5)
    for seed in range(2):
        assert abs(qt.pretrain(ansatz, cost, seed, start=[1.4], method="statevector").parameters[0] - 1.6) < 0.05
