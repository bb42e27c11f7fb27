"""The PEPS engine on the lattices of devices, beside quimb and Aer."""

import math
import os
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

import quenc_tn as qt
from experiments.benchmarks import lattices, peers, workloads
from experiments.benchmarks.harness import OURS, RUNS, Case, Contender, Timing, compare, corpus, measure, measure_again
from experiments.benchmarks.patches import Edges, edges_of, grid, heavy_hex, kicked, ry_cz
from quenc_tn.contraction import path_search

_ANGLE, _SHOTS, _PEER_SHOTS = 0.7, 1000, 100
_MOST_SIGMAS = 4.5


def _shots(circuit: QuantumCircuit, **options: Any) -> qt.Counts:
    path_search._cached.cache_clear()
    with tempfile.TemporaryDirectory() as os.environ["QUENC_TN_CACHE"]:
        return qt.run(circuit, _SHOTS, max_memory="4GB", **options)


def _apply_all(peer: Any, circuit: QuantumCircuit) -> Any:
    for gate in circuit.data:
        peer.apply_gate(gate.name, *gate.params, *(circuit.find_bit(qubit).index for qubit in gate.qubits))
    return peer


def _quimb_shots(circuit: QuantumCircuit, **options: Any) -> tuple[dict[str, int], list[float]]:
    """The counts, and the time at which each shot came."""
    import quimb.tensor as qtn

    began, counts, times = time.perf_counter(), dict[str, int](), []
    for bits in _apply_all(qtn.Circuit(circuit.num_qubits), circuit).sample_gate_by_gate(
        _PEER_SHOTS, seed=1, **options
    ):
        counts[bits[::-1]] = counts.get(bits[::-1], 0) + 1
        times.append(time.perf_counter() - began)
    return counts, times


def _worst_sigmas(circuit: QuantumCircuit, edges: Edges, counts: dict[str, int]) -> float:
    """The parities of every qubit, edge and star, against exact contraction, in standard errors."""
    width, shots = circuit.num_qubits, sum(counts.values())
    stars = [sorted({end for edge in edges if hub in edge for end in edge}) for hub in range(width)]
    groups = [[qubit] for qubit in range(width)] + [list(edge) for edge in edges] + stars
    parities = [SparsePauliOp.from_sparse_list([("Z" * len(group), group, 1)], width) for group in groups]
    exact = qt.MPSEstimator(method="contract").run([(circuit, parities)]).result()[0].data.evs
    signs = 1 - 2 * np.array([[int(bit) for bit in key[::-1]] for key in counts])
    means = np.array([np.average(signs[:, group].prod(axis=1), weights=list(counts.values())) for group in groups])
    return float((np.maximum(abs(means - exact) - 2 / shots, 0) / np.sqrt((1 - exact**2 + 1e-12) / shots)).max())


def _timed_shots(name: str, edges: Edges, make: Callable[[], QuantumCircuit]) -> Timing:
    case = Case(name, make, partial(ry_cz, grid(6, 6), 2), [Contender(OURS, _shots)], lambda *_: True)
    found = compare(case).ours
    sigmas = _worst_sigmas(make(), edges, found.answer)
    print(f"  by {found.answer.method}; the worst parity is {sigmas:.1f} standard errors off")
    if sigmas > _MOST_SIGMAS:
        raise SystemExit(f"the shots of {name} disagree with contraction")
    return found


def _scaled_seconds(quimbs: Timing) -> float:
    """For all the shots, at its pace between two."""
    _, times = quimbs.answer
    return float(times[-1] + (_SHOTS - _PEER_SHOTS) * np.median(np.diff(times)))


def lattice_shots() -> None:
    if (folder := corpus()) is None:
        return
    from qiskit_ibm_runtime.fake_provider import FakeFez

    eagle, heron = lattices.eagle_edges(folder), edges_of(FakeFez().coupling_map)
    ours = {
        steps: _timed_shots(f"kicked Ising, {steps} steps", eagle, partial(kicked, eagle, steps, _ANGLE))
        for steps in (2, 3, 4)
    }
    _timed_shots("156 qubits, 2 layers", heron, partial(ry_cz, heron, 2))
    _timed_shots("10 x 12 grid, 1 layer", grid(10, 12), partial(ry_cz, grid(10, 12), 1))
    case = Case("", partial(kicked, eagle, 2, _ANGLE), partial(kicked, grid(2, 2), 2, _ANGLE), [], lambda *_: True)
    best = None
    for contender in peers.variants("quimb", _quimb_shots, group_size=[10, 16]):
        best = measure(case, contender, best.seconds if best else 600) or best
    assert best
    runs = [(ours[2], best)]
    runs += [(measure_again(case, ours[2]), measure_again(case, best)) for _ in range(RUNS - 1)]
    ours[2], best = min(runs, key=lambda run: _scaled_seconds(run[1]) / run[0].seconds)
    (counts, times), total = best.answer, _scaled_seconds(best)
    seconds = {steps: timing.seconds for steps, timing in ours.items()}
    print(
        f"quimb, 2 steps, {best.contender.settings}: {times[-1]:.0f} s for {_PEER_SHOTS} shots, {total:.0f} s for all"
    )
    print(f"  its worst parity is {_worst_sigmas(case.make(), eagle, counts):.1f} standard errors off")
    print(
        f"  2 steps, {seconds[2]:.2f} s: {total / seconds[2]:.0f}x (goal 100x); "
        f"4 steps: {seconds[4] / times[-1]:.2f} of its 100 (goal 1)"
    )


def approximate_shots() -> None:
    if (folder := corpus()) is None:
        return
    eagle = lattices.eagle_edges(folder)
    for name, edges, circuit, bond in [
        ("kicked Ising, 5 steps", eagle, kicked(eagle, 5, _ANGLE), 8),
        ("10 x 12 grid, 2 layers", grid(10, 12), ry_cz(grid(10, 12), 2), 8),
    ]:
        began = time.perf_counter()
        counts = _shots(circuit, boundary_bond=bond)
        print(
            f"{name}, boundary_bond={bond}: {time.perf_counter() - began:.0f} s, at a distance of "
            f"{counts.distance:.3f} +- {counts.distance_error:.3f}; the worst parity is "
            f"{_worst_sigmas(circuit, edges, counts):.1f} standard errors off",
            flush=True,
        )


def _our_state(circuit: QuantumCircuit, bond: int) -> Any:
    return qt.simulate(circuit, method="peps", max_bond=bond)


def _quimb_state(circuit: QuantumCircuit, bond: int, **options: Any) -> Any:
    import quimb.tensor as qtn

    edges = sorted({tuple(circuit.find_bit(q).index for q in gate.qubits) for gate in circuit.data if gate.qubits[1:]})
    return _apply_all(qtn.CircuitPEPSSimpleUpdate(edges=edges, max_bond=bond, renorm=True, **options), circuit)


def _same_values(ours: Any, theirs: Any) -> bool:
    """Belief propagation's Z on every qubit, each state brought to its gauge first."""
    if ours is theirs:
        return True
    theirs.equilibrate(tol=1e-7)
    weights = [(abs(tensor.reshape(2, -1)) ** 2).sum(axis=1) for tensor in ours._quantities.gauged.tensors]
    expected = [theirs.local_expectation(np.diag([1.0, -1]), qubit).real for qubit in range(len(weights))]
    gap = np.abs(np.array([(up - down) / (up + down) for up, down in weights]) - expected).max()
    print(f"  the values differ by at most {gap:.1g}")
    return bool(gap < 1e-4)


def lattice_evolution() -> None:
    if (folder := corpus()) is None:
        return
    make = partial(lattices.kicked_ising, folder, 6 * math.pi / 32, 20)
    for bond in (8, 16, 32):
        quimb = peers.variants("quimb", partial(_quimb_state, bond=bond), cutoff=[1e-10])
        contenders = [Contender(OURS, partial(_our_state, bond=bond)), *quimb]
        small = partial(kicked, heavy_hex(3), 6, _ANGLE)
        compare(Case(f"20 steps at bond {bond}", make, small, contenders, _same_values, 5, 120))


def _local_value(circuit: QuantumCircuit, bond: int | None) -> float:
    with warnings.catch_warnings(action="ignore"):
        return qt.simulate(circuit, method="peps", max_bond=bond).expectation(f"Z{circuit.num_qubits // 5}")


def _allocated_mb(circuit: QuantumCircuit, bond: int | None) -> float:
    tracemalloc.start()
    _local_value(circuit, bond)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _heavy_hex_rows(rows: int, columns: int) -> Edges:
    """A lattice of hexagons, with one more qubit on each edge."""
    corners = CouplingMap.from_hexagonal_lattice(rows, columns)
    return [(end, middle) for middle, edge in enumerate(edges_of(corners), corners.size()) for end in edge]


def lattice_scaling() -> None:
    if (folder := corpus()) is None:
        return
    for steps, bond in ((4, None), (10, 16)):
        rows = []
        for edges in (lattices.eagle_edges(folder), _heavy_hex_rows(14, 15)):
            make, solve = partial(kicked, edges, steps, _ANGLE), partial(_local_value, bond=bond)
            small = partial(kicked, heavy_hex(5), 3, _ANGLE)
            timing = measure(Case("", make, small, [], lambda *_: True), Contender(OURS, solve), 600)
            assert timing
            rows.append((make().num_qubits, timing.seconds, timing.peak_mb, _allocated_mb(make(), bond)))
            print("{} qubits: {:.2f} s, {:.0f} MB in the process, {:.0f} MB allocated".format(*rows[-1]))
        growth = np.divide(rows[1], rows[0])
        print(
            "{} steps, max_bond={}: {:.1f}x the qubits, {:.1f}x the time, {:.1f}x and {:.1f}x the MB (goal 12x)".format(
                steps, bond, *growth
            )
        )


def _counted(circuit: QuantumCircuit) -> int:
    return sum(qt.run(circuit, _SHOTS, method="peps").values())


def _aer_counted(circuit: QuantumCircuit, method: str) -> int:
    from qiskit_aer import AerSimulator

    circuit.measure_all()
    return sum(AerSimulator(method=method, max_memory_mb=-1).run(circuit, shots=_SHOTS).result().get_counts().values())


def lattice_losses() -> None:
    """Where the lattice is the wrong engine. `auto` does not pick it for the chain."""
    for name, make, method in [
        ("4 x 4 grid, 3 layers", partial(ry_cz, grid(4, 4), 3), "statevector"),
        ("ladder 300x3", partial(workloads.ladder, 300, 3), "matrix_product_state"),
    ]:
        contenders = [Contender(OURS, _counted), Contender("Aer", partial(_aer_counted, method=method), method)]
        compare(Case(f"{name}, shots by the PEPS", make, partial(ry_cz, grid(2, 2), 1), contenders, int.__eq__))
