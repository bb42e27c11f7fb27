"""QuEnc: its gradient beside Qulacs, its answers beside classical solvers, and its largest problems."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import quenc_tn as qt
from experiments.benchmarks import peers
from experiments.benchmarks.harness import OURS, Case, Contender, compare, corpus, measure
from quenc_tn.problems.graphs import sparse_graph
from quenc_tn.quenc.dense import DenseAnsatz

BEST_KNOWN = {
    "G1": 11624,
    "G11": 564,
    "G14": 3064,
    "G22": 13359,
    "G43": 6660,
    "g05_60.0": 536,
    "g05_100.0": 1430,
    "pm1s_100.0": 127,
    "w09_100.0": 2121,
    "gka1a.sparse": -3414,
    "be100.1.sparse": -19412,
}
"""For the Gset graphs (Helmberg and Rendl; Ye) and the Biq Mac Library (Wiegele)."""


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


def quenc_quality() -> None:
    if (folder := corpus()) is None:
        return
    qt.solve(sparse_graph(8, np.random.default_rng(0)), polish=True)
    solvers = {
        "QuEnc": qt.solve,
        "polished": partial(qt.solve, polish=True),
        "annealing": partial(qt.baseline, method="anneal"),
        "Goemans-Williamson": partial(qt.baseline, method="goemans-williamson"),
    }
    print("share of the best known value and seconds, as medians of three seeds:", ", ".join(solvers))
    for name, best in BEST_KNOWN.items():
        problem, cells = qt.read_problem(folder / "problems" / name), []
        for solver in solvers.values():
            runs = []
            for seed in range(3):
                began = time.perf_counter()
                runs.append((solver(problem, seed=seed).value / best, time.perf_counter() - began))
            cells.append("{:.4f}, {:.1f} s".format(*np.median(runs, axis=0)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _large(source: Path | int) -> Any:
    return qt.read_problem(source) if isinstance(source, Path) else sparse_graph(source, np.random.default_rng(0))


def _cuts(problem: Any) -> str:
    return f"cut {qt.solve(problem).value:.0f}, at random {qt.baseline(problem, 'random').value:.0f}"


def quenc_scale() -> None:
    folder = corpus()
    for source in [*([folder / "problems" / "G81"] if folder else []), 10**6]:
        case = Case("", partial(_large, source), partial(_large, 8), [], np.allclose)
        timing = measure(case, Contender("QuEnc", _cuts), 1200)
        assert timing
        print(f"{getattr(source, 'name', source)}: {timing.answer}; {timing.seconds:.0f} s, {timing.peak_mb:.0f} MB")
