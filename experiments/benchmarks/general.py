"""Circuits that need sweeps: the wide files of the corpus, and truncated random brickwork."""

import contextlib
import itertools
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library

import quenc_tn as qt
from experiments.benchmarks import peers, workloads
from experiments.benchmarks.harness import OURS, Case, Contender, compare, corpus, measure
from experiments.benchmarks.patches import grid, ising
from experiments.benchmarks.shallow import same_distribution, samples
from experiments.benchmarks.utility import CUTOFF

_BOND = 64


def _in_aers_gates(path: Path) -> QuantumCircuit:
    """Aer runs no custom gate, so both tools get the file with those expanded, outside the timing."""
    from qiskit_aer import AerSimulator

    circuit = qt.read_circuit(path)
    known = {*AerSimulator(method="matrix_product_state").target.operation_names, "barrier"}
    while unknown := [name for name in circuit.count_ops() if name not in known]:
        circuit = circuit.decompose(unknown)
    return circuit


def _small_dynamic() -> QuantumCircuit:
    circuit = workloads.haar_brickwork(6, 4)
    circuit.reset(2)
    circuit.measure_all()
    return circuit


def _aer_counts(circuit: QuantumCircuit, **options: Any) -> dict[str, int]:
    return dict(peers.aer_run(circuit, 1000, **options).get_counts())


def wide_files() -> None:
    if (folder := corpus()) is None:
        return
    algorithms = ["mps_probabilities", "mps_apply_measure"]
    aer = peers.variants("Aer", _aer_counts, merged=[False], mps_sample_measure_algorithm=algorithms)
    aer += peers.variants(
        "Aer", _aer_counts, merged=[True], mps_lapack=[True, False], mps_sample_measure_algorithm=algorithms
    )
    ratios = []
    for path in sorted((folder / "circuits" / "wide").glob("*.qasm")):
        make, contenders = partial(_in_aers_gates, path), [Contender(OURS, samples), *aer]
        ratios.append(compare(Case(path.stem, make, _small_dynamic, contenders, same_distribution, timeout=10)).ratio)
    print(f"geometric mean over the files that Aer finished: {np.exp(np.nanmean(np.log(ratios))):.3g}x (goal 3x)")


def repetition_code() -> None:
    aer = peers.aer_variants(_aer_counts)
    make, small = workloads.repetition_code, partial(workloads.repetition_code, 6)
    compare(Case("repetition code, 29 qubits", make, small, [Contender(OURS, samples), *aer], same_distribution, 3))


def _library_circuits() -> Iterator[tuple[str, QuantumCircuit]]:
    builders = [library.real_amplitudes, library.efficient_su2, library.excitation_preserving, library.zz_feature_map]
    for build, kind in itertools.product(builders, ["full", "linear", "reverse_linear", "circular", "sca", "pairwise"]):
        is_dense = kind == "full" and build in builders[2:]
        yield (
            f"{build.__name__}, {kind}",
            build(14 if is_dense else 24, entanglement=kind, reps=2 + (build in builders[:2])),
        )
    yield "pauli_two_design", library.pauli_two_design(24, seed=0)
    yield "pauli_feature_map", library.pauli_feature_map(12, paulis=["Y", "XZ"])
    yield "qaoa_ansatz", library.qaoa_ansatz(ising(grid(4, 5)), reps=2)


def _seconds(work: Callable[[], Any]) -> float:
    return min(timeit.repeat(work, number=1, repeat=3))


class _TooSlow(Exception):
    pass


def _unmoved_seconds(circuit: QuantumCircuit, most: float, **options: Any) -> float:
    """Stopped at `most`, by when the default has won."""

    def timed() -> None:
        def stop(*_: int) -> None:
            if time.perf_counter() > began + most:
                raise _TooSlow

        began = time.perf_counter()
        qt.simulate(circuit, reorder=False, progress=stop, **options)

    with contextlib.suppress(_TooSlow, qt.BudgetError):
        return _seconds(timed)
    return most


def reordering() -> None:
    """The default's time over that with `reorder=False`, for Qiskit's ansatzes and each unitary file of the corpus."""
    rng, ratios = np.random.default_rng(0), {}
    cases = [(name, c.assign_parameters(rng.uniform(0, 3, c.num_parameters)), {}) for name, c in _library_circuits()]
    for path in sorted(folder.glob("circuits/[wu]*/*.qasm")) if (folder := corpus()) else []:
        cases.append((path.stem, qt.read_circuit(path), {"cutoff": CUTOFF} if "utility" in path.parts else {}))
    for name, circuit, options in cases:
        if name.startswith(("qnn", "cc_")):  # one takes minutes, and the other has no single final state
            continue
        default = _seconds(partial(qt.simulate, circuit, **options))
        ratios[name] = default / _unmoved_seconds(circuit, 2 * default + 1, **options)
        print(f"  {name}: {default:.3g} s, {ratios[name]:.2f}", flush=True)
    print(f"the worst is {max(ratios.values()):.2f}, for {max(ratios, key=ratios.get)} (goal 2)")


def _fidelity(circuit: QuantumCircuit) -> float:
    return qt.simulate(circuit, max_bond=_BOND).fidelity_estimate


def _quimb_fidelity(circuit: QuantumCircuit) -> float:
    return float(peers.quimb_circuit(circuit, _BOND).fidelity_estimate())


def _aer_capped(circuit: QuantumCircuit, **options: Any) -> None:
    peers.aer_state(circuit, matrix_product_state_max_bond_dimension=_BOND, **options)


def _same_fidelity(ours: float, theirs: float | None) -> bool:
    """Aer gives no estimate."""
    if theirs is not None and theirs != ours:
        print(f"  {'':<10}fidelity estimate {theirs:.4f}, ours {ours:.4f}")
    return theirs is None or abs(ours - theirs) <= 0.02 * theirs


def brickwork() -> None:
    contenders = [
        Contender(OURS, _fidelity),
        *peers.aer_variants(_aer_capped),
        *peers.variants("quimb", _quimb_fidelity),
    ]
    make, small = partial(workloads.haar_brickwork, 50), partial(workloads.haar_brickwork, 10)
    compare(Case("Haar brickwork 50x16, bond 64", make, small, contenders, _same_fidelity, 1.5))


def _all_layers(circuit: QuantumCircuit) -> Any:
    return qt.entanglement_profile(circuit).entropies()[-1]


def _last_layer(circuit: QuantumCircuit) -> Any:
    return qt.simulate(circuit).entropies()


def profile() -> None:
    case = Case("", partial(workloads.ladder, 300, 8), partial(workloads.ladder, 20, 8), [], np.allclose)
    every, last = (measure(case, Contender(OURS, solve), 600) for solve in (_all_layers, _last_layer))
    assert every and last and np.allclose(every.answer, last.answer)
    print(f"300 qubits, 8 layers: {every.seconds:.3g} s, {every.seconds / last.seconds:.2f} of the last alone (goal 3)")
