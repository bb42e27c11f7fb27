"""Pre-training on a device's lattice: the cost of a gradient, Ising ground states, and QAOA."""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse.linalg
from qiskit import transpile

import quenc_tn as qt
from experiments.benchmarks.harness import OURS, RUNS, Case, Contender, measure, peak_mb
from experiments.benchmarks.patches import CAGE_SHARES, PATCHES, Edges, edges_of, grid, ising, tutte_cage
from quenc_tn.engines.networks.gradients import cone_terms

_STRIDE = 30
"""JAX takes seconds to compile each cone, so it gets only every so many, and its time is scaled up."""


@functools.cache
def _fez() -> Any:
    from qiskit_ibm_runtime.fake_provider import FakeFez

    return FakeFez()


def _heron() -> Edges:
    return edges_of(_fez().coupling_map)


def _angles(layers: int) -> Any:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, 156 * (layers + 1))


@functools.cache
def _job(count: int) -> tuple[Any, Any]:
    return qt.device_ansatz(_heron(), count // 156 - 1), ising(_heron())


@functools.cache
def _function(count: int) -> Any:
    return qt.Objective(*_job(count))


def _step(angles: Any) -> Any:
    return np.append(*_function(len(angles))(angles))


def _planned_energy(angles: Any) -> float:
    return _function(len(angles)).value(angles)


def _expectation(angles: Any) -> float:
    return qt.expectation(*_job(len(angles)), parameters=angles)


def _sampled(count: int) -> Any:
    ansatz, hamiltonian = _job(count)
    return qt.Objective(ansatz, hamiltonian[_STRIDE // 2 :: _STRIDE], method="contract")


@functools.cache
def _jax_programs(count: int) -> list[Callable[[Any], Any]]:
    """quimb gets our own networks: real, with the light cones cut, and with shared indices for the diagonal gates."""
    import cotengra
    import jax
    import quimb.tensor as qtn

    jax.config.update("jax_enable_x64", True)
    task = _sampled(count)._task

    def energy(term: Any, angles: Any) -> Any:
        network, turns, weight = term
        cosines, sines = jax.numpy.cos(angles / 2), jax.numpy.sin(angles / 2)
        arrays = [jax.numpy.asarray(array[0]) for array in network.arrays]
        for tensor, (angle, parts) in turns.items():
            arrays[tensor] = cosines[angle] * parts[0].real + sines[angle] * parts[1].real
        names = [[f"i{index}" for index in legs] for legs in network.shape.inputs]
        cone = qtn.TensorNetwork(list(map(qtn.Tensor, arrays, names)))
        search = cotengra.RandomGreedyOptimizer(128, parallel=False)
        return weight * cone.contract(all, output_inds=(), optimize=search, backend="jax")

    terms = cone_terms(task.unitary, task.strings.items())
    return [jax.jit(jax.value_and_grad(functools.partial(energy, term))) for term in terms]


def _quimbs_step(angles: Any) -> Any:
    results = [program(angles) for program in _jax_programs(len(angles))]
    return np.sum([np.append(*result) for result in results], axis=0)


def lattice_gradient() -> None:
    """Both tools are warmed on the circuit itself, so planning and JAX's compile time are left out."""
    for layers in (2, 3) * RUNS:
        make = functools.partial(_angles, layers)
        case = Case("", make, make, [], np.allclose)
        step, planned, plain = (measure(case, Contender(OURS, f), 60) for f in (_step, _planned_energy, _expectation))
        assert step and planned and plain and np.allclose(step.answer[0], [planned.answer, plain.answer])
        print(
            f"{layers} layers: {step.seconds:.3g} s, or {step.seconds / planned.seconds:.2f} planned energies (goal 4) "
            f"and {step.seconds / plain.seconds:.3f} of qt.expectation (goal 1)"
        )
        began, peer = time.perf_counter(), measure(case, Contender("quimb", _quimbs_step), 60)
        sampled = _sampled(len(make()))
        assert peer and np.allclose(peer.answer, np.append(*sampled(make())))
        seconds = peer.seconds * len(ising(_heron())) / len(sampled._task.strings)
        print(
            f"  quimb with JAX: {seconds:.3g} s, scaled from {len(sampled._task.strings)} cones that compile in "
            f"{time.perf_counter() - began:.0f} s: {seconds / step.seconds:.1f}x (goal 10x)",
            flush=True,
        )


def _grown(ansatz: Any, objective: Any, depths: range, describe: Callable[[Any], str], **options: Any) -> None:
    trained = None
    for layers in depths:
        began = time.perf_counter()
        trained = qt.pretrain(trained.grow(1) if trained else ansatz, objective, **options)
        effort = f"{len(trained.history)} steps, {time.perf_counter() - began:.0f} s, {peak_mb():.0f} MB"
        print(f"  {layers} layers: {describe(trained)}; {trained.stop}, {trained.method}, {effort}", flush=True)


def _energy(trained: Any) -> str:
    return f"energy {trained.value:.6f}"


def lattice_ground_state() -> None:
    patch = [edge for edge in PATCHES["heavy-hex"][3] if max(edge) < 20]
    exact = scipy.sparse.linalg.eigsh(ising(patch).to_matrix(sparse=True).real, 1, which="SA")[0][0]
    print(f"20 qubits of heavy-hex: the ground state has {exact:.6f}")
    _grown(
        qt.device_ansatz(patch, 1), ising(patch), range(1, 5), lambda t: f"{_energy(t)}, {1 - t.value / exact:.3%} off"
    )
    print("156 qubits of heavy-hex")
    _grown(qt.device_ansatz(_heron(), 1), ising(_heron()), range(1, 4), _energy, steps=20_000)
    print("10 x 12 grid")
    _grown(qt.device_ansatz(grid(10, 12), 1), ising(grid(10, 12)), range(1, 4), _energy, steps=100)


def _weighted(edges: Any) -> qt.MaxCut:
    rng, graph = np.random.default_rng(0), nx.Graph()
    graph.add_weighted_edges_from((first, second, rng.uniform(-1, 1)) for first, second in edges)
    return qt.MaxCut(graph)


def _best_cut(problem: qt.MaxCut) -> float:
    """Exact, by elimination along a tree decomposition."""
    import dimod
    from dwave.samplers import TreeDecompositionSolver

    spins = problem.to_ising()
    model = dimod.BinaryQuadraticModel(spins.h, spins.J.toarray(), spins.offset, "SPIN")
    return -TreeDecompositionSolver().sample(model).first.energy


def qaoa() -> None:
    for layers, best in CAGE_SHARES.items():
        began, trained = time.perf_counter(), qt.pretrain(qt.qaoa_ansatz(tutte_cage(), layers), tutte_cage())
        seconds = time.perf_counter() - began
        print(f"Tutte cage, p = {layers}: {-trained.value / 189:.6f} of the edges, published {best}; {seconds:.1f} s")
    problem = _weighted(_heron())
    best = _best_cut(problem)
    print(f"156 qubits of heavy-hex, weights from -1 to 1: the best cut is {best:.4f}")
    _grown(qt.qaoa_ansatz(problem, 1), problem, range(1, 7), lambda t: f"ratio {-t.value / best:.4f}")


def qaoa_on_the_peps() -> None:
    """Past the exact engines, from the angles of the deepest exact circuit."""
    problem = qt.MaxCut(nx.random_regular_graph(3, 100, seed=0))
    with warnings.catch_warnings(action="ignore"):
        _grown(qt.qaoa_ansatz(problem, 4), problem, range(4, 6), lambda t: f"cut {-t.value:.3f} +- {t.error:.2g}")


def routing() -> None:
    graphs = {f"degree 3, {size} nodes": nx.random_regular_graph(3, size, seed=0) for size in (30, 100)}
    for name, graph in (graphs | {"complete, 20 nodes": nx.complete_graph(20)}).items():
        trained = qt.pretrain(qt.qaoa_ansatz(graph, 2), graph)
        report = qt.export(trained, _fez()).metadata
        plain = transpile(trained.circuit, _fez(), optimization_level=3, seed_transpiler=0)
        print(
            f"{name}, p = 2: {report['swaps']} SWAPs, {report['two_qubit_gates']} CZ, depth {report['depth']}; "
            f"Qiskit at level 3 has {plain.num_nonlocal_gates()} CZ, depth {plain.depth()}",
            flush=True,
        )
