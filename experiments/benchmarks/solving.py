"""QuEnc: its gradient beside Qulacs, its answers beside classical solvers, and its largest problems."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import quenc_tn as qt
from experiments.benchmarks import peers, workloads
from experiments.benchmarks.harness import OURS, Case, Contender, compare, corpus, measure
from quenc_tn.problems.random_graphs import sparse_graph
from quenc_tn.quenc.statevector import DenseAnsatz

BEST_KNOWN = {
    "G1": 11624,
    "G11": 564,
    "G14": 3064,
    "G22": 13359,
    "G43": 6660,
    "G55": 10299,
    "G81": 14060,
    "g05_60.0": 536,
    "g05_100.0": 1430,
    "pm1s_100.0": 127,
    "w09_100.0": 2121,
    "gka1a.sparse": -3414,
    "be100.1.sparse": -19412,
}
"""For the Gset graphs (Helmberg and Rendl; Ye) and the Biq Mac Library (Wiegele)."""

_MODELS = 10


def _both_circuits(num_qubits: int, layers: int) -> tuple[Any, ...]:
    """Each tool's circuit is built outside the timing, as it is once for a whole training."""
    import qulacs

    angles, theirs = (
        np.random.default_rng(0).uniform(0, 6, num_qubits * layers),
        qulacs.ParametricQuantumCircuit(num_qubits),
    )
    for qubit in range(num_qubits):
        theirs.add_H_gate(qubit)
    for row in angles.reshape(layers, -1):
        for qubit, angle in enumerate(row):
            theirs.add_parametric_RY_gate(qubit, -angle)
        for qubit in range(num_qubits - 1):
            theirs.add_CNOT_gate(qubit, qubit + 1)
    observable = qulacs.Observable(num_qubits)
    observable.add_operator(1, f"Z {num_qubits - 1}")
    ours = DenseAnsatz("sequential", num_qubits, np.full(2**num_qubits, 2 ** (-num_qubits / 2)))
    return ours, angles, theirs, observable


def _adjoint(job: tuple[Any, ...]) -> Any:
    state = job[0].state(job[1])
    return job[0].gradient(job[1], state, state * np.repeat([2, -2], state.size // 2))


def _backprop(job: tuple[Any, ...]) -> Any:
    return -np.array(job[2].backprop(job[3]))


def quenc_gradient() -> None:
    contenders = [Contender(OURS, _adjoint), *peers.variants("Qulacs", _backprop)]
    for size in ((11, 30), (18, 20)):
        make, small = partial(_both_circuits, *size), partial(_both_circuits, 5, 2)
        compare(Case("gradient, {} qubits, {} layers".format(*size), make, small, contenders, np.allclose, 20))


def _timed(solver: Callable[..., Any], problem: Any, seed: int) -> tuple[Any, float]:
    began = time.perf_counter()
    return solver(problem, seed=seed), time.perf_counter() - began


def _circuits(solution: Any) -> str:
    """The widest and the narrowest that the answer came from."""
    trained = sorted(solution.blocks or [solution], key=lambda each: each.problem.num_variables)
    sizes = {(each.ansatz.num_qubits, each.ansatz.num_nonlocal_gates()) for each in (trained[0], trained[-1])}
    return f"{len(trained):,} | " + " to ".join(f"{qubits}, {gates:,}" for qubits, gates in sorted(sizes))


def quenc_quality() -> None:
    if (folder := corpus()) is None:
        return
    qt.solve(sparse_graph(8, np.random.default_rng(0)), polish=True)
    print("shares of the best known value, and seconds, as medians of three seeds; the circuits are the first seed's")
    print("| File | QuEnc | Circuits | Qubits, CX | Local search | Annealing | Goemans-Williamson |")
    for name, best in BEST_KNOWN.items():
        problem, cells = qt.read_problem(folder / "problems" / name), []
        for method in (None, "local", "anneal", "goemans-williamson"):
            runs = [
                _timed(partial(qt.baseline, method=method) if method else qt.solve, problem, seed) for seed in range(3)
            ]
            cells.append(
                "{:.4f}, {:.1f} s".format(*np.median([(run.value / best, took) for run, took in runs], axis=0))
            )
            cells += [] if method else [_circuits(runs[0][0])]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _cut(problem: Any) -> tuple[float, int, int]:
    solution = qt.solve(problem)
    widest = solution._widest_encoding.circuit()
    return solution.value, widest.num_qubits, widest.num_nonlocal_gates()


def _random_graph(nodes: int) -> Any:
    return sparse_graph(nodes, np.random.default_rng(0))


def quenc_scale() -> None:
    seconds = []
    for nodes in (10**5, 10**6):
        case = Case("", partial(_random_graph, nodes), partial(_random_graph, 8), [], np.allclose)
        timing = measure(case, Contender("QuEnc", _cut), 1200)
        assert timing
        (cut, qubits, gates), problem = timing.answer, _random_graph(nodes)
        (annealed, took), local = (
            _timed(partial(qt.baseline, method="anneal"), problem, 0),
            qt.baseline(problem, "local"),
        )
        seconds.append(timing.seconds)
        print(
            f"{nodes:,} nodes: {cut / annealed.value:.4f} of annealing's cut (goal 0.97), in {timing.seconds:.0f} s, "
            f"{timing.peak_mb:.0f} MB (goal 2,000), on up to {qubits} qubits and {gates} CX. Annealing takes "
            f"{took:.0f} s, and local search gets {local.value / annealed.value:.4f}",
            flush=True,
        )
    print(f"ten times the nodes take {seconds[1] / seconds[0]:.1f} times as long (goal 12)")


def quenc_models() -> None:
    """How often the default answer is feasible and optimal, by enumeration of the model's own variables."""
    families = {"knapsack": (workloads.knapsack, (10, 15, 20)), "assignment": (workloads.assignment, (3, 4, 5))}
    with tempfile.TemporaryDirectory() as folder:
        for family, (make, sizes) in families.items():
            for size in sizes:
                runs = []
                for seed in range(_MODELS):
                    text, best = make(size, seed)
                    Path(folder, "model.lp").write_text(text)
                    solution, took = _timed(qt.solve, qt.read_problem(Path(folder, "model.lp")), seed)
                    runs.append((solution.feasible, solution.feasible and solution.value == best, took / _MODELS))
                print(
                    "{} of {}: {:.0f} feasible and {:.0f} optimal, {:.1f} s each".format(
                        family, size, *np.sum(runs, axis=0)
                    ),
                    flush=True,
                )
