"""QAOA and device ansatzes: what they are, how they train and grow, and their command."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from experiments.benchmarks.patches import CAGE_SHARES, grid, ising, tutte_cage
from quenc_tn.pretraining import loss_choice
from tests.oracles import assert_close


def spin_glass(size, seed, scale=1.0):
    rng = np.random.default_rng(seed)
    couplings = np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.6), 1)
    return qt.Ising(scale * rng.normal(size=size), scale * couplings, 7 * scale, [f"v{k}" for k in range(size)])


def energies(problem):
    return np.array([problem.value(bits[::-1]) for bits in itertools.product([0, 1], repeat=problem.num_variables)])


@given(st.integers(0, 999))
def test_the_circuit_is_qaoa(seed):
    problem, (*betas, first, second) = spin_glass(4, seed), np.random.default_rng(seed).normal(size=4)
    scale, state = np.sqrt((problem.h @ problem.h + 4 * (problem.J**2).sum()) / 4), np.full(16, 0.25 + 0j)
    mixer = 1.0 * (np.bitwise_count(np.arange(16) ^ np.arange(16)[:, None]) == 1)
    for beta, gamma in zip(betas, [first, second], strict=True):
        state = scipy.linalg.expm(-1j * beta * mixer) @ (np.exp(-1j * gamma * energies(problem) / scale) * state)
    assert Statevector(qt.qaoa_ansatz(problem, 2).assign_parameters([*betas, first, second])).equiv(state)


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_the_published_shares_of_the_tutte_cage(layers):
    trained = qt.pretrain(qt.qaoa_ansatz(tutte_cage(), layers), tutte_cage())
    assert (-trained.value / 189, trained.error) == (pytest.approx(CAGE_SHARES[layers], abs=1e-5), 0)


@pytest.mark.parametrize("scale", [1e-9, 3e7])
def test_the_scale_of_the_weights_does_not_matter(scale):
    plain, scaled = (qt.pretrain(qt.qaoa_ansatz(each, 2), each) for each in (spin_glass(7, 0), spin_glass(7, 0, scale)))
    assert_close(scaled.parameters, plain.parameters, 1e-4)
    assert_close(scaled.value / scale, plain.value, 1e-8)


def test_growing_a_layer_at_a_time_is_what_the_default_does(tmp_path):
    problem = spin_glass(8, 3)
    trained = qt.pretrain(qt.qaoa_ansatz(problem, 1), problem)
    for _ in range(2):
        trained.save(tmp_path / "qaoa.npz")
        grown = qt.load(tmp_path / "qaoa.npz").grow(1)
        assert_close(Statevector(grown.circuit).probabilities() @ energies(problem), trained.value)
        deeper = qt.pretrain(grown, grown.problem)
        assert deeper.value < trained.value - 0.1
        trained = deeper
    assert_close(trained.value, qt.pretrain(qt.qaoa_ansatz(problem, 3), problem).value, 1e-6)


def test_a_time_limit_during_growth_gives_a_true_value():
    problem = spin_glass(8, 3)
    trained = qt.pretrain(qt.qaoa_ansatz(problem, 4), problem, max_seconds=1e-9)
    assert (trained.stop, len(trained.parameters)) == ("time limit", 8)
    assert_close(Statevector(trained.circuit).probabilities() @ energies(problem), trained.value)


def test_qaoa_resumes(tmp_path):
    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    problem = spin_glass(6, 1)
    given, options = (qt.qaoa_ansatz(problem, 2), problem), {"checkpoint": tmp_path / "run.npz", "progress": interrupt}
    assert qt.pretrain(*given, **options).stop == "interrupted"
    assert_close(qt.pretrain(*given, **options).value, qt.pretrain(*given).value, 1e-7)


def test_shots_are_decoded_to_the_users_names():
    problem = spin_glass(7, 2)
    trained = qt.pretrain(qt.qaoa_ansatz(problem, 3), problem)
    found = trained.decode(qt.run(trained.circuit, 500))
    assert (list(found[0].assignment), sum(each.shots for each in found)) == (problem.names, 500)
    assert_close([found[0].value, problem.value(list(found[0].assignment.values()))], [energies(problem).min()] * 2)
    assert sum(each.value * each.shots for each in found) / 500 == pytest.approx(trained.value, abs=0.5)
    with pytest.raises(qt.InputError, match="7 bits"):
        trained.decode({"01": 1})


def test_past_the_exact_engines_the_value_has_an_error_that_covers_it(monkeypatch):
    problem = qt.MaxCut(nx.random_regular_graph(3, 12, seed=2))
    ansatz = qt.qaoa_ansatz(problem, 2)
    exact = qt.pretrain(ansatz, problem)
    monkeypatch.setattr(loss_choice, "MOST_QUBITS", 0)
    monkeypatch.setattr(loss_choice, "_MOST_PROBED_SECONDS", 1e-6)
    with pytest.warns(UserWarning, match="PEPS of bond 8"):
        trained = qt.pretrain(ansatz, problem, steps=4, max_memory="50MB")
    truth = -Statevector(trained.circuit).probabilities() @ energies(problem)
    assert (trained.method, abs(trained.value - truth) <= trained.error + 1e-9) == ("peps", True)
    assert truth == pytest.approx(exact.value, rel=0.02)


def test_a_device_ansatz_grows_by_its_own_layers():
    edges = [(0, 2), (2, 3), (3, 5), (5, 0), (5, 6)]
    trained = qt.pretrain(qt.device_ansatz(edges, 1), ising(edges))
    grown = trained.grow(1)
    assert grown.ansatz.count_ops() == qt.device_ansatz(edges, 2).count_ops()
    assert_close(Statevector(grown.circuit).data, Statevector(trained.circuit).data)
    assert qt.pretrain(grown, ising(edges)).value < trained.value - 1e-3


def test_a_changed_ansatz_is_not_rebuilt():
    ansatz = qt.device_ansatz(grid(2, 2), 1)
    ansatz.x(2)
    trained = qt.pretrain(ansatz, "Z0 + Z2", steps=1)
    assert_close(Statevector(trained.grow().circuit).data, Statevector(trained.circuit).data)


def test_the_command(command, tmp_path):
    (tmp_path / "roads.csv").write_text("from,to,weight\nOslo,Bern,2\nBern,Rome,3\nRome,Oslo,0.5\nRome,Riga,1\n")
    first = command.json("pretrain", tmp_path / "roads.csv", "--qaoa", 2, "--save", tmp_path / "two.npz")
    sides = first["assignment"]
    assert first["best_shot"] == 6 > first["expected_cut"] > 4.5
    assert sides["Oslo"] == sides["Rome"] != sides["Bern"] == sides["Riga"]
    deeper = command.json("pretrain", tmp_path / "two.npz", "--grow", 1, "--shot-bond", 2)
    assert (deeper["angles"], deeper["value"] < first["value"], deeper["best_shot"]) == (6, True, 6)


def test_tfi_follows_a_device_ansatz(command):
    found = command.json("pretrain", "grid:2x3x1", "tfi", "--steps", 3)
    state = Statevector(qt.device_ansatz(grid(2, 3), 1).assign_parameters(found["parameters"]))
    assert_close(found["value"], state.expectation_value(ising(grid(2, 3))).real)
