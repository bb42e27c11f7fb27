"""Binary models with linear constraints, and their conversion to a QUBO with penalty terms."""

import copy
import functools
import math
import warnings
from collections.abc import Hashable, Sequence, Sized
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.problems.quadratic import Ising, Problem, Qubo, as_bits
from quenc_tn.support.checks import positive_number
from quenc_tn.support.memory import memory_budget, require_memory
from quenc_tn.support.types import Array

_TOLERANCE, _ROUNDING = 1e-9, 1e-15
_FINEST = 10**6
"""For its penalty only, a constraint is scaled to whole coefficients up to this size, and rounded if need be."""

_PAIR_BYTES = 100


class Rows(NamedTuple):
    """The constraints `lower <= matrix @ x <= upper`, where a bound may be infinite."""

    matrix: Any
    lower: Array
    upper: Array
    names: Sequence[Hashable]


class Penalties(NamedTuple):
    """The constraints as a QUBO, at a penalty weight of 1.

    `squares` is 0 where every constraint holds and the slack variables are set to match, and otherwise at least
    `least`. `whole_rows` is the constraint matrix in whole numbers. The slack variables come after the model's own.
    Each adds its `slack_weights` entry to its row in `slack_rows`, and each row's sum must equal its `targets` entry.
    """

    squares: Qubo
    least: float
    whole_rows: Any
    targets: Array
    slack_rows: Array
    slack_weights: Array


class Model(Problem):
    r"""A quadratic objective over binary variables, to minimise or maximise under linear constraints.

    Get one from `read_problem` or `as_problem`. In its QUBO form, each constraint adds `penalty` times its squared
    violation, measured in units of that constraint's largest coefficient. Inequalities add slack variables, on which
    neither the value nor the feasibility of an answer depends.

    Attributes:
        objective: the objective as a `Qubo` over the model's own variables. It is not negated if `maximises`.
        maximises: whether the objective is maximised.
        penalty: the weight of the constraints in the QUBO form. By default it is so high that no infeasible assignment
            can be the best.
        offset: the constant in the objective.
        names: the names of the model's own variables, and then those of the slack variables.
        num_variables: the number of variables, including the slack variables.
        kind: "model".

    Example:
        >>> from pathlib import Path
        >>> lines = ["Maximize", "3 a + 2 b", "Subject To", "room: a + b <= 1", "Binary", "a b", "End"]
        >>> _ = Path("pick.lp").write_text("\n".join(lines))
        >>> model = qt.read_problem("pick.lp")
        >>> model.value([1, 1]), model.violations([1, 1])
        (5.0, {'room': 1.0})
    """

    kind = "model"
    objective: Qubo
    maximises: bool
    penalty: float

    def __init__(self, objective: Qubo, rows: Rows, *, maximises: bool, penalties: Penalties | None = None) -> None:
        self.objective, self.maximises, self._rows = objective, maximises, rows
        self._penalties = penalties or _penalties(rows, objective.num_variables)
        self._sign = -1 if maximises else 1
        slack = [f"slack {number}" for number in range(len(self._penalties.slack_rows))]
        while not set(slack).isdisjoint(objective.names):
            slack = [f"_{name}" for name in slack]
        count = objective.num_variables + len(slack)
        super().__init__(sparse.csr_array((count, count)), objective.offset, [*objective.names, *slack])
        self._safe_penalty = (float(np.abs(objective.matrix).sum()) or 1.0) * 1.01 / self._penalties.least
        self.penalty = self._safe_penalty

    def __repr__(self) -> str:
        sense, own = "maximises" if self.maximises else "minimises", self.objective.num_variables
        return f"<Model that {sense} over {own} variables, with {len(self._rows.names)} constraints>"

    def with_penalty(self, penalty: float) -> "Model":
        """Copy the model with another penalty weight.

        Args:
            penalty: the weight of the constraints in the QUBO form.

        Returns:
            The new `Model`. This one is unchanged.

        Raises:
            InputError: if `penalty` is not a positive, finite number.
        """
        other = copy.copy(self)
        other.penalty = positive_number(penalty, "penalty")
        return other

    def value(self, bits: Any) -> float:
        """Evaluate the objective, whether or not the assignment is feasible.

        Args:
            bits: a 0 or 1 for each variable, as a sequence or as a string that starts with variable 0. The slack
                variables may be left out.

        Returns:
            The objective as the model states it, with no penalty.

        Raises:
            InputError: if `bits` has the wrong length, or a value other than 0 and 1.
        """
        return self.objective.value(self._without_slack(bits))

    def violations(self, bits: Any) -> dict[Hashable, float]:
        """Find the constraints that an assignment breaks.

        Args:
            bits: a 0 or 1 for each variable, as a sequence or as a string that starts with variable 0. The slack
                variables may be left out.

        Returns:
            The amount by which each broken constraint misses its bound, by name. It is empty if `bits` is feasible.

        Raises:
            InputError: if `bits` has the wrong length, or a value other than 0 and 1.
        """
        excess = self._excess(self._without_slack(bits))
        return {self._rows.names[row]: float(excess[row]) for row in np.flatnonzero(excess).tolist()}

    def to_qubo(self) -> Qubo:
        """Convert to a QUBO, with the constraints as penalties.

        Returns:
            A `Qubo` over all variables, slack included. Its energy is the objective, negated if `maximises`, plus the
            penalties.
        """
        matrix, squares = self._sign * self.objective.matrix, self._penalties.squares
        matrix.resize(squares.matrix.shape)
        return Qubo(
            matrix + self.penalty * squares.matrix, self._sign * self.offset + self.penalty * squares.offset, self.names
        )

    def to_ising(self) -> Ising:
        """Convert to an Ising problem, with the constraints as penalties.

        Returns:
            An `Ising` with the same energy as `to_qubo()`.
        """
        return self.to_qubo().to_ising()

    def _without_slack(self, bits: Any) -> Array:
        count, has_slack = self.objective.num_variables, isinstance(bits, Sized) and len(bits) == self.num_variables
        return as_bits(bits, self.num_variables if has_slack else count)[:count]

    @functools.cached_property
    def _largest(self) -> Array:
        largest = abs(self._rows.matrix).max(axis=1).toarray().ravel()
        return np.where(largest > 0, largest, 1)

    @functools.cached_property
    def _tolerances(self) -> Array:
        """The violation of each constraint that counts as rounding error. It is far below the smallest coefficient."""
        inverses = abs(self._rows.matrix)
        inverses.data = 1 / inverses.data
        largest_inverse = inverses.max(axis=1).toarray().ravel()
        smallest = 1 / np.where(largest_inverse > 0, largest_inverse, 1)
        return _TOLERANCE * smallest + _ROUNDING * abs(self._rows.matrix).sum(axis=1)

    def _excess(self, own: Array) -> Array:
        sums = self._rows.matrix @ own
        excess = np.maximum(self._rows.lower - sums, sums - self._rows.upper)
        return np.where(excess > self._tolerances, excess, 0)

    def _merit(self, bits: Array) -> tuple[float, float]:
        own = bits[: self.objective.num_variables].astype(float)
        return float((self._excess(own) / self._largest).sum()), self._sign * (self.objective._value(own) + self.offset)

    def _completed(self, bits: Any) -> Array:
        own, (_, _, whole_rows, targets, rows, weights) = self._without_slack(bits), self._penalties
        missing, slack = targets - whole_rows @ own, np.zeros(len(rows), np.int8)
        for number in np.argsort(-weights, kind="stable"):
            slack[number] = weights[number] <= missing[rows[number]]
            missing[rows[number]] -= slack[number] * weights[number]
        return np.concatenate([own, slack])

    def _assignment(self, bits: Array) -> dict[Hashable, int]:
        return self.objective._assignment(bits[: self.objective.num_variables])


def _penalties(rows: Rows, count: int) -> Penalties:
    import dimod

    lengths = np.diff(rows.matrix.indptr).astype(float)
    require_memory(
        _PAIR_BYTES * float(lengths @ lengths), memory_budget(None), "the penalties", "use shorter constraints"
    )
    model, whole_rows, targets = dimod.BQM(count, "BINARY"), rows.matrix.astype(float), np.zeros(len(rows.names))
    slack, largest = list[tuple[Any, int, float]](), 1.0
    for row, name in enumerate(rows.names):
        span = slice(*whole_rows.indptr[row : row + 2])
        tight = _tightened(whole_rows.data[span], float(rows.lower[row]), float(rows.upper[row]))
        whole_rows.data[span], lower, targets[row] = _in_whole_numbers(*tight, name)
        terms = list(zip(whole_rows.indices[span].tolist(), whole_rows.data[span].tolist(), strict=True))
        size = float(np.abs(whole_rows.data[span]).max(initial=1))
        added = _add_penalty(model, terms, lower, targets[row], size**-2, f"row{row}")
        slack += [(label, row, weight) for label, weight in added]
        largest = max(largest, size)
    order = [*range(count), *[label for label, _, _ in slack]]
    linear, (firsts, seconds, weights), offset = model.to_numpy_vectors(order)
    matrix = sparse.coo_array((weights, (firsts, seconds)), shape=(len(order), len(order))) + sparse.diags_array(linear)
    owners, sizes = np.array([each[1:] for each in slack]).reshape(-1, 2).T
    return Penalties(Qubo(matrix, offset), largest**-2, whole_rows, targets, owners.astype(np.int64), sizes)


def _tightened(weights: Array, lower: float, upper: float) -> tuple[Array, float, float]:
    """An equivalent inequality, with each big-M coefficient reduced to the least size that has the same effect."""
    if upper == np.inf and lower > -np.inf:
        negated, _, bound = _tightened(-weights, -np.inf, -lower)
        return -negated, -bound, np.inf
    excess = weights[weights > 0].sum() - upper
    if lower > -np.inf or not 0 < excess < np.inf:
        return weights, lower, upper
    cut = np.clip(weights, -excess, excess)
    return cut, lower, upper if (weights <= excess).all() else cut[cut > 0].sum() - excess


def _in_whole_numbers(weights: Array, lower: float, upper: float, name: Hashable) -> tuple[Array, float, float]:
    """Scale a constraint to whole coefficients, and tighten its bounds to the sums that it can reach."""
    largest = float(np.abs(weights).max(initial=0)) or 1.0
    shares = [Fraction(share).limit_denominator(_FINEST) for share in np.unique(weights / largest).tolist()]
    units = min(math.lcm(*[share.denominator for share in shares]), _FINEST)
    whole = np.round(weights * (units / largest))
    if not whole.all():
        raise InputError(f"the coefficients of the constraint {name!r} span more than {_FINEST:,}; scale or split it")
    margin = _TOLERANCE * units + float(np.abs(whole - weights * (units / largest)).sum())
    low = np.ceil(max(lower * units / largest - margin, whole[whole < 0].sum()))
    high = np.floor(min(upper * units / largest + margin, whole[whole > 0].sum()))
    if low > high:
        raise InputError(f"the constraint {name!r} cannot hold for any values of its variables")
    return whole, float(low), float(high)


def _add_penalty(
    model: Any, terms: list[tuple[int, float]], lower: float, upper: float, weight: float, label: str
) -> Any:
    """Add a constraint's penalty, and return its slack variables with their weights. "At most one" needs no slack."""
    if (lower, upper) == (0, 1) and all(coefficient == 1 for _, coefficient in terms):
        model.add_quadratic_from((terms[i][0], terms[j][0], weight) for i in range(len(terms)) for j in range(i))
        return []
    with warnings.catch_warnings(action="ignore"):  # dimod warns of a constraint that always holds
        return model.add_linear_inequality_constraint(terms, weight, label, lb=lower, ub=upper)
