import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector, state_fidelity

import quenc_tn as qt
from tests.oracles import assert_close, brickwork, ising_chain, random_observable, tilted


def tangled():
    (a, b, c), circuit = ParameterVector("p", 3), tilted(5)
    circuit.u(a, 2 * b, 0.3, 3)
    circuit.crx(a * c, 4, 1)
    circuit.cp(b.sin(), 2, 0, ctrl_state=0)
    circuit.cp(c, 3, 2)
    circuit.crz(b, 1, 0)
    circuit.ccx(3, 0, 2)
    circuit.rzx(c - a, 4, 2)
    circuit.r(c, b, 0)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XY"]), a), [4, 3])
    return circuit


ANSATZES = {
    "real": qt.sequential_ansatz(5, 2),
    "complex": efficient_su2(5, entanglement="circular", reps=1),
    "shared": tangled(),
}


@pytest.mark.parametrize("ansatz", ANSATZES.values(), ids=ANSATZES)
@pytest.mark.parametrize("kind", ["energy", "fidelity"])
@pytest.mark.parametrize("seed", range(2))
def test_gradients_match_finite_differences(ansatz, kind, seed):
    objective = random_observable(5, 12, seed) if kind == "energy" else brickwork(5, 3, seed)

    def oracle(angles):
        state = Statevector(ansatz.assign_parameters(angles))
        return (
            state.expectation_value(objective).real
            if kind == "energy"
            else state_fidelity(state, Statevector(objective))
        )

    angles = np.random.default_rng(seed).uniform(0, 3, ansatz.num_parameters)
    value, gradient = qt.Objective(ansatz, objective)(angles)
    assert_close(value, oracle(angles))
    assert_close(gradient, [(oracle(angles + h) - oracle(angles - h)) / 2e-5 for h in 1e-5 * np.eye(len(angles))], 1e-7)


def test_equal_schmidt_values_give_finite_gradients():
    ansatz = qt.warm_start_ansatz(4, 2)
    assert np.isfinite(qt.Objective(ansatz, ising_chain(4))([np.pi / 2] + [0] * 7)[1]).all()


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
def test_a_small_ground_state(optimizer):
    trained = qt.pretrain(qt.sequential_ansatz(4, 4), ising_chain(4), optimizer=optimizer, steps=400, restarts=2)
    assert trained.value == pytest.approx(np.linalg.eigvalsh(ising_chain(4).to_matrix())[0], rel=5e-3)
    assert_close(trained.value, Statevector(trained.circuit).expectation_value(ising_chain(4)).real)


def test_a_problem_has_a_qubit_for_each_variable():
    problem, ansatz = qt.Qubo(np.random.default_rng(0).normal(size=(3, 3))), qt.warm_start_ansatz(3, 2)
    angles = np.arange(6.0)
    chances = Statevector(ansatz.assign_parameters(angles)).probabilities()
    assert_close(
        qt.Objective(ansatz, problem)(angles)[0],
        sum(p * problem.value(f"{i:03b}"[::-1]) for i, p in enumerate(chances)),
    )


@given(st.sampled_from(list(ANSATZES)), st.integers(0, 99))
def test_growing_keeps_the_state(name, seed):
    trained = qt.pretrain(ANSATZES[name], ising_chain(5), seed, steps=0)
    grown = trained.grow().grow(4)
    assert len(grown.parameters) > len(trained.parameters)
    assert_close(Statevector(grown.circuit).data, Statevector(trained.circuit).data)


def test_a_bound_circuit_is_freed_and_starts_where_it_was():
    circuit, target = tangled().assign_parameters([0.1, 0.2, 0.3]), brickwork(5, 2, 0)
    before = state_fidelity(Statevector(circuit), Statevector(target))
    assert_close(qt.pretrain(circuit, target, steps=0).value, before)
    assert qt.pretrain(circuit, target, steps=10).value > 2 * before


def test_resuming_and_saving(tmp_path):
    def interrupt(done, _):
        if done == 25:
            raise KeyboardInterrupt

    given, options = (ANSATZES["shared"], ising_chain(5)), {"optimizer": "adam", "steps": 20, "restarts": 2}
    assert qt.pretrain(*given, **options, checkpoint=tmp_path / "run.npz", progress=interrupt).stop == "interrupted"
    resumed = qt.pretrain(*given, **options, checkpoint=tmp_path / "run.npz", progress=interrupt)
    assert resumed.parameters.tolist() == qt.pretrain(*given, **options).parameters.tolist()
    resumed.save(tmp_path / "trained.npz")
    loaded = qt.load(tmp_path / "trained.npz")
    assert (loaded.value, loaded.observable) == (resumed.value, resumed.observable)
    assert_close(Statevector(loaded.circuit).data, Statevector(resumed.circuit).data)


def test_refusals():
    with pytest.raises(qt.BudgetError, match="fewer layers"):
        qt.pretrain(qt.sequential_ansatz(60, 80), "Z0")
    with pytest.raises(qt.InputError, match="no parameter"):
        qt.pretrain(QuantumCircuit(2), "Z0")
    with pytest.raises(qt.InputError, match="3 qubits"):
        qt.pretrain(qt.sequential_ansatz(2, 1), tilted(3))
