import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

import quenc_tn as qt
from quenc_tn.problems.pair_constraints import index_pairs, substitution
from quenc_tn.quenc.cost import Cost, Simulation
from quenc_tn.quenc.encoding import Encoding, append_constraint
from tests.oracles import assert_close


def simulation_of(count, ansatz, constraints, seed):
    rng = np.random.default_rng(seed)
    problem = qt.Qubo(rng.normal(size=(count, count)))
    free = substitution(index_pairs(constraints, problem), problem, keep_pairs=True)
    start = rng.integers(2, size=free.num_free) if ansatz == "warm-start" else None
    encoding = Encoding(free, ansatz, 2, start)
    return problem, Simulation(encoding, Cost(free.reduced(problem))), rng.uniform(0, 6, encoding.num_angles)


@pytest.mark.parametrize("ansatz", ["sequential", "simultaneous", "warm-start"])
@pytest.mark.parametrize(
    ("count", "constraints"), [(2, []), (5, []), (7, [(1, 6), (4, 2)]), (600, [(3, 77)]), (1100, [])]
)
def test_three_gradients_agree(ansatz, count, constraints):
    _, simulation, angles = simulation_of(count, ansatz, constraints, count)
    chances = Statevector(simulation.encoding.circuit().assign_parameters(angles)).probabilities()
    assert_close(simulation.weights(angles).ravel(), chances[: 2**simulation.encoding.num_qubits])
    softness = 0.1 / count if count > 5 else 0
    adjoint = simulation.by_adjoint(angles, softness).gradient
    assert_close(simulation.by_shots(angles, softness, lambda weights: weights).gradient, adjoint, 1e-8)
    costs = [
        [simulation.by_adjoint(angles + s * row, softness).cost for row in np.eye(len(angles))] for s in (1e-6, -1e-6)
    ]
    np.testing.assert_allclose(np.subtract(*costs) / 2e-6, adjoint, atol=1e-6 * np.abs(adjoint).max())


@given(st.integers(0, 10**6))
def test_the_plain_cost_is_the_papers(seed):
    problem, simulation, angles = simulation_of(6, "sequential", [], seed)
    zeros, ones = Statevector(qt.sequential_ansatz(4, 2).assign_parameters(angles)).probabilities().reshape(2, 8)[:, :6]
    p, matrix = ones / (zeros + ones), problem.matrix.toarray()
    assert simulation.by_adjoint(angles, 0).cost == pytest.approx(p @ matrix @ p + matrix.diagonal() @ (p - p**2))


def test_the_constraint_circuit_is_the_projector():
    for i, j in itertools.permutations(range(8), 2):
        circuit, projector = QuantumCircuit(5), np.eye(16)
        append_constraint(circuit, 3, 4, i, j)
        for pair in ([i, 8 + j], [8 + i, j]):
            projector[np.ix_(pair, pair)] = 0.5
        assert_close(Operator(circuit).data[:16, :16], projector)
