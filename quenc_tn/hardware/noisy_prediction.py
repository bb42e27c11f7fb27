"""Simulating a device's sampler and estimator jobs, and predicting its energy, from its noise model."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Instruction
from qiskit.primitives import DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.quantum_info import PauliList, SparsePauliOp

from quenc_tn.circuits.channels import classical
from quenc_tn.circuits.noise_models import as_noise, measurement_steps
from quenc_tn.circuits.paulis import X, Y, pauli_rows
from quenc_tn.circuits.program import Noise, ReadoutError
from quenc_tn.provider.sampler import MPSSampler
from quenc_tn.simulation.estimates import estimate
from quenc_tn.support.bits import unpack_bits
from quenc_tn.support.types import Array

_PLAIN_GATES = ("rz", "sx", "x", "rx", "ry", "h", "sdg", "u", "u1", "u2", "u3", "r")


class _Basis(NamedTuple):
    """A circuit that ends by rotating into the measurement basis of a group of Pauli terms.

    `masks` marks where each term acts, with a row for each term and a column for each of `qubits`.
    """

    circuit: QuantumCircuit
    qubits: list[int]
    masks: Array


def _in_basis(circuit: QuantumCircuit, group: SparsePauliOp, backend: Any) -> _Basis:
    """Append the basis change for qubit-wise commuting terms, in the device's own gates so that it is noisy too."""
    rows, rotated = pauli_rows(group), circuit.copy()
    paulis = rows.max(axis=0)
    gates = tuple(name for name in _PLAIN_GATES if name in backend.target)
    for qubit in np.flatnonzero((paulis == X) | (paulis == Y)).tolist():
        rotated.compose(_basis_change(int(paulis[qubit]), gates), [qubit], inplace=True)
    qubits = np.flatnonzero(paulis).tolist()
    return _Basis(rotated, qubits, rows[:, qubits] > 0)


@functools.cache
def _basis_change(pauli: int, gates: tuple[str, ...]) -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    if pauli == Y:
        circuit.sdg(0)
    circuit.h(0)
    return transpile(circuit, basis_gates=list(gates), optimization_level=1)


def sampling_job(pubs: Sequence[Any], backend: Any, shots: int, seed: int) -> Any:
    return MPSSampler.from_backend(backend, seed=np.random.default_rng(seed)).run(pubs, shots=shots)


def estimating_job(pubs: Sequence[Any], backend: Any, shots: int, seed: int) -> Any:
    """Simulate an estimator job. Each PUB has one group of terms, averaged over shots as on a device."""

    def results() -> Any:
        bases = [_in_basis(circuit, group, backend) for circuit, group, _ in pubs]
        for circuit, qubits, _ in bases:
            circuit.add_register(register := ClassicalRegister(len(qubits), "terms"))
            circuit.measure(qubits, register)
        drawn = sampling_job(
            [(each.circuit, pub[2]) for each, pub in zip(bases, pubs, strict=True)], backend, shots, seed
        )
        values = [
            [_term_means(packed, basis.masks) @ group.coeffs.real for packed in found.data.terms.array]
            for basis, (_, group, _), found in zip(bases, pubs, drawn.result(), strict=True)
        ]
        return PrimitiveResult([PubResult(DataBin(evs=np.array(each), shape=(len(each),))) for each in values])

    job = PrimitiveJob(results)
    job._submit()
    return job


def _term_means(packed: Array, masks: Array) -> Array:
    ones = unpack_bits(packed)[:, : masks.shape[1]].astype(np.float32) @ masks.T.astype(np.float32)
    return 1 - 2 * (ones % 2).mean(axis=0, dtype=float)


def predicted_energy(
    circuit: QuantumCircuit, observable: SparsePauliOp, backend: Any, tolerance: float = 1e-3, seconds: float = 60
) -> tuple[float, float]:
    """The mean energy of the device's shots, with readout errors and no mitigation, and the error of that value.

    The limits are those of `estimate`, for each basis.
    """
    noise, value, error = as_noise(backend), 0.0, 0.0
    for group in observable.group_commuting(qubit_wise=True):
        rotated, qubits, _ = _in_basis(circuit, group, backend)
        for qubit in qubits:
            for step in measurement_steps(noise, qubit, 0):
                if isinstance(step, ReadoutError):
                    chances = np.array([[1 - step.of_zero, step.of_zero], [step.of_one, 1 - step.of_one]])
                    rotated.append(Instruction("kraus", 1, 0, list(classical(chances).kraus)), [qubit])
                elif isinstance(step, Noise):
                    rotated.append(Instruction("kraus", 1, 0, list(step.channel.kraus)), [qubit])
        is_read = pauli_rows(group) > 0
        diagonal = SparsePauliOp(PauliList.from_symplectic(is_read, np.zeros_like(is_read)), group.coeffs)
        found = estimate(rotated, diagonal, tolerance, seconds, noise=noise)
        value, error = value + found.value, error + found.error
    return value, error
