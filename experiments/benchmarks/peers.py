"""The same jobs on Aer's MPS method and quimb's CircuitMPS, each by the fastest route that we found."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp

from experiments.benchmarks.harness import THREADS, Contender


def variants(tool: str, solve: Callable[..., Any], **grid: list[Any]) -> list[Contender]:
    """One contender for each thread count and combination of settings."""
    contenders = []
    for threads, *values in itertools.product(THREADS, *grid.values()):
        settings = dict(zip(grid, values, strict=True))
        label = " ".join(f"{name}={value}" for name, value in settings.items())
        own = {"max_parallel_threads": threads, "mps_omp_threads": threads} if tool == "Aer" else {}
        contenders.append(Contender(tool, functools.partial(solve, **settings, **own), label, threads))
    return contenders


def aer_variants(solve: Callable[..., Any], **grid: list[Any]) -> list[Contender]:
    """With and without its LAPACK path, and with and without each pair's gates merged beforehand."""
    return variants("Aer", solve, merged=[True, False], mps_lapack=[True, False], **grid)


def aer_run(circuit: QuantumCircuit, shots: int = 1, *, merged: bool = False, **options: Any) -> Any:
    from qiskit.transpiler.passes import ConsolidateBlocks
    from qiskit_aer import AerSimulator

    if merged:
        circuit = ConsolidateBlocks(force_consolidate=True)(circuit)
    simulator = AerSimulator(method="matrix_product_state", max_memory_mb=-1, seed_simulator=1, **options)
    return simulator.run(circuit, shots=shots).result()


def aer_state(circuit: QuantumCircuit, **options: Any) -> Any:
    from qiskit_aer.library import SaveMatrixProductState

    circuit.append(SaveMatrixProductState(circuit.num_qubits), circuit.qubits)
    return aer_run(circuit, **options).data()["matrix_product_state"]


def aer_amplitude(circuit: QuantumCircuit, **options: Any) -> complex:
    gammas, lambdas = aer_state(circuit, **options)
    vector = np.ones(1)
    for gamma, weights in zip(gammas, [*lambdas, 1], strict=True):
        vector = vector @ gamma[0] * weights
    return complex(vector[0])


def aer_spectra(circuit: QuantumCircuit, **options: Any) -> list[Any]:
    return list(aer_state(circuit, **options)[1])


def aer_samples(circuit: QuantumCircuit, **options: Any) -> dict[str, int]:
    circuit.measure_all()
    return dict(aer_run(circuit, 1000, **options).get_counts())


def aer_energy(job: tuple[QuantumCircuit, SparsePauliOp], **options: Any) -> float:
    """One saved value for each term, on that term's qubits: far faster than saving the sum on all qubits."""
    from qiskit_aer.library import SaveExpectationValue

    circuit, observable = job
    terms = observable.to_sparse_list()
    for index, (letters, qubits, _) in enumerate(terms):
        circuit.append(SaveExpectationValue(Pauli(letters[::-1]), label=str(index)), qubits)
    data = aer_run(circuit, **options).data()
    return sum(weight.real * data[str(index)] for index, (_, _, weight) in enumerate(terms))


def quimb_circuit(circuit: QuantumCircuit, max_bond: int | None = None) -> Any:
    import quimb.tensor as qtn

    matrices = [instruction.matrix for instruction in circuit.data]
    is_real = not any(matrix.imag.any() for matrix in matrices)
    dtype = "float64" if is_real else "complex128"
    warnings.simplefilter("ignore", np.exceptions.ComplexWarning)  # quimb casts its complex |0> to the real type
    peer = qtn.CircuitMPS(circuit.num_qubits, max_bond=max_bond, cutoff=1e-16, dtype=dtype)
    wires = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    for instruction, matrix in zip(circuit.data, matrices, strict=True):
        peer.apply_gate_raw(matrix.real if is_real else matrix, [wires[q] for q in reversed(instruction.qubits)])
    return peer


def quimb_amplitude(circuit: QuantumCircuit) -> complex:
    return complex(quimb_circuit(circuit).psi.amplitude([0] * circuit.num_qubits))


def quimb_spectra(circuit: QuantumCircuit) -> list[Any]:
    mps = quimb_circuit(circuit).psi
    info: dict[str, Any] = {}
    return [mps.singular_values(cut, info=info) for cut in range(1, mps.L)]


def quimb_samples(circuit: QuantumCircuit) -> dict[str, int]:
    keys, counts = np.unique([bits[::-1] for bits in quimb_circuit(circuit).sample(1000, seed=1)], return_counts=True)
    return dict(zip(keys.tolist(), counts.tolist(), strict=True))


def quimb_energy(job: tuple[QuantumCircuit, SparsePauliOp]) -> float:
    import quimb.tensor as qtn

    mps = quimb_circuit(job[0]).psi
    hamiltonian = qtn.MPO_ham_ising(mps.L, j=-4, bx=2)  # in spin operators, which are half the Pauli matrices
    return float(np.real(qtn.expec_TN_1D(mps.H, hamiltonian, mps)))
