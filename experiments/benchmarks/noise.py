"""Circuits on FakeFez with its noise: shots, energies and fine-tuning. The model is loaded before any timing."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import quenc_tn as qt
from experiments.benchmarks import peers
from experiments.benchmarks.harness import OURS, RUNS, Case, Contender, Timing, measure
from experiments.benchmarks.workloads import ising_chain
from quenc_tn.cli.inputs import observable_for
from quenc_tn.hardware.noisy_prediction import estimating_job, predicted_energy

_SHOTS, _RENUMBERED_SHOTS = 1000, 100
_EXPORTED_SECONDS, _RENUMBERED_SECONDS = 30, 300
"""Aer's limits, for one shot of the circuit as it is exported and for all of the renumbered one."""


@functools.cache
def _fez() -> Any:
    from qiskit_ibm_runtime.fake_provider import FakeFez

    return FakeFez()


@functools.cache
def _model() -> Any:
    from qiskit_aer.noise import NoiseModel

    return NoiseModel.from_backend(_fez())


def _untrained(ansatz: QuantumCircuit, observable: SparsePauliOp) -> Any:
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, ansatz.num_parameters)
    return qt.pretrain(ansatz, observable, start=angles, steps=0)


@functools.cache
def _exported(width: int) -> QuantumCircuit:
    return qt.export(_untrained(qt.sequential_ansatz(width, 3), ising_chain(width)), _fez(), measure=True)


def _on_fez(width: int) -> tuple[QuantumCircuit, Any]:
    return _exported(width).copy(), _model()


@functools.cache
def _renumbered(width: int) -> tuple[QuantumCircuit, Any]:
    """The same circuit and errors, with the qubits numbered along the chain."""
    from qiskit_aer.noise import NoiseModel

    exported, model = _exported(width), _model()
    place = {qubit: number for number, qubit in enumerate(exported.metadata["qubits"])}
    circuit, own = QuantumCircuit(width, width), NoiseModel(model.basis_gates)
    for instruction in exported.data:
        qubits = [place[exported.find_bit(qubit).index] for qubit in instruction.qubits]
        circuit.append(instruction.operation, qubits, [exported.find_bit(bit).index for bit in instruction.clbits])
    for name, errors in model._local_quantum_errors.items():
        for qubits, error in errors.items():
            if name in circuit.count_ops() and place.keys() >= set(qubits):
                own.add_quantum_error(error, name, [place[qubit] for qubit in qubits])
    for qubit, number in place.items():
        own.add_readout_error(model._local_readout_errors[(qubit,)], [number])
    return circuit, own


def _ideal_run(job: tuple[QuantumCircuit, Any]) -> dict[str, int]:
    return dict(qt.run(job[0], 1))


def _our_shots(job: tuple[QuantumCircuit, Any], method: str) -> dict[str, int]:
    return dict(qt.run(job[0], _SHOTS, noise=job[1], method=method))


def _aer_shots(job: tuple[QuantumCircuit, Any], shots: int, **options: Any) -> tuple[float, dict[str, int]]:
    """With Aer's own time for the circuit, which leaves out its reading of the model."""
    result = peers.aer_run(job[0], shots, noise_model=job[1], **options)
    return result.results[0].time_taken, dict(result.get_counts())


def _timed(make: Callable[[int], Any], contender: Contender, timeout: float = 600) -> Timing | None:
    case = Case("noise", functools.partial(make, 100), functools.partial(make, 6), [], lambda *_: True)
    return measure(case, contender, timeout)


def _best_aer(make: Callable[[int], Any], shots: int, limit: float) -> Timing | None:
    """At its best settings, if any finishes."""
    best = None
    for contender in peers.variants("Aer", functools.partial(_aer_shots, shots=shots), mps_lapack=[True, False])[::-1]:
        if (timing := _timed(make, contender, limit)) and (not best or timing.answer[0] < best.answer[0]):
            best, limit = timing, 1.2 * timing.seconds
    return best


def _check_marginals(first: dict[str, int], second: dict[str, int]) -> None:
    """The squared standard scores of all bits and neighbouring parities must average about 1."""
    means, totals = [], [sum(counts.values()) for counts in (first, second)]
    for counts in (first, second):
        bits = np.array([[int(bit) for bit in key] for key in counts])
        means.append(np.average(np.hstack([bits, bits[:, 1:] ^ bits[:, :-1]]), axis=0, weights=list(counts.values())))
    pooled = np.average(means, axis=0, weights=totals)
    if np.mean((means[0] - means[1]) ** 2 / (pooled * (1 - pooled) * sum(1 / each for each in totals))) > 1.5:
        raise SystemExit("the noisy shots disagree")


def noisy_shots() -> None:
    ideal = _timed(_on_fez, Contender(OURS, _ideal_run))
    as_exported = _best_aer(_on_fez, 1, _EXPORTED_SECONDS)
    renumbered = _best_aer(_renumbered, _RENUMBERED_SHOTS, _RENUMBERED_SECONDS)
    assert ideal and renumbered
    print(f"one ideal run {ideal.seconds:.4f} s")
    print("a shot in Aer:", f"{as_exported.answer[0]:.3g} s" if as_exported else f"over {_EXPORTED_SECONDS} s")
    for run in range(RUNS):
        aer = _timed(_renumbered, renumbered.contender) if run else renumbered
        seconds, counts = (aer or renumbered).answer
        print(f"a shot in Aer, renumbered: {seconds / _RENUMBERED_SHOTS:.3g} s")
        for method in ("auto", "mps"):
            ours = _timed(_on_fez, Contender(OURS, functools.partial(_our_shots, method=method)))
            assert ours
            _check_marginals(ours.answer, counts)
            ratio = seconds / _RENUMBERED_SHOTS * _SHOTS / ours.seconds
            print(
                f"  {_SHOTS:,} shots by method={method}: {ours.seconds:.3g} s, {ours.peak_mb:.0f} MB (goal 2,000), "
                f"{ours.seconds / ideal.seconds:.0f} ideal runs (goal 1,000); {ratio:.0f}x (goal 30x)",
                flush=True,
            )


def _seconds(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        found = work()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), found


def _lattice_energy(circuit: QuantumCircuit) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list(circuit.metadata["observable"], circuit.num_qubits)


def noisy_lattice() -> None:
    ansatz, shots = qt.device_ansatz(_fez(), 2), 2000
    trained = qt.pretrain(ansatz, observable_for("tfi", ansatz), steps=100)
    circuit = qt.export(trained, _fez())
    energy = _lattice_energy(circuit)
    ideal_seconds, ideal = _seconds(lambda: qt.expectation(trained.circuit, trained.observable))
    seconds, found = _seconds(lambda: qt.estimate(circuit, energy, noise=_fez()))
    print(
        f"ideal energy {ideal:.4f} in {ideal_seconds:.2f} s; noisy {found.value:.4f} +- {found.error:g} in "
        f"{seconds:.2f} s: {seconds / ideal_seconds:.1f} times (goal 30)"
    )
    predicted, _ = predicted_energy(circuit, energy, _fez())
    pubs = [(circuit, group, np.zeros((8, 0))) for group in energy.group_commuting(qubit_wise=True)]
    seconds, results = _seconds(lambda: estimating_job(pubs, _fez(), shots // 8, 0).result(), 1)
    parts = np.sum([result.data.evs for result in results], axis=0)
    error = parts.std(ddof=1) / np.sqrt(len(parts))
    print(f"with readout errors {predicted:.3f}; from {shots:,} shots a basis {parts.mean():.3f} +- {error:.3f}")
    if abs(parts.mean() - predicted) > 4 * error:
        raise SystemExit("the shots disagree with the exact energy")
    measured = qt.export(trained, _fez(), measure=True)
    seconds, counts = _seconds(lambda: qt.run(measured, _SHOTS, noise=_fez()))
    print(f"{_SHOTS:,} noisy shots by {counts.method}: {seconds:.2g} s")


def noisy_finetune() -> None:
    trained = qt.pretrain(qt.sequential_ansatz(100, 3), ising_chain(100))
    seconds, found = _seconds(lambda: qt.finetune(trained, _fez(), steps=10), 1)
    print(f"ten steps, {found.shots_spent:,} shots: {seconds:.0f} s", flush=True)


def _print_prediction(name: str, layers: int, trained: Any) -> None:
    report = qt.export(trained, _fez(), predict=True).metadata
    print(
        f"{name}, {layers} layers: ideal {report['ideal_value']:.3f}, on the device "
        f"{report['predicted_value']:.3f} +- {report['predicted_error']:.2g}",
        flush=True,
    )


def _lattice_depths() -> None:
    hamiltonian = observable_for("tfi", qt.device_ansatz(_fez(), 1))
    for layers in (0, 1):
        ansatz = qt.device_ansatz(_fez(), layers)
        start = np.where(np.arange(ansatz.num_parameters) >= layers * ansatz.num_parameters // 2, 0.5, 0.01)
        trained = qt.pretrain(ansatz, hamiltonian, start=start, steps=1000)
        _print_prediction("lattice", layers, trained)
    for layers in (2, 3):
        trained = qt.pretrain(trained.grow(1), hamiltonian, steps=1000)
        _print_prediction("lattice", layers, trained)


def noisy_depth() -> None:
    """Past which depth another layer makes the measured energy worse."""
    for layers in range(1, 6):
        _print_prediction("chain", layers, qt.pretrain(qt.sequential_ansatz(100, layers), ising_chain(100), steps=1000))
    _lattice_depths()
