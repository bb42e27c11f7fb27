"""Pre-training: the cost of a gradient, a ground state, and a compressed circuit."""

import functools
import time
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

import quenc_tn as qt
from experiments.benchmarks import workloads
from experiments.benchmarks.harness import OURS, Case, Contender, compare, measure

_LAYERS = 5
_EXACT_ENERGY = -126.9618767


@functools.cache
def _our_function(num_qubits: int) -> Any:
    return qt.Objective(qt.sequential_ansatz(num_qubits, _LAYERS), workloads.ising_chain(num_qubits))


@functools.cache
def _quimb_optimizer(num_qubits: int) -> Any:
    import jax
    import quimb.tensor as qtn

    jax.config.update("jax_enable_x64", True)
    circuit = qtn.Circuit(num_qubits)
    for gate in (ansatz := qt.sequential_ansatz(num_qubits, _LAYERS)).data:
        qubits, is_open = [ansatz.find_bit(qubit).index for qubit in gate.qubits], bool(gate.params)
        circuit.apply_gate(gate.name, *[0.0] * is_open, *qubits, parametrize=is_open)
    hamiltonian = qtn.MPO_ham_ising(num_qubits, j=-4, bx=2)

    def energy(state: Any) -> Any:
        ket, operator, bra = qtn.tensor_network_align(state, hamiltonian, state.H.mangle_inner_())
        return (ket | operator | bra).contract(all, optimize="random-greedy").real

    return qtn.TNOptimizer(circuit.psi, energy, tags="RY", autodiff_backend="jax", progbar=False)


def _angles(num_qubits: int) -> Any:
    return np.random.default_rng(0).uniform(0, 6, _LAYERS * num_qubits)


def _ours(angles: Any) -> Any:
    return np.append(*_our_function(len(angles) // _LAYERS)(angles))


def _quimbs(angles: Any) -> Any:
    return np.append(*_quimb_optimizer(len(angles) // _LAYERS).vectorized_value_and_grad(angles))


def _energy(job: tuple[Any, Any]) -> float:
    return qt.simulate(job[0]).expectation(job[1])


def _ladder_job() -> tuple[Any, Any]:
    return workloads.ladder(300), workloads.ising_chain(300)


def pretrain_gradient() -> None:
    """Both tools are warmed on the circuit itself, so JAX's compile time is left out. At 300 qubits it is minutes."""
    wide = functools.partial(_angles, 300)
    gradient = measure(Case("", wide, wide, [], np.allclose), Contender(OURS, _ours), 60)
    energy = measure(Case("", _ladder_job, _ladder_job, [], np.allclose), Contender(OURS, _energy), 60)
    assert gradient and energy
    print(f"300 qubits: {gradient.seconds:.3g} s, or {gradient.seconds / energy.seconds:.2f} energies (goal 5)")
    for size in (20, 100):
        make, began = functools.partial(_angles, size), time.perf_counter()
        contenders = [Contender(OURS, _ours), Contender("quimb", _quimbs, "JAX")]
        compare(Case(f"value and gradient, {size} qubits", make, make, contenders, np.allclose, 10))
        print(f"  {time.perf_counter() - began:.0f} s with compiling", flush=True)


def ground_state() -> None:
    hamiltonian = workloads.ising_chain(100)

    def shown(label: str, start: Any) -> Any:
        began, trained = time.perf_counter(), qt.pretrain(start, hamiltonian)
        print(f"{label}: {1 - trained.value / _EXACT_ENERGY:.3%} off, {time.perf_counter() - began:.0f} s", flush=True)
        return trained

    shown("sequential, 3 layers (goal 0.55%)", qt.sequential_ansatz(100, 3))
    two = shown("sequential, 2 layers", qt.sequential_ansatz(100, 2))
    shown("grown to 6 (goal 0.1%)", shown("grown to 4", two.grow()).grow())


def trotter(num_qubits: int, duration: float, steps: int) -> QuantumCircuit:
    """Second-order steps of the critical Ising chain, from all zeros. Each has a two-qubit depth of 2."""
    circuit, step = QuantumCircuit(num_qubits), duration / steps
    for number in range(steps):
        circuit.rx(-step * (2 if number else 1), range(num_qubits))
        for qubit in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]:
            circuit.rzz(-2 * step, qubit, qubit + 1)
    circuit.rx(-step, range(num_qubits))
    return circuit


def compression() -> None:
    target, coarse = qt.simulate(trotter(50, 1.5, 15)), trotter(50, 1.5, 4)
    before, after = abs(qt.simulate(coarse).overlap(target)) ** 2, qt.pretrain(coarse, target).value
    print(f"two-qubit depth 30 to 8: fidelity {after:.4f}, and {before:.4f} for coarser steps")
