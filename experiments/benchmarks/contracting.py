"""The contraction engine beside quimb with cotengra, and `auto` beside the better engine."""

import math
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import quenc_tn as qt
from experiments.benchmarks import lattices, peers, workloads
from experiments.benchmarks.harness import OURS, Case, Contender, compare, corpus, measure
from quenc_tn.contraction import execution, path_search

_ANGLE = math.pi / 4
_BITSTRINGS = 100


def _uncached(function: Callable[..., Any], job: tuple[Any, ...], **options: Any) -> Any:
    path_search._cached.cache_clear()
    execution.matmul_steps.cache_clear()
    with tempfile.TemporaryDirectory() as os.environ["QUENC_TN_CACHE"]:
        return function(*job, **options)


def _close(ours: Any, theirs: Any) -> bool:
    return bool(np.allclose(ours, theirs, rtol=1e-7, atol=0))


def _kicked(folder: Path, name: str, steps: int) -> tuple[QuantumCircuit, SparsePauliOp]:
    return lattices.kicked_ising(folder, _ANGLE, steps), lattices.kicked_observable(name)


def _quimb_cones(edges: list[tuple[int, int]], job: tuple[QuantumCircuit, SparsePauliOp], **options: Any) -> float:
    """Each term as <0| U^dagger P U |0>, with only the gates of its light cone."""
    import quimb.tensor as qtn

    total, steps = 0.0, job[0].count_ops()["rzz"] // len(edges)
    for letters, qubits, weight in job[1].to_sparse_list():
        support, backwards = set(qubits), []
        for step in range(steps):
            active = support if step else {q for q, letter in zip(qubits, letters, strict=True) if letter != "Z"}
            touching = [edge for edge in edges if active.intersection(edge)]
            support = support.union(*touching)
            backwards += [("RZZ", -math.pi / 2, edge) for edge in touching] + [("RX", _ANGLE, (q,)) for q in support]
        place, circuit = {qubit: index for index, qubit in enumerate(sorted(support))}, qtn.Circuit(len(support))
        for name, angle, where in reversed(backwards):
            circuit.apply_gate(name, angle, *map(place.get, where))
        for letter, qubit in zip(letters, qubits, strict=True):
            circuit.apply_gate(letter, place[qubit])
        for name, angle, where in backwards:
            circuit.apply_gate(name, -angle, *map(place.get, where))
        total += (weight * circuit.amplitude("0" * len(support), **options)).real
    return total


def kicked_ising() -> None:
    if (folder := corpus()) is None:
        return
    by_hand = partial(_quimb_cones, lattices.eagle_edges(folder))
    contenders = [
        Contender(OURS, partial(_uncached, qt.expectation)),
        *peers.variants("quimb", by_hand, optimize=["random-greedy", "auto"], simplify_sequence=["ADCRS", "DR"]),
    ]
    for name in ("magnetization", "weight_10", "weight_17"):
        make, small = partial(_kicked, folder, name, 5), partial(_kicked, folder, name, 2)
        compare(Case(name, make, small, contenders[:1] if name == "weight_17" else contenders, _close, 2, 60))


def _zeros(circuit: Callable[[], QuantumCircuit]) -> tuple[QuantumCircuit, str]:
    return (made := circuit()), "0" * made.num_qubits


def _sycamore(folder: Path) -> tuple[QuantumCircuit, str]:
    return _zeros(partial(qt.read_circuit, folder / lattices.SYCAMORE))


def sycamore() -> None:
    if (folder := corpus()) is None:
        return
    ours = Contender(OURS, partial(_uncached, qt.amplitude, max_memory="2GB"))
    small = partial(_zeros, partial(workloads.haar_brickwork, 8, 8))
    found = compare(Case("Sycamore amplitude in 2 GB", partial(_sycamore, folder), small, [ours], _close)).ours
    print(f"  magnitude {abs(found.answer):.6g}, published {lattices.SYCAMORE_MAGNITUDE:g}")


def _ladder_with_bits(num_qubits: int, count: int) -> tuple[QuantumCircuit, list[str]]:
    rows = np.random.default_rng(0).choice(["0", "1"], (count, num_qubits))
    return workloads.ladder(num_qubits), ["".join(row) for row in rows]


def _quimb_amplitudes(job: tuple[QuantumCircuit, list[str]], **options: Any) -> list[complex]:
    import quimb.tensor as qtn

    circuit = qtn.Circuit(job[0].num_qubits)
    for gate in job[0].data:
        circuit.apply_gate(gate.name, *gate.params, *(job[0].find_bit(qubit).index for qubit in gate.qubits))
    return [circuit.amplitude(bits[::-1], **options) for bits in job[1]]


def ladder_contraction() -> None:
    ours = Contender(OURS, partial(_uncached, qt.amplitude, method="contract"))
    quimb = peers.variants("quimb", _quimb_amplitudes, optimize=["greedy"], simplify_sequence=["R", "", "ADCRS"])

    def case(count: int) -> Case:
        make, small = partial(_ladder_with_bits, 300, count), partial(_ladder_with_bits, 12, count)
        return Case("ladder 300x5, first amplitude by contraction", make, small, [ours, *quimb], _close, 5)

    first = compare(case(1))
    assert first.peer
    further = []
    for timing, count in ((first.ours, _BITSTRINGS), (first.peer, 4)):
        many = measure(case(1 + count), timing.contender, 120)
        assert many
        further.append((many.seconds - timing.seconds) / count)
    print(f"each further bitstring: {further[1] / further[0]:.3g}x (goal 50x): {further[0]:.2g} s, {further[1]:.2g} s")


def _energy(circuit: Callable[[], QuantumCircuit]) -> tuple[QuantumCircuit, SparsePauliOp]:
    return (made := circuit()), workloads.ising_chain(made.num_qubits)


def auto() -> None:
    ladder, deep = partial(workloads.ladder, 300), partial(workloads.haar_brickwork, 50)
    cases = {
        "ladder amplitude": (qt.amplitude, partial(_zeros, ladder)),
        "ladder energy": (qt.expectation, partial(_energy, ladder)),
        "CZ brickwork energy": (qt.expectation, partial(_energy, partial(workloads.cz_brickwork, 300))),
        "Haar brickwork amplitude": (qt.amplitude, partial(_zeros, deep)),
    }
    if folder := corpus():
        cases["Sycamore"] = qt.amplitude, partial(_sycamore, folder)
        for name in ("magnetization", "weight_10", "weight_17"):
            cases[name] = qt.expectation, partial(_kicked, folder, name, 5)
        for path in sorted((folder / "circuits" / "wide").glob("*.qasm")):
            if path.stem not in ("cc_n151", "square_root_n18"):  # dynamic circuits have no amplitude
                cases[path.stem] = qt.amplitude, partial(_zeros, partial(qt.read_circuit, path))
    for name, (function, make) in cases.items():
        small = partial(_zeros if function is qt.amplitude else _energy, partial(workloads.haar_brickwork, 8, 8))
        case, seconds = Case(name, make, small, [], _close), dict[str, float]()
        for method in ("auto", "mps", "contract"):
            contender = Contender(OURS, partial(_uncached, function, method=method))
            timing = measure(case, contender, 2 * seconds["auto"] + 1 if seconds else 600)
            seconds[method] = timing.seconds if timing else math.inf
        ratio = seconds["auto"] / min(seconds["mps"], seconds["contract"])
        print(f"{name}: {ratio:.2f} of the better engine (goal 2)", {m: f"{s:.3g}" for m, s in seconds.items()})
