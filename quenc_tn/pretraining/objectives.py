"""An energy or a fidelity as a function of a circuit's parameters."""

import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from quenc_tn.circuits.binding import parameter_values
from quenc_tn.circuits.lowering import lower_now
from quenc_tn.circuits.observables import as_observable, pauli_count, pauli_sum
from quenc_tn.circuits.rotations import as_rotations
from quenc_tn.errors import InputError
from quenc_tn.mps import gradients
from quenc_tn.mps.automata import automata
from quenc_tn.mps.kernels.wires import Wires
from quenc_tn.problems.kinds import Problem
from quenc_tn.simulation.states import as_state, simulate
from quenc_tn.support.memory import memory_budget, require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, Memory

_MOST_EXPANDED = 2**12
"""Up to this many Paulis, projectors are expanded, so that the result holds a `SparsePauliOp` for a device."""


class Objective:
    """Call it with parameter values, in the order of `ansatz.parameters`, for the value and its gradient.

    The value is the energy of a `SparsePauliOp`, of text, or of a problem with a qubit for each variable; or the
    fidelity to a circuit, a `State` or a quimb MPS. `max_bond` truncates a target circuit, and the ansatz is exact.
    """

    def __init__(
        self, ansatz: QuantumCircuit, objective: Any, *, max_bond: int | None = None, max_memory: Memory = None
    ) -> None:
        rotations, budget, count = as_rotations(ansatz), memory_budget(max_memory), ansatz.num_qubits
        self._parameters, self._angles = tuple(ansatz.parameters), rotations.angles
        self._wires = Wires(lower_now(rotations.circuit))
        bonds, advice = np.minimum(self._wires.bonds, 1e100), "use fewer layers"
        job = f"training at bond {bonds.max():.3g}"
        require_memory(needed := min(3 * self._wires.nbytes, 1e300), budget, job, advice)
        if isinstance(objective, QuantumCircuit):
            objective = simulate(objective, max_bond=max_bond, max_memory=max_memory)
        elif max_bond is not None:
            raise InputError("max_bond applies only to a target circuit; the ansatz is never truncated")
        self._observable, self._target, self._target_fidelity = None, [], 1.0
        if hasattr(objective, "to_quimb") or hasattr(objective, "tensors"):
            state = as_state(objective, count, budget)
            self._target, self._target_fidelity = state._sites_in(np.arange(count)), state.fidelity_estimate
            needed += 32 * bonds.sum() * state.largest_bond
        else:
            self._observable = as_observable(
                _operator(objective, count) if isinstance(objective, Problem) else objective, count
            )
            if pauli_count(self._observable) <= _MOST_EXPANDED:
                self._observable = pauli_sum(self._observable)
            per_state = self._wires.dtype.itemsize * float((bonds**2).sum() + 8 * bonds.max() ** 2)
            width = int(min(budget / 4, 2**30) / per_state)
            self._automata = list(automata(self._observable, np.arange(count), width))
            needed += per_state * max(step.width for automaton in self._automata for step in automaton)
        require_memory(needed, budget, job, advice)
        self._nbytes = needed

    def __call__(self, parameters: Any) -> tuple[float, Array]:
        loss, gradient = self._loss(parameter_values(self._parameters, parameters))
        value = self._value(loss)
        return value, -value * gradient if self._target else gradient

    def _value(self, loss: float) -> float:
        return math.exp(-loss) if self._target else float(loss)

    def _loss(self, values: Array) -> tuple[float, Array]:
        """What is minimised: the energy, or minus the logarithm of the fidelity, which does not vanish when wide."""
        sites, tape = self._wires.build(angles := self._angles.evaluate(values))
        duals = self._wires.sites_of(dual_tape := np.zeros_like(tape))
        with blas_threads_for(int(self._wires.bonds.max())):
            if self._target:
                loss, sign = -gradients.log_fidelity(sites, self._target, duals), -1
            else:
                loss, sign = sum(gradients.energy(sites, automaton, duals) for automaton in self._automata), 1
        return loss, sign * self._angles.pull_back(values, self._wires.pull_back(angles, tape, dual_tape))


def _operator(problem: Problem, num_qubits: int) -> SparsePauliOp:
    """Qubit i holds x_i, so its spin is -Z."""
    if problem.num_variables != num_qubits:
        raise InputError(f"the problem has {problem.num_variables} variables, but the circuit has {num_qubits} qubits")
    ising = problem.to_ising()
    upper = sparse.coo_array(sparse.triu(ising.J))
    terms = [("ZZ", [i, j], 2 * weight) for i, j, weight in zip(upper.row, upper.col, upper.data, strict=True)]
    terms += [("Z", [qubit], -ising.h[qubit]) for qubit in np.flatnonzero(ising.h)]
    return SparsePauliOp.from_sparse_list([*terms, ("", [], ising.offset)], num_qubits)
