"""The target as a user gives it: its kind, what identifies it, and a circuit's own place on the frontier."""

import itertools
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import DensityMatrix, Operator, Pauli
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from quenc_tn.circuits.ansatz.recognition import edges_of
from quenc_tn.circuits.lowering import unmeasured_ansatz
from quenc_tn.circuits.pauli_rotations import with_free_angles
from quenc_tn.circuits.paulis import Observable, pauli_rows, weights_of
from quenc_tn.engines.mps.conversion import from_quimb
from quenc_tn.engines.mps.quantities import log_overlap
from quenc_tn.engines.mps.state import State
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_hamiltonian
from quenc_tn.preparation.goals import Candidate
from quenc_tn.preparation.ground_states import GroundState
from quenc_tn.preparation.synthesis import NAME
from quenc_tn.preparation.target_files import read_target
from quenc_tn.preparation.vectors import checked_vector, sites_of_vector
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.simulation.states import simulate
from quenc_tn.support.files import names_file

_BASIS, _MOST_OWN_GATES = {"cz", "ry", "rz"}, 20_000
_ZERO, _SAME_STATE = 1e-14, 1e-9


def unwrapped(target: Any, budget: int, max_bond: int | None) -> Observable | QuantumCircuit | State:
    if isinstance(target, os.PathLike) or (isinstance(target, str) and names_file(target)):
        target = read_target(target)
    if isinstance(target, str | Observable | Pauli):
        return as_hamiltonian(target)
    if isinstance(target, Pretrained | QuantumCircuit):
        return unmeasured_ansatz(target.circuit if isinstance(target, Pretrained) else target)
    if isinstance(target, DensityMatrix | Operator):
        raise InputError(f"the target must be a pure state or a Pauli sum, not a {type(target).__name__}")
    target = target.state if isinstance(target, GroundState) else target
    if not isinstance(target, State) and not hasattr(target, "tensors"):
        return State(sites_of_vector(checked_vector(target, budget), max_bond), budget)
    state = State(target._tensors if isinstance(target, State) else from_quimb(target), budget)
    if max_bond is None:
        return state
    return simulate(QuantumCircuit(state.num_qubits), None, max_bond, initial_state=state, max_memory=budget)


def nonzero_qubits(state: State) -> list[int]:
    is_used = [np.abs(site[:, 1]).max() > _ZERO * np.abs(site).max() for site in state._tensors.sites]
    return sorted(state._tensors.qubit_at[is_used].tolist()) or [0]


def identity_of(target: State | Observable) -> list[Any]:
    """For a checkpoint. That of a state is its overlap with one that has no pattern."""
    if not isinstance(target, State):
        return [pauli_rows(target), weights_of(target)]
    angles = np.sin(np.arange(target.num_qubits) + 1.0)
    probe = [np.array([np.cos(angle), np.sin(angle)]).reshape(1, 2, 1) for angle in angles[target._tensors.qubit_at]]
    return [target.num_qubits, f"{log_overlap(probe, target._tensors.sites).real:.5g}"]


def own_candidates(
    circuit: QuantumCircuit, state: State, chain: list[int] | None, simulated: Callable[[QuantumCircuit], State]
) -> list[Candidate]:
    """The circuit itself, so that no result costs more; unless it leaves the `chain` that a device demands.

    It is checked against its `state`, since transpiling approximates some gates, such as a Pauli evolution.
    """
    if len(circuit) > _MOST_OWN_GATES:
        return []
    try:
        plain = transpile(circuit, basis_gates=["cz", "u"], optimization_level=1)
        plain = Optimize1qGatesDecomposition(["ry", "rz"])(plain)
    except QiskitError:
        return []
    links = None if chain is None else {(min(pair), max(pair)) for pair in itertools.pairwise(chain)}
    if plain.count_ops().keys() - _BASIS - {"barrier", "delay"} or (links is not None and set(edges_of(plain)) - links):
        return []
    try:
        if abs(abs(simulated(plain).overlap(state)) - 1) > _SAME_STATE:
            return []
    except BudgetError:
        return []
    ansatz, angles = with_free_angles(plain)
    ansatz.name, ansatz.global_phase = NAME, plain.global_phase
    depth = ansatz.depth(lambda gate: gate.name == "cz")
    return [Candidate("given", depth, ansatz.num_nonlocal_gates(), 0.0, lambda: (ansatz, angles))]
