"""The wide circuits of Leonteva et al. (arXiv:2504.14027), which come from MQT Bench.

Their test is 1,000 shots within 300 s, at a fidelity of 0.99 or more for the circuit followed by its inverse. Here the
inverse is a run of its own from the circuit's state, so that no gate can cancel against its mirror image.
"""

import json
import math
import os
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import library
from qiskit.synthesis import synth_qft_full

import quenc_tn as qt
from experiments.benchmarks import peers, workloads
from experiments.benchmarks.harness import OURS, THREADS, Case, Contender, compare, corpus, peer_python
from experiments.benchmarks.shallow import same_distribution

CUTOFF = 1e-4
"""For every file and tool. Aer's threshold is on squares."""

_SECONDS, _FIDELITY, _PEER_SECONDS = 300, 0.99, 25
_OUTSIDERS = ("qoro-maestro", "qmatchatea")
_WIDE = (1024, 512, 256, 128)
_PUBLISHED = dict.fromkeys(
    ["graphstate", "realamp", "su2rand", "qft", "qftentangled", "qpeexact", "qpeinexact", "ae"], 1024
)
_PUBLISHED |= {"realamp": 350, "su2rand": 350, "qnn": 120}


def _measured(path: Path) -> QuantumCircuit:
    circuit = qt.read_circuit(path)
    circuit.remove_final_measurements()
    circuit.measure_all()
    return circuit


def _small() -> QuantumCircuit:
    return workloads.haar_brickwork(6, 4).measure_all(inplace=False)


def _counts(circuit: QuantumCircuit) -> dict[str, int]:
    return dict(qt.run(circuit, 1000, cutoff=CUTOFF))


def _aer_counts(circuit: QuantumCircuit, **options: Any) -> dict[str, int]:
    options |= {
        "matrix_product_state_truncation_threshold": CUTOFF**2,
        "mps_sample_measure_algorithm": "mps_probabilities",
    }
    return dict(peers.aer_run(circuit, 1000, **options).get_counts())


def mirror_fidelity(circuit: QuantumCircuit) -> float:
    unitary = circuit.remove_final_measurements(inplace=False)
    there = qt.simulate(unitary, cutoff=CUTOFF)
    back = qt.simulate(unitary.inverse(), cutoff=CUTOFF, initial_state=there)
    return abs(back.amplitude("0" * circuit.num_qubits)) ** 2


def _outsider(tool: str, circuit: QuantumCircuit) -> tuple[float, dict[str, int]] | None:
    """Its best time over the thread counts. `make peers` installs it."""
    python = peer_python(tool)
    best = None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "circuit.qasm").write_text(qasm2.dumps(circuit))
        for threads in THREADS:
            line = [python, "-P", Path(__file__).with_name("outsiders.py"), tool, "circuit.qasm", str(CUTOFF)]
            environment = os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
            try:
                done = subprocess.run(
                    line, cwd=folder, env=environment, capture_output=True, timeout=_PEER_SECONDS + 3, check=True
                )
            except (OSError, subprocess.SubprocessError) as error:
                print(f"  {tool:<13}{type(error).__name__}")
                break
            found = tuple(json.loads(done.stdout.splitlines()[-1]))
            best = found if best is None or found[0] < best[0] else best
    return best


def utility_files() -> None:
    if (folder := corpus()) is None:
        return
    contenders = [Contender(OURS, _counts), *peers.aer_variants(_aer_counts)]
    for path in sorted((folder / "circuits" / "utility").glob("*.qasm")):
        outcome = compare(Case(path.stem, partial(_measured, path), _small, contenders, same_distribution, 3))
        for tool in _OUTSIDERS:
            if found := _outsider(tool, _measured(path)):
                verdict = "agrees" if same_distribution(outcome.ours.answer, found[1]) else "DISAGREES"
                print(f"  {tool:<13}{found[0]:.3g} s: {found[0] / outcome.ours.seconds:.3g}x (goal 3x), and {verdict}")
        print(f"  mirror fidelity {mirror_fidelity(_measured(path)):.6f} (goal {_FIDELITY})", flush=True)


def _generated(family: str, size: int) -> QuantumCircuit:
    """Since the paper, MQT Bench has made qnn, realamp and su2rand far easier, and ae too slow to build this wide.

    Those four are built here as they were: with full entanglement, and with each power of ae's rotation as one gate.
    """
    from mqt.bench import get_benchmark_alg

    if family == "ae":
        angle, circuit = 2 * math.asin(math.sqrt(0.2)), QuantumCircuit(size)
        circuit.h(range(size - 1))
        circuit.ry(angle, size - 1)
        for power in range(size - 1):
            circuit.cry(math.remainder(2.0**power * 2 * angle, 4 * math.pi), power, size - 1)
        circuit.compose(synth_qft_full(size - 1, do_swaps=False, inverse=True).reverse_bits(), inplace=True)
    elif family == "qnn":
        circuit = library.zz_feature_map(size).assign_parameters([1] * size)
        circuit.compose(library.real_amplitudes(size, reps=1), inplace=True)
    elif family in ("realamp", "su2rand"):
        circuit = (library.real_amplitudes if family == "realamp" else library.efficient_su2)(size, entanglement="full")
    else:
        circuit = get_benchmark_alg(family, size)
    circuit.assign_parameters(np.random.default_rng(0).uniform(0, 2 * np.pi, circuit.num_parameters), inplace=True)
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)


def _passes(family: str, size: int) -> bool:
    def stop(*_: int) -> None:
        if time.perf_counter() > began + _SECONDS:
            raise TimeoutError

    circuit = _generated(family, size)
    began = time.perf_counter()
    try:
        counts = qt.run(circuit, 1000, cutoff=CUTOFF, progress=stop)
    except (TimeoutError, qt.BudgetError):
        return False
    seconds, fidelity = time.perf_counter() - began, mirror_fidelity(circuit)
    print(
        f"  {size} qubits, {len(circuit):,} gates: {seconds:.2g} s, bond {counts.largest_bond}, fidelity {fidelity:.5f}"
    )
    return seconds <= _SECONDS and fidelity >= _FIDELITY


def largest_sizes() -> None:
    """Each family from the top down: 1,024 qubits is the paper's limit, and qnn starts at the paper's best."""
    for family, published in _PUBLISHED.items():
        sizes = (120, 100, 80) if family == "qnn" else _WIDE
        with warnings.catch_warnings(action="ignore"):
            largest = next((size for size in sizes if _passes(family, size)), None)
        print(f"{family}: {largest}, and the paper's best is {published}", flush=True)
