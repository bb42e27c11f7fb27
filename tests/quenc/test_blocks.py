"""Solving in blocks."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from quenc_tn.problems.random_graphs import sparse_graph, star
from quenc_tn.quenc import hyperparameters, restarts, subproblem_training
from quenc_tn.quenc.block_circuits import graph_of
from quenc_tn.quenc.block_selection import UNASSIGNED, partition_blocks, rounds_of
from quenc_tn.quenc.cost import Cost, Simulation
from tests.oracles import CORPUS, assert_close, needs_corpus

SEEDS = st.integers(0, 10**6)


def sparse_ising(count, seed=0):
    rng = np.random.default_rng(seed)
    couplings = rng.normal(size=(count, count)) * (rng.random((count, count)) < 2 / count)
    return qt.Ising(rng.normal(size=count) / 3, couplings, 1.5, [f"v{number}" for number in range(count)])


def measured_bits(solution):
    return solution.decode(Statevector(solution.circuit).probabilities_dict())


@pytest.mark.parametrize("options", [("sequential", "adam", 9), ("simultaneous", "gd", 9), ("sequential", "adam", 2)])
def test_the_kernel_takes_the_steps_of_one_circuits_training(form, options, monkeypatch):
    ansatz, optimizer, count = options
    problem, recipe = (
        sparse_ising(count, 1),
        subproblem_training.Recipe(ansatz, 3, "annealed", optimizer, 6, 0.2, None, 0),
    )
    encoding, plan, _, _ = subproblem_training._plan(recipe, count)
    first = np.random.default_rng([0, 0]).uniform(0, 2 * np.pi, encoding.num_angles)
    run = restarts.Run(first, np.zeros((2, len(first))), np.zeros((0, 3)), first, np.inf)
    expected = restarts.advance(Simulation(encoding, Cost(problem)), plan, 0, run, 6, -np.inf).best_angles
    monkeypatch.setattr(subproblem_training, "_PAUSE_SECONDS", 1e-5)
    assert_close(recipe.train(subproblem_training.as_terms(problem), (0,)).angles.ravel(), expected, 1e-6)


@settings(max_examples=8)
@given(SEEDS, st.integers(2, 12), st.sampled_from([None, "simultaneous"]))
def test_the_blocks_circuits_alone_give_the_answer(seed, size, ansatz):
    problem = sparse_ising(30, seed)
    solution, replayed = qt.solve(problem, seed=seed, block_size=size, sweeps=3, steps=15, ansatz=ansatz), {}
    for block in solution.blocks:
        assert block.circuit.num_qubits <= np.ceil(np.log2(size)) + 1
        replayed |= dict(zip(block.problem.names, measured_bits(block).tolist(), strict=True))
    assert (solution.method, replayed) == ("blocks", solution.assignment)
    assert solution.blocks[-1].value == pytest.approx(solution.quenc_value)
    assert measured_bits(solution).tolist() == solution.quenc_bits.tolist()
    assert (np.diff(solution.history["value"]) <= 1e-12).all()


def test_blocks_find_the_optimum(form):
    problem = sparse_ising(18, 3)
    solution = qt.solve(problem, block_size=8, sweeps=8, steps=40)
    assert solution.value == pytest.approx(qt.baseline(problem, "brute-force").value)
    assert solution.local_search_value == qt.baseline(problem, "local").value


@given(SEEDS, st.integers(2, 20))
def test_tiles_cover_every_variable_and_a_round_has_no_touching_blocks(seed, size):
    ising = sparse_ising(60, seed)
    blocks = partition_blocks(graph := graph_of(ising), np.random.default_rng(seed).permutation(60), size)
    assert sorted(blocks[blocks != UNASSIGNED]) == list(range(60))
    owner, rounds = np.argsort(blocks.ravel()[:60]) // size, rounds_of(graph, blocks)
    for first, second in zip(*ising.J.nonzero(), strict=True):
        assert owner[first] >= owner[second] or rounds[owner[first]] < rounds[owner[second]]


def test_large_problems_go_in_blocks_unless_the_circuit_is_shaped():
    torus = qt.MaxCut(nx.grid_2d_graph(50, 50, periodic=True))
    solution = qt.solve(torus, sweeps=2)
    assert solution.value == 5000 > 1.1 * solution.local_search_value
    assert qt.solve(torus, steps=2, target=0).method == "blocks"
    assert qt.solve(torus, start=[0] * 2500, steps=0).value == 0
    for shaped in ({"layers": 4}, {"ansatz": "simultaneous"}):
        single = qt.solve(torus, steps=2, **shaped)
        assert (single.method, single.blocks, len(single.history["cost"])) == ("circuit", (), 2)


def test_a_hub_is_no_obstacle():
    problem = star(30_000, np.random.default_rng(0))
    assert qt.solve(problem, sweeps=2, steps=30).value > 0.99 * problem.weights.sum() / 2


@settings(max_examples=10)
@given(SEEDS)
def test_constraints_hold_and_a_start_is_never_made_worse(seed):
    problem, rng = sparse_ising(24, seed), np.random.default_rng(seed)
    sides = rng.integers(2, size=24)
    pairs = [(i, j) for i, j in rng.integers(24, size=(12, 2)) if sides[i] != sides[j]]
    start = qt.baseline(problem, "anneal", constraints=pairs)
    for options in ({}, {"start": start.bits}):
        solution = qt.solve(problem, constraints=pairs, block_size=4, sweeps=2, steps=5, **options)
        assert all(solution.bits[i] != solution.bits[j] for i, j in pairs)
    assert solution.value <= start.value + 1e-12


def test_blocks_train_on_shots():
    problem = qt.MaxCut(nx.path_graph(12))
    assert qt.solve(problem, 2, shots=200, block_size=4, sweeps=3, steps=25).value >= 10


@pytest.mark.parametrize("calls", [1, 30, 75])
def test_workers_and_a_resume_give_the_same_result(calls, tmp_path):
    def interrupt(*_):
        if next(countdown) == 1:
            raise KeyboardInterrupt

    problem, options = sparse_ising(200), {"block_size": 8, "sweeps": 4, "steps": 20}
    whole, countdown = qt.solve(problem, **options), iter(range(calls, 0, -1))
    cut = qt.solve(problem, **options, checkpoint=tmp_path / "run.npz", progress=interrupt)
    assert cut.stop == "interrupted"
    with ThreadPoolExecutor(3) as pool:
        resumed = qt.solve(problem, **options, checkpoint=tmp_path / "run.npz", executor=pool)
    assert (resumed.bits.tolist(), len(resumed.blocks)) == (whole.bits.tolist(), len(whole.blocks))
    with pytest.raises(qt.FileError, match="not a checkpoint of this job"):
        qt.solve(problem, seed=1, **options, checkpoint=tmp_path / "run.npz")


def test_blocks_follow_one_whole_circuit_through_one_checkpoint(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem, options = sparse_graph(600, np.random.default_rng(0)), {"steps": 120, "restarts": 1, "sweeps": 3}
    whole, path = qt.solve(problem, **options), tmp_path / "run.npz"
    assert qt.solve(problem, **options, checkpoint=path, progress=interrupt).method == "circuit"
    for _ in range(2):
        assert qt.solve(problem, **options, checkpoint=path).bits.tolist() == whole.bits.tolist()
    monkeypatch.setattr(hyperparameters, "MOST_WHOLE", 0)
    qt.solve(problem, steps=3, ansatz="sequential", checkpoint=tmp_path / "single.npz")
    assert qt.solve(problem, steps=3, checkpoint=tmp_path / "single.npz").method == "circuit"


def test_blocks_on_dask():
    distributed, problem, options = pytest.importorskip("distributed"), sparse_ising(40), {"block_size": 8, "sweeps": 2}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        there = qt.solve(problem, executor=cluster.scheduler_address, **options)
    assert there.bits.tolist() == qt.solve(problem, **options).bits.tolist()


def test_stops():
    problem = qt.MaxCut(nx.path_graph(40))
    assert qt.solve(problem, block_size=8, target=30).stop == "target"
    with pytest.warns(UserWarning, match="before any block had 32 of the variables"):
        assert qt.solve(problem, block_size=8, max_seconds=1e-9).stop == "time limit"
    assert qt.solve(problem, block_size=8).stop == "converged"


def test_saving_exporting_and_the_command(command, tmp_path):
    path = tmp_path / "answer.npz"
    found = command.json("solve", "sparse:100", "--block-size", 16, "--sweeps", 3, "--save", path)
    loaded = qt.load(path)
    assert (found["method"], found["qubits"], found["blocks"]) == ("blocks", 5, len(loaded.blocks))
    assert found["quenc_value"] == loaded.value > found["local_search_value"]
    assert qt.plot(loaded).axes[0].get_xlabel() == "sweep"
    assert command.json("export", path, "--block", 2, "--backend", "FakeManilaV2")["backend"] == "fake_manila"
    assert "out of range" in command.error("export", path, "--block", 1000)
    with pytest.warns(UserWarning, match="only prepares the answer"):
        assert qt.export(loaded).num_qubits == 8


@needs_corpus
def test_a_gset_graph():
    assert qt.solve(qt.read_problem(CORPUS / "problems" / "G55"), sweeps=12).value > 0.975 * 10299


@pytest.mark.filterwarnings("error::UserWarning")
def test_untrained_parameters_warn_only_if_blocks_were_not_asked_for(tmp_path):
    problem = qt.MaxCut(nx.cycle_graph(520))
    solution = qt.solve(problem, steps=1, restarts=1, polish="local")
    solution.save(tmp_path / "answer.npz")
    for each in (solution, qt.load(tmp_path / "answer.npz")):
        assert each.blocks[0].parameters.any()
        with pytest.warns(UserWarning, match="parameters are zeros"):
            assert not each.parameters.any()
    assert not qt.solve(problem, steps=1, restarts=1, sweeps=1).parameters.any()
    assert qt.solve(problem, steps=1, restarts=1, ansatz="sequential").parameters.any()
