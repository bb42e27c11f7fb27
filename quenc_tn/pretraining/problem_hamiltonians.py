"""Mapping a problem to one qubit for each variable: its Hamiltonian, its QAOA ansatz, and decoding its shots."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from quenc_tn.circuits.ansatz.device import in_colour_order
from quenc_tn.circuits.ansatz.qaoa import Coupling, normalised, qaoa_circuit
from quenc_tn.errors import InputError
from quenc_tn.problems.converting import as_problem
from quenc_tn.problems.quadratic import Problem, as_bits
from quenc_tn.support import limits


class Decoded(NamedTuple):
    """One measured outcome: each variable's bit by name, its cut or energy, and how many shots gave it."""

    assignment: dict[Hashable, int]
    value: float
    shots: float


def qaoa_ansatz(problem: Any, layers: int) -> QuantumCircuit:
    """Build the QAOA circuit of a problem, in which qubit i holds variable i.

    It starts with H on every qubit. Each layer applies exp(-i gamma E / s), and then RX(2 beta) on every qubit. E is
    the problem's energy, and s is the root mean square of the field on a qubit, so scaling all the weights by a
    positive factor does not change the circuit.

    Args:
        problem: a `MaxCut`, `Qubo` or `Ising`, or anything else that `as_problem` takes.
        layers: the number of layers, usually called p.

    Returns:
        A `QuantumCircuit` with two parameters for each layer, ordered as all the betas and then all the gammas.

    Raises:
        InputError: `problem` is not a problem or has the same value for every assignment, or `layers` is not a
            positive whole number.
        BudgetError: the circuit would be past the limit on qubits or gates.

    Example:
        >>> triangle = qt.MaxCut([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
        >>> ansatz = qt.qaoa_ansatz(triangle, 1)
        >>> [parameter.name for parameter in ansatz.parameters]
        ['beta[0]', 'gamma[0]']
        >>> round(-qt.pretrain(ansatz, triangle).value, 4)  # the expected cut
        2.0
    """
    problem = as_problem(problem)
    limits.check_limit(problem.num_variables, limits.QUBITS, "qubits")
    weights = {each.qubits: each.weight for each in normalised(_couplings(problem))}
    edges = [(qubits[0], qubits[1]) for qubits in weights if len(qubits) == 2]
    order = [qubits for qubits in weights if len(qubits) == 1] + in_colour_order(problem.num_variables, edges)
    return qaoa_circuit(problem.num_variables, [Coupling(qubits, weights[qubits]) for qubits in order], layers)


def problem_of(objective: Any) -> Problem | None:
    """The objective as a problem, or None. NetworkX graphs, dimod models and `QuadraticProgram` count as problems."""
    marks = ("nodes", "to_numpy_vectors", "constraints", "linear_constraints")
    is_problem = isinstance(objective, Problem) or any(hasattr(objective, mark) for mark in marks)
    return as_problem(objective) if is_problem else None


def energy_operator(problem: Problem, num_qubits: int) -> SparsePauliOp:
    if problem.num_variables != num_qubits:
        raise InputError(f"the problem has {problem.num_variables} variables, but the circuit has {num_qubits} qubits")
    terms = [("Z" * len(qubits), qubits, weight) for qubits, weight in _couplings(problem)]
    return SparsePauliOp.from_sparse_list([*terms, ("", [], problem.to_ising().offset)], num_qubits)


def _couplings(problem: Problem) -> list[Coupling]:
    """The Z and ZZ terms of the problem's energy. Qubit i holds the bit x_i, so its spin 2 x_i - 1 is -Z."""
    ising = problem.to_ising()
    upper = sparse.coo_array(sparse.triu(ising.J))
    pairs = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
    couplings = [Coupling((first, second), 2 * weight) for first, second, weight in pairs if weight]
    return couplings + [Coupling((qubit,), -float(ising.h[qubit])) for qubit in np.flatnonzero(ising.h).tolist()]


def decoded(problem: Problem, counts: Mapping[str, float]) -> list[Decoded]:
    tallies: Counter[str] = Counter()
    for key, count in counts.items():
        outcome = str(key).replace(" ", "")
        if len(outcome) != problem.num_variables or outcome.strip("01"):
            raise InputError(f"an outcome must be {problem.num_variables} bits, one for each qubit, not {key!r:.80}")
        tallies[outcome] += count  # type: ignore[assignment]
    found = []
    for outcome, count in tallies.most_common():
        bits = as_bits(outcome[::-1], len(outcome))
        found.append((problem._merit(bits), Decoded(problem._assignment(bits), problem.value(bits), count)))
    return [each for _, each in sorted(found, key=lambda pair: pair[0])]
