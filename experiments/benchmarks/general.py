"""Circuits that need sweeps: the wide files of the corpus, and truncated random brickwork."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

import quenc_tn as qt
from experiments.benchmarks import peers, workloads
from experiments.benchmarks.harness import OURS, Case, Contender, compare, corpus, measure
from experiments.benchmarks.shallow import same_distribution, samples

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
    aer = peers.variants("Aer", _aer_counts, mps_sample_measure_algorithm=["mps_apply_measure", "mps_probabilities"])
    ratios = []
    for path in sorted((folder / "circuits" / "wide").glob("*.qasm")):
        contenders = [Contender(OURS, samples), *aer]
        ratios.append(
            compare(Case(path.stem, partial(_in_aers_gates, path), _small_dynamic, contenders, same_distribution)).ratio
        )
    print(f"geometric mean over the files that Aer finished: {np.exp(np.nanmean(np.log(ratios))):.3g}x (goal 3x)")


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
        *peers.variants("Aer", _aer_capped, mps_lapack=[True, False]),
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
