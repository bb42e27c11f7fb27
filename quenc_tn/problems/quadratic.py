"""MaxCut, QUBO and Ising problems, and the conversions between them. A bit x has the spin s = 2x - 1."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.types import Array

Names = Sequence[Hashable] | None


class Problem:
    """The base of all problems. `names` has each variable's name, which is its index by default."""

    kind: ClassVar[str]
    _sign = 1
    """1 if the value is minimised and -1 if it is maximised, so the energy is `_sign` times the value."""

    def __init__(self, matrix: Any, offset: float, names: Names) -> None:
        self._matrix = _square(matrix)
        self.num_variables: int = self._matrix.shape[0]
        self.offset = float(_real(offset, "the offset", ()))
        self.names = range(self.num_variables) if names is None else names if isinstance(names, range) else list(names)
        if len(self.names) != self.num_variables or (
            isinstance(self.names, list) and len({*self.names}) < len(self.names)
        ):
            raise InputError(f"names must be {self.num_variables} distinct values, one for each variable")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.num_variables} variables>"

    def value(self, bits: Any) -> float:
        """Evaluate an assignment.

        Args:
            bits: a 0 or 1 for each variable, as a sequence or as a string that starts with variable 0.

        Returns:
            The cut of a `MaxCut`, or the energy of a `Qubo` or an `Ising`, including the offset.

        Raises:
            InputError: if `bits` has the wrong length, or a value other than 0 and 1.
        """
        return self._value(as_bits(bits, self.num_variables).astype(float)) + self.offset

    def _value(self, bits: Array) -> float:
        raise NotImplementedError

    def _merit(self, bits: Array) -> tuple[float, float]:
        """A sort key for assignments, lowest best: the total constraint violation, and then the energy."""
        return 0.0, self._sign * self.value(bits)

    def _completed(self, bits: Any) -> Array:
        """The checked bits, with any slack variables set to minimise the penalty."""
        return as_bits(bits, self.num_variables)

    def _assignment(self, bits: Array) -> dict[Hashable, int]:
        return dict(zip(self.names, bits.tolist(), strict=True))

    def to_ising(self) -> "Ising":
        """Convert to an Ising problem with the same energy for every assignment. A cut's energy is minus its value."""
        raise NotImplementedError

    def to_qubo(self) -> "Qubo":
        """Convert to a QUBO.

        Returns:
            A `Qubo` with the same energy for every assignment. The energy of a cut is minus its value.
        """
        ising = self.to_ising()
        linear = 2 * ising.h - 4 * ising.J.sum(axis=1)
        return Qubo(4 * ising.J + sparse.diags_array(linear), ising.offset - ising.h.sum() + ising.J.sum(), self.names)

    def to_maxcut(self) -> "MaxCut":
        """Convert to a MaxCut problem.

        If the Ising form has fields, one node is added at the end. A variable is then 1 where it is on the same side as
        that node.

        Returns:
            A `MaxCut` whose value is minus the energy, for every assignment.
        """
        ising = self.to_ising()
        weights, names = 4 * ising.J, self.names
        if ising.h.any():
            column = sparse.csr_array(2 * ising.h[:, None])
            weights = sparse.block_array([[weights, column], [column.T, None]])
            taken = set(names)
            names = [*names, next(name for name in range(len(names), 2 * len(names) + 1) if name not in taken)]
        return MaxCut(weights, -ising.offset - weights.sum() / 4, names)


class MaxCut(Problem):
    """A MaxCut problem: split the nodes into two sides so as to maximise the weight of the edges between them.

    The value of an assignment is `offset` plus the weights of the cut edges, each counted once. Self-loops are never
    cut, and are dropped.

    Args:
        weights: a symmetric or triangular matrix, dense or `scipy.sparse`, or a NetworkX graph. In a graph, an edge
            with no "weight" counts 1, and parallel or opposite edges add up.
        offset: a constant that is added to the value.
        names: a distinct name for each node. By default, the graph's nodes (sorted, if all are whole numbers), or the
            indices from 0.

    Attributes:
        weights: the symmetric sparse matrix of edge weights, with a zero diagonal.
        offset: the constant in the value.
        names: the name of each node.
        num_variables: the number of nodes.
        kind: "maxcut".

    Raises:
        InputError: if the matrix is empty, not square, or neither symmetric nor triangular; if a number is not real and
            finite; or if `names` does not have one distinct name for each node.
        BudgetError: if there are more than 2**26 nodes.

    Example:
        >>> triangle = qt.MaxCut([[0, 1, 2], [0, 0, 3], [0, 0, 0]])
        >>> triangle.value([0, 0, 1])
        5.0
        >>> triangle.to_qubo().value("001")
        -5.0
    """

    kind, _sign = "maxcut", -1

    def __init__(self, weights: Any, offset: float = 0, names: Names = None) -> None:
        if hasattr(weights, "edges"):
            weights, nodes = _of_graph(weights)
            names = nodes if names is None else names
        super().__init__(weights, offset, names)
        upper, lower = sparse.triu(self._matrix, 1), sparse.tril(self._matrix, -1).T
        if upper.nnz and lower.nnz and abs(upper - lower).max() > 1e-12 * abs(upper).max():
            raise InputError(
                "the weights are neither symmetric nor triangular; add the transpose, or take one triangle"
            )
        edges = upper if upper.nnz else lower
        self._matrix = self.weights = sparse.csr_array(edges + edges.T)

    def _value(self, bits: Array) -> float:
        return float(bits @ (self.weights @ (1 - bits)))

    def to_ising(self) -> "Ising":
        """Convert to an Ising problem.

        Returns:
            An `Ising` with no fields, whose energy is minus the cut for every assignment.
        """
        return Ising(np.zeros(self.num_variables), self.weights / 4, -self.offset - self.weights.sum() / 4, self.names)

    def to_maxcut(self) -> "MaxCut":
        """Return this problem itself, which needs no conversion."""
        return self


class Qubo(Problem):
    """A quadratic unconstrained binary optimisation problem: minimise `x @ matrix @ x + offset` over bits `x`.

    Args:
        matrix: a square matrix, dense or `scipy.sparse`, which need not be symmetric. Its diagonal holds the linear
            terms.
        offset: a constant that is added to the energy.
        names: a distinct name for each variable. By default, the indices from 0.

    Attributes:
        matrix: the matrix as it was given, in sparse form.
        offset: the constant in the energy.
        names: the name of each variable.
        num_variables: the number of variables.
        kind: "qubo".

    Raises:
        InputError: if the matrix is empty or not square, a number is not real and finite, or `names` does not have one
            distinct name for each variable.
        BudgetError: if there are more than 2**26 variables.

    Example:
        >>> problem = qt.Qubo([[-1, 3], [0, -2]])
        >>> [problem.value(bits) for bits in ("10", "01", "11")]
        [-1.0, -2.0, 0.0]
    """

    kind = "qubo"

    def __init__(self, matrix: Any, offset: float = 0, names: Names = None) -> None:
        super().__init__(matrix, offset, names)
        self.matrix = self._matrix

    def _value(self, bits: Array) -> float:
        return float(bits @ (self.matrix @ bits))

    def to_ising(self) -> "Ising":
        """Convert to an Ising problem, with the spins `s = 2x - 1`.

        Returns:
            An `Ising` with the same energy for every assignment.
        """
        fields = (self.matrix.sum(axis=0) + self.matrix.sum(axis=1)) / 4
        return Ising(fields, self.matrix / 4, self.offset + self.matrix.sum() / 4, self.names)

    def to_qubo(self) -> "Qubo":
        """Return this problem itself, which needs no conversion."""
        return self


class Ising(Problem):
    """An Ising problem: minimise `h @ s + s @ J @ s + offset` over spins `s` of -1 or +1.

    Assignments are still given as bits `x`, with `s = 2x - 1`.

    Args:
        h: the field on each spin.
        J: a square matrix of couplings, dense or `scipy.sparse`. Both `J[i, j]` and `J[j, i]` count.
        offset: a constant that is added to the energy.
        names: a distinct name for each variable. By default, the indices from 0.

    Attributes:
        h: the fields, as an array.
        J: the couplings as a sparse matrix, made symmetric and with a zero diagonal.
        offset: the constant in the energy, which includes the trace of the given `J`.
        names: the name of each variable.
        num_variables: the number of spins.
        kind: "ising".

    Raises:
        InputError: if `J` is empty or not square, `h` has another length, a number is not real and finite, or `names`
            does not have one distinct name for each variable.
        BudgetError: if there are more than 2**26 variables.

    Example:
        >>> problem = qt.Ising([0.5, 0], [[0, 1], [0, 0]])
        >>> problem.value([0, 1])  # the spins -1 and +1
        -1.5
        >>> problem.J.toarray().tolist()
        [[0.0, 0.5], [0.5, 0.0]]
    """

    kind = "ising"

    def __init__(self, h: Any, J: Any, offset: float = 0, names: Names = None) -> None:
        super().__init__(J, offset, names)
        self.h = _real(h, "h", (self.num_variables,))
        self.offset += float(self._matrix.trace())
        upper = (sparse.triu(self._matrix, 1) + sparse.tril(self._matrix, -1).T) / 2
        self._matrix = self.J = sparse.csr_array(upper + upper.T)

    def _value(self, bits: Array) -> float:
        spins = 2 * bits - 1
        return float(spins @ (self.h + self.J @ spins))

    def to_ising(self) -> "Ising":
        """Return this problem itself, which needs no conversion."""
        return self

    def _normalised(self) -> "Ising":
        """The problem divided by `_scale`, without its offset or names."""
        return Ising(self.h / self._scale, self.J / self._scale)

    @functools.cached_property
    def _scale(self) -> float:
        """The root mean square of the local field on a spin, when the other spins are random."""
        largest = max(np.abs(self.h).max(), np.abs(self.J.data).max(initial=0))
        if not largest:
            return 1.0
        return largest * float(
            np.sqrt((((self.h / largest) ** 2).sum() + ((2 * self.J.data / largest) ** 2).sum()) / len(self.h))
        )


KINDS: dict[str, type[Problem]] = {"maxcut": MaxCut, "qubo": Qubo, "ising": Ising}


def as_bits(given: Any, count: int) -> Array:
    bits = np.array([ord(c) - ord("0") for c in given]) if isinstance(given, str) else _real(given, "the bits")
    if bits.shape != (count,):
        raise InputError(f"expected {count} bits, one for each variable, not {bits.size}")
    if ((bits != 0) & (bits != 1)).any():
        raise InputError("bits must be 0 or 1")
    return bits.astype(np.int8)


def ordered(names: Any) -> list[Hashable]:
    """The names as a list, sorted if all are whole numbers, so that nodes 0 to N - 1 are their own indices."""
    return sorted(names) if all(isinstance(name, int | np.integer) for name in names) else list(names)


def _of_graph(graph: Any) -> tuple[Any, list[Hashable]]:
    """A graph's weight matrix and node names. Parallel edges and the two directions of an edge add up."""
    names = ordered(graph.nodes)
    index, edges = {name: number for number, name in enumerate(names)}, list(graph.edges(data="weight", default=1))
    ends = np.sort(np.array([(index[a], index[b]) for a, b, _ in edges], int).reshape(-1, 2))
    weights = _real([weight for _, _, weight in edges], "the edge weights")
    return sparse.coo_array((weights, ends.T), shape=(len(names), len(names))), names


def _real(given: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError("found a complex number")
        array = np.array(given, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}")
    if not (np.abs(array) < 1e290).all():
        raise InputError(f"found a NaN, infinite or overflowing number in {name}")
    return array


def _square(given: Any) -> Any:
    matrix = given if sparse.issparse(given) else _real(given, "the matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"the matrix must be square and not empty, not of shape {matrix.shape}")
    limits.check_limit(matrix.shape[0], limits.VARIABLES, "variables")
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data = _real(matrix.data, "the matrix")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
