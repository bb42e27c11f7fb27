import itertools
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from quenc_tn.problems.pair_constraints import Substitution
from quenc_tn.quenc.encoding import Encoding

FIVE = qt.MaxCut(nx.Graph([(0, 1), (1, 2), (1, 3), (2, 4), (3, 4)]))


def random_qubo(count, seed=0, scale=1):
    return qt.Qubo(scale * np.random.default_rng(seed).normal(size=(count, count)))


@pytest.mark.parametrize(
    "options", [{}, {"ansatz": "simultaneous"}, {"cost": "plain", "optimizer": "gd"}, {"shots": 200, "layers": 3}]
)
def test_the_five_node_example(options):
    assert qt.solve(FIVE, **options).value == 5
    assert qt.solve(FIVE, constraints=[(0, 2)], **options).value == 4


@pytest.mark.parametrize("options", [{}, {"ansatz": "simultaneous"}, {"start": "01101001011"}])
def test_the_circuit_decodes_to_the_bits(options):
    solution = qt.solve(random_qubo(11), steps=40, **options)
    zeros, ones = Statevector(solution.circuit).probabilities().reshape(2, 16)[:, :11]
    assert solution.bits.tolist() == (ones > zeros).tolist()


@given(st.integers(0, 10**6), st.integers(2, 9), st.sampled_from([None, "local", "anneal"]))
def test_answers_are_feasible(seed, count, polish):
    rng = np.random.default_rng(seed)
    sides = rng.integers(2, size=count)
    pairs = [(i, j) for i, j in rng.integers(count, size=(5, 2)) if sides[i] != sides[j]]
    solution = qt.solve(random_qubo(count, seed), 2, seed, pairs, polish=polish, steps=seed % 6, restarts=1)
    assert all(bits[i] + bits[j] == 1 for i, j in pairs for bits in (solution.bits, solution.quenc_bits))
    state = Statevector(solution.circuit)
    assert solution.decode(state.probabilities_dict()).tolist() == solution.quenc_bits.tolist()
    assert solution.pass_probability == pytest.approx(state.probabilities()[: 2**solution._encoding.num_qubits].sum())


def test_a_tie_is_feasible():
    encoding = Encoding(Substitution(np.arange(2), np.zeros(2, np.int8), np.array([[0, 1]])), "sequential", 1, None)
    assert encoding.decoded(np.full((2, 2), 0.25)).sum() == 1


def test_a_contradiction_names_its_cycle():
    with pytest.raises(qt.InputError, match="1 - 2 - 4 - 1"):
        qt.solve(FIVE, constraints=[(0, 1), (1, 2), (2, 4), (4, 1)])


@given(st.integers(0, 10**6))
def test_a_start_is_never_made_worse(seed):
    best = qt.baseline(problem := random_qubo(9, seed), "brute-force")
    assert qt.solve(problem, start=best.bits, steps=10, restarts=1).value == best.value


@pytest.mark.parametrize("optimizer", ["adam", "gd"])
def test_the_scale_of_the_weights_does_not_matter(optimizer):
    runs = [qt.solve(random_qubo(20, 1, 2.0**power), steps=30, optimizer=optimizer) for power in (-60, 0, 60)]
    assert runs[0].parameters.tolist() == runs[1].parameters.tolist() == runs[2].parameters.tolist()


@pytest.mark.parametrize("method", ["anneal", "tabu", "cplex", "scip"])
def test_polish_reaches_the_constrained_optimum(method):
    pytest.importorskip({"cplex": "cplex", "scip": "pyscipopt"}.get(method, "dimod"))
    problem = random_qubo(10, 3)
    best = min(problem.value(bits) for bits in itertools.product([0, 1], repeat=10) if bits[1] != bits[7])
    solution = qt.solve(problem, constraints=[(1, 7)], steps=0, polish=method)
    assert solution.quenc_value > solution.value == pytest.approx(best)


def test_baselines():
    problem = random_qubo(17, 2)
    every = np.arange(2**17)[:, None] >> np.arange(17) & 1
    best = ((every @ problem.matrix.toarray()) * every).sum(axis=1).min()
    values = {m: qt.baseline(problem, m).value for m in ("brute-force", "anneal", "goemans-williamson", "random")}
    assert values["brute-force"] == values["anneal"] == pytest.approx(best)
    assert values["goemans-williamson"] < 0.9 * best < values["random"]


def test_stops():
    assert qt.solve(FIVE, target=5).stop == "target"
    assert qt.solve(FIVE, max_seconds=1e-9).stop == "time limit"
    assert qt.solve(FIVE, cost="plain", steps=20_000, restarts=1).stop == "converged"


def test_workers_and_a_resume_give_the_same_result(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem, options = random_qubo(30), {"steps": 250, "restarts": 3}
    whole = qt.solve(problem, **options)
    cut = qt.solve(problem, **options, checkpoint=tmp_path / "run.npz", progress=interrupt)
    assert (cut.stop, len(cut.history["cost"]), cut.value) == (
        "interrupted",
        100,
        pytest.approx(cut.history["value"].min()),
    )
    seen = []
    with ThreadPoolExecutor(2) as pool:
        options |= {"executor": pool, "progress": lambda done, _: seen.append(done)}
        resumed = qt.solve(problem, **options, checkpoint=tmp_path / "run.npz")
    assert (seen, resumed.parameters.tolist()) == ([200, 250], whole.parameters.tolist())


def test_restarts_on_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        there = qt.solve(FIVE, steps=20, executor=cluster.scheduler_address)
    assert there.parameters.tolist() == qt.solve(FIVE, steps=20).parameters.tolist()


def test_names_bonds_and_saving(tmp_path):
    graph = nx.relabel_nodes(nx.path_graph(4), {0: "a", 1: (1, "b"), 2: "c"})
    solution = qt.solve(graph, 2, constraints=[("a", "c")], steps=4, record_bond=2)
    assert solution.assignment["a"] != solution.assignment["c"]
    assert np.isnan(solution.history["bond"]).tolist() == [False, True, False, True]
    solution.save(tmp_path / "answer.npz")
    loaded = qt.load(tmp_path / "answer.npz")
    assert (loaded.assignment, loaded.value, loaded.circuit) == (solution.assignment, solution.value, solution.circuit)


def test_the_command(command, tmp_path):
    (file := tmp_path / "five.csv").write_text("source,target\nann,bo\nbo,cy\nbo,di\ncy,ed\ndi,ed\n")
    found = command.json("solve", file, "--constraint", "ann,cy", "--compare", "brute-force")
    assert found["value"] == found["baselines"]["brute-force"] == 4
    assert found["assignment"]["ann"] != found["assignment"]["cy"]
    assert "quenc value" in command.text("solve", "complete:6", "--polish", "local")
    assert "optimizer" in command.error("solve", file, "--optimizer", "adma")
    assert "zed" in command.error("solve", file, "--constraint", "ann,zed")
