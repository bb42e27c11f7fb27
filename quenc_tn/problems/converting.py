"""Converts NetworkX, dimod and Qiskit objects to problems, without importing those libraries."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.problems.constrained_models import Model, Rows
from quenc_tn.problems.quadratic import Ising, MaxCut, Problem, Qubo, ordered
from quenc_tn.support.extras import is_instance
from quenc_tn.support.types import Array

_ROUNDING = 1e-12


class Variable(NamedTuple):
    """A model's variable. `kind` is "binary", "integer", "continuous", or another word to show in an error."""

    name: Hashable
    kind: str
    lower: float
    upper: float


def as_problem(given: Any) -> Problem:
    """Convert another library's object to a problem, as `solve` and `baseline` do with their argument.

    Args:
        given: a NetworkX graph, a dimod model, a Qiskit `QuadraticProgram`, or a `SparsePauliOp` of I, Z and ZZ terms.
            A `MaxCut`, `Qubo`, `Ising` or `Model` is returned unchanged.

    Returns:
        A `MaxCut` for a graph. A `Qubo` or an `Ising` for a dimod binary quadratic model, by its `vartype`. A `Model`
        for dimod's other models and for a `QuadraticProgram`. An `Ising` for a `SparsePauliOp`, in which variable i is
        the measured bit of qubit i.

    Raises:
        InputError: if the type is not supported, a variable is not binary, a constraint is soft, not linear or
            impossible to meet, a term is more than quadratic or not diagonal, or a coefficient is not real and finite.
        BudgetError: if there are more than 2**26 variables, or a model's penalties would not fit in memory.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> problem = qt.as_problem(SparsePauliOp(["ZZ", "IZ"], [1.0, 0.5]))
        >>> problem
        <Ising of 2 variables>
        >>> problem.value([1, 0])  # qubit 0 reads 1, and qubit 1 reads 0
        -1.5
    """
    if isinstance(given, Problem):
        return given
    if hasattr(given, "edges"):
        return MaxCut(given)
    if hasattr(given, "to_numpy_vectors") and hasattr(given, "vartype"):
        return _of_binary_model(given)
    if is_instance(given, "ConstrainedQuadraticModel", "QuadraticModel"):
        return _of_dimod(given)
    if hasattr(given, "linear_constraints"):
        return _of_program(given)
    if is_instance(given, "SparsePauliOp"):
        return _of_operator(given)
    raise InputError(
        "expected a MaxCut, Qubo or Ising, a NetworkX graph, a binary dimod model, a QuadraticProgram or a diagonal "
        f"SparsePauliOp, not {type(given).__name__}"
    )


def model_of(variables: Sequence[Variable], matrix: Any, offset: float, rows: Rows, *, maximises: bool) -> Model:
    """Build a model with the objective `x @ matrix @ x + offset`. A variable fixed at 0 or 1 gets a constraint."""
    fixed, implied = [], _implied_bounds(rows, len(variables))
    for number, (name, kind, lower, upper) in enumerate(variables):
        low, high = lower, upper
        if kind in ("integer", "continuous") and not (lower == upper or (kind == "integer" and -1 < low <= high < 2)):
            low, high = max(lower, implied[0, number]), min(upper, implied[1, number])
        if kind in ("binary", "integer"):
            low, high = np.ceil(low), np.floor(high)
        if low == high and low in (0, 1):
            fixed.append((number, low))
        elif kind not in ("binary", "integer") or (low, high) != (0, 1):
            raise InputError(
                f"the variable {name!r} is {kind}, from {lower:g} to {upper:g}; only binary variables are supported"
            )
    if not variables:
        raise InputError("the model has no variables")
    numbers, values = np.array(fixed).reshape(-1, 2).T
    pins = sparse.csr_array(
        (np.ones(len(fixed)), (np.arange(len(fixed)), numbers.astype(int))), (len(fixed), len(variables))
    )
    names = [*rows.names, *[f"bound of {variables[number].name}" for number, _ in fixed]]
    seen = Counter[Hashable]()
    for row, name in enumerate(names):
        seen[name] += 1
        names[row] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    stacked = sparse.csr_array(sparse.vstack([rows.matrix, pins]), dtype=float)
    stacked.sum_duplicates()
    stacked.eliminate_zeros()
    every = Rows(stacked, np.append(rows.lower, values), np.append(rows.upper, values), names)
    if not np.isfinite(stacked.data).all() or np.isnan([every.lower, every.upper]).any():
        raise InputError("a constraint has a coefficient that is NaN or infinite")
    return Model(Qubo(matrix, offset, [variable.name for variable in variables]), every, maximises=maximises)


def _implied_bounds(rows: Rows, count: int) -> Array:
    """The lower and upper bounds that constraints on a single variable set. Pyomo holds its constant at 1 so."""
    matrix, bounds = sparse.csr_array(rows.matrix, copy=True), np.repeat([[-np.inf], [np.inf]], count, axis=1)
    matrix.eliminate_zeros()
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, weights = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    with np.errstate(invalid="ignore"):
        lower, upper = np.sort([rows.lower[single] / weights, rows.upper[single] / weights], axis=0)
    np.fmax.at(bounds[0], columns, lower)
    np.fmin.at(bounds[1], columns, upper)
    return bounds


def _of_binary_model(given: Any) -> Problem:
    names = ordered(given.variables)
    linear, (rows, columns, weights), _ = given.to_numpy_vectors(names)
    offset = given.offset  # `to_numpy_vectors` casts its offset to the biases' type, which may be an integer
    matrix = sparse.coo_array((weights.astype(float), (rows, columns)), shape=(len(names), len(names)))
    if given.vartype.name == "SPIN":
        return Ising(linear, matrix, offset, names)
    return Qubo(matrix + sparse.diags_array(linear.astype(float)), offset, names)


def _of_dimod(given: Any) -> Model:
    """Convert a dimod quadratic model, with or without constraints. A spin s becomes the bit (s + 1) / 2."""
    if any(given.vartype(name).name == "SPIN" for name in given.variables):
        given = given.spin_to_binary(inplace=False)
    kinds, names = {"BINARY": "binary", "INTEGER": "integer", "REAL": "continuous"}, ordered(given.variables)
    variables = [
        Variable(name, kinds[given.vartype(name).name], given.lower_bound(name), given.upper_bound(name))
        for name in names
    ]
    index, objective = {name: number for number, name in enumerate(names)}, getattr(given, "objective", given)
    entries = [(index[name], index[name], weight) for name, weight in objective.iter_linear()]
    entries += [(index[first], index[second], weight) for first, second, weight in objective.iter_quadratic()]
    constraints = []
    for label, constraint in getattr(given, "constraints", {}).items():
        side = constraint.lhs
        if not side.is_linear() or side.is_soft():
            raise InputError(_not_linear(label, "soft" if side.is_linear() else "quadratic"))
        terms = {index[name]: weight for name, weight in side.iter_linear()}
        constraints.append((label, terms, constraint.sense.name.upper(), constraint.rhs - side.offset))
    return model_of(
        variables, _matrix(entries, len(names)), objective.offset, _rows(constraints, len(names)), maximises=False
    )


def _of_program(given: Any) -> Model:
    for constraint in [*given.quadratic_constraints, *getattr(given, "higher_order_constraints", ())]:
        raise InputError(_not_linear(constraint.name, "not linear"))
    objective, count = given.objective, len(given.variables)
    if getattr(objective, "higher_order", None):
        raise InputError("the objective has terms of more than two variables; only quadratic ones are supported")
    variables = [
        Variable(each.name, each.vartype.name.lower(), each.lowerbound, each.upperbound) for each in given.variables
    ]
    entries = [(number, number, weight) for number, weight in objective.linear.to_dict().items()]
    entries += [(*pair, weight) for pair, weight in objective.quadratic.to_dict().items()]
    rows = _rows(
        [(each.name, each.linear.to_dict(), each.sense.name, each.rhs) for each in given.linear_constraints], count
    )
    return model_of(
        variables, _matrix(entries, count), objective.constant, rows, maximises=objective.sense.name == "MAXIMIZE"
    )


def _not_linear(name: Hashable, kind: str) -> str:
    return f"the constraint {name!r} is {kind}; only hard, linear constraints are supported"


def _matrix(entries: Sequence[tuple[int, int, float]], count: int, height: int | None = None) -> Any:
    firsts, seconds, weights = np.array(entries, float).reshape(-1, 3).T
    return sparse.csr_array(
        (weights, (firsts.astype(int), seconds.astype(int))), (count if height is None else height, count)
    )


def _rows(constraints: Sequence[tuple[Hashable, dict[int, float], str, float]], count: int) -> Rows:
    """Stack constraints, each given as a name, its terms, a sense of "LE", "GE" or "EQ", and a bound."""
    entries = [(row, *term) for row, (_, terms, _, _) in enumerate(constraints) for term in terms.items()]
    lower = np.array([-np.inf if sense == "LE" else bound for _, _, sense, bound in constraints])
    upper = np.array([np.inf if sense == "GE" else bound for _, _, sense, bound in constraints])
    return Rows(_matrix(entries, count, len(constraints)), lower, upper, [name for name, *_ in constraints])


def _of_operator(operator: Any) -> Ising:
    """Convert a sum of Z and ZZ terms. The measured bit 1 has Z = -1 but the spin +1, so fields change sign."""
    if operator.coeffs.dtype == object:
        raise InputError("the operator has a coefficient that is unbound")
    fields, entries, offset = np.zeros(operator.num_qubits), [], 0.0
    for letters, qubits, weight in operator.simplify(atol=0, rtol=0).to_sparse_list():
        term = " ".join(f"{letter}{qubit}" for letter, qubit in zip(letters, qubits, strict=True))
        if letters.strip("Z") or len(qubits) > 2:
            raise InputError(f"the operator has the term {term:.80}; a problem can have only Z and ZZ terms")
        if abs(weight.imag) > _ROUNDING * abs(weight):
            raise InputError(f"the operator's term {term or 'I'} has a complex coefficient")
        if len(qubits) == 2:
            entries.append((qubits[0], qubits[1], weight.real))
        elif qubits:
            fields[qubits[0]] -= weight.real
        else:
            offset += weight.real
    return Ising(fields, _matrix(entries, operator.num_qubits), offset)
