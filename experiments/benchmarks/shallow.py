"""Wide, shallow circuits: one amplitude, all spectra, shots and an energy; and how they scale."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

import quenc_tn as qt
from experiments.benchmarks import peers, workloads
from experiments.benchmarks.harness import OURS, RUNS, Case, Contender, compare, measure


def amplitude(circuit: QuantumCircuit) -> complex:
    return qt.simulate(circuit).amplitude("0" * circuit.num_qubits)


def spectra(circuit: QuantumCircuit) -> list[Any]:
    state = qt.simulate(circuit)
    return [state.schmidt_values(cut) for cut in range(circuit.num_qubits - 1)]


def samples(circuit: QuantumCircuit, shots: int = 1000) -> dict[str, int]:
    return dict(qt.run(circuit, shots))


def energy(job: tuple[QuantumCircuit, Any]) -> float:
    return qt.simulate(job[0]).expectation(job[1])


def with_ising(make: Callable[[int], QuantumCircuit], num_qubits: int) -> tuple[QuantumCircuit, Any]:
    return make(num_qubits), workloads.ising_chain(num_qubits)


def same_number(first: complex, second: complex, tolerance: float = 1e-6) -> bool:
    return abs(first - second) <= tolerance * abs(first)


def same_spectra(first: list[Any], second: list[Any]) -> bool:
    return all(np.allclose(a[: len(b)], b[: len(a)], atol=1e-6) for a, b in zip(first, second, strict=True))


def same_distribution(first: dict[str, int], second: dict[str, int]) -> bool:
    """The means of all bits, and of the parities of all neighbours, agree to five standard errors."""
    means = []
    for counts in (first, second):
        bits = np.array([[int(bit) for bit in key.replace(" ", "")] for key in counts])
        means.append(np.average(np.hstack([bits, bits[:, 1:] ^ bits[:, :-1]]), axis=0, weights=list(counts.values())))
    pooled = (means[0] + means[1]) / 2
    return bool((abs(means[0] - means[1]) <= 5 * np.sqrt(2 * pooled * (1 - pooled) / sum(first.values()))).all())


def cases(name: str, make: Callable[[int], QuantumCircuit], with_peers: bool = True) -> list[Case]:
    aer = peers.aer_variants
    quimb = partial(peers.variants, "quimb")
    algorithms = ["mps_probabilities", "mps_apply_measure"]
    aer_sampling = aer(peers.aer_samples, mps_sample_measure_algorithm=algorithms)
    jobs = [
        (
            "state and one amplitude",
            amplitude,
            aer(peers.aer_amplitude) + quimb(peers.quimb_amplitude),
            partial(same_number, tolerance=1e-3),
            20,
        ),
        ("state and all spectra", spectra, aer(peers.aer_spectra) + quimb(peers.quimb_spectra), same_spectra, 1.5),
        ("1,000 shots", samples, aer_sampling + quimb(peers.quimb_samples)[:1], same_distribution, 30),
        ("Ising energy", energy, aer(peers.aer_energy) + quimb(peers.quimb_energy), same_number, 30),
    ]
    found = []
    for job, ours, others, agree, goal in jobs:
        build = partial(with_ising, make) if ours is energy else make
        contenders = [Contender(OURS, ours), *(others if with_peers else [])]
        found.append(Case(f"{name}, {job}", partial(build, 300), partial(build, 14), contenders, agree, goal, 10))
    return found


def ladder() -> None:
    for case in cases("ladder 300x5", workloads.ladder):
        compare(case)


def other_shallow() -> None:
    for case in cases("CZ brickwork 300x10", workloads.cz_brickwork):
        compare(case)
    for case in cases("ladder 300x5 from OpenQASM", workloads.ladder_from_text, with_peers=False):
        compare(case)


def _allocated_mb(circuit: QuantumCircuit) -> float:
    tracemalloc.start()
    qt.simulate(circuit).log_amplitude("0" * circuit.num_qubits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _log_amplitude(circuit: QuantumCircuit) -> complex:
    return qt.simulate(circuit).log_amplitude("0" * circuit.num_qubits)


def _many_shots(circuit: QuantumCircuit) -> int:
    return qt.simulate(circuit).sample(100_000).num_shots


def _alone(solve: Callable[[Any], Any], num_qubits: int) -> Any:
    case = Case("scaling", partial(workloads.ladder, num_qubits), partial(workloads.ladder, 14), [], same_number)
    return measure(case, Contender(OURS, solve), 600)


def scaling() -> None:
    for label, solve in [("state and log amplitude", _log_amplitude), ("1,000 shots", samples)]:
        small, large = _alone(solve, 300), _alone(solve, 3000)
        print(f"{label}, 3,000 qubits against 300: {large.seconds / small.seconds:.1f} times the time (goal 12)")
    small, large = _alone(_allocated_mb, 300).answer, _alone(_allocated_mb, 3000).answer
    print(f"allocated: {large:.0f} MB against {small:.1f} MB, {large / small:.1f} times (goal 12)")
    print(f"log amplitude at 3,000 qubits: {_log_amplitude(workloads.ladder(3000)):.6f}")
    many = _alone(_many_shots, 300)
    print(f"100,000 shots at 300 qubits: {many.seconds:.2f} s, {many.peak_mb:.0f} MB (goal 1,000 MB)")


_AER_DEMO = """
import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
circuit = QuantumCircuit(300)
circuit.h(range(300))
for angles in np.random.default_rng(0).uniform(0, 2 * np.pi, (5, 300)):
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    circuit.cx(range(299), range(1, 300))
circuit.measure_all()
options = dict(mps_sample_measure_algorithm="mps_probabilities", max_memory_mb=-1)
AerSimulator(method="matrix_product_state", **options).run(circuit, shots=1000).result().get_counts()
"""


def _process_seconds(*arguments: str) -> float:
    times = []
    for _ in range(5):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def cold_start() -> None:
    helping, numpy = _process_seconds("-m", "quenc_tn", "--help"), _process_seconds("-c", "import numpy")
    print(f"--help: {helping:.3f} s, {helping / numpy:.2f} times `import numpy` (goal at most 2)")
    command = ("-m", "quenc_tn", "simulate", "sequential:300x5", "--shots", "1000")
    runs = [(_process_seconds(*command), _process_seconds("-c", _AER_DEMO)) for _ in range(RUNS)]
    demo, aer = min(runs, key=lambda run: run[1] / run[0])
    print(f"the demo as a process: {demo:.2f} s, against {aer:.2f} s with Aer: {aer / demo:.2f}x (goal 1x)")
