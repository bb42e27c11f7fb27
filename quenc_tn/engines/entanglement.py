"""The entanglement of regions and the correlations of pairs, as a `State` and a `PEPS` both offer them."""

import abc
import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, overload

import numpy as np
from scipy.special import entr

from quenc_tn.circuits.paulis import LABELS, MATRICES
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.pair_matrices import PairMatrix, pair_matrix
from quenc_tn.errors import InputError
from quenc_tn.support.checks import distinct_qubits, entropy_order, one_of
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array

Region = int | Iterable[int]

MOST_SECONDS = 120.0
"""The predicted time past which a region is refused."""

_OPERATORS = {label: MATRICES[LABELS.index(label)] for label in "XYZ01+-rl"}
_BASIS = np.array([[[1.0, 0], [0, 0]], [[0, 1], [0, 0]], [[0, 0], [1, 0]]])
_DUAL_BASIS = np.array([[[1.0, 0], [0, -1]], [[0, 0], [1, 0]], [[0, 1], [0, 0]]])
"""A qubit's density matrix is |1><1|, plus each of these times the mean of its partner in `_BASIS`."""

_LEAST_SOUND_ORDER = 0.5

_PAIR_BYTES = 64
"""For each pair of qubits and of operators, with the copies."""


class PairValues(NamedTuple):
    """`means` is by qubit and operator. `connected` has those two legs twice, and is 0 where the qubits are one."""

    means: Array
    connected: Array


class EntanglementQuantities(abc.ABC):
    """All are of the state as it is held, and do not count what truncation has cost it."""

    _budget: int

    @property
    @abc.abstractmethod
    def num_qubits(self) -> int: ...

    @abc.abstractmethod
    def _region_entropies(self, regions: Sequence[list[int]], order: float) -> list[float]: ...

    @abc.abstractmethod
    def _log_negativity(self, a: list[int], b: list[int]) -> float: ...

    @abc.abstractmethod
    def _pair_values(self, qubits: list[int], operators: Array) -> PairValues: ...

    def region_entropy(self, qubits: Region, order: float = 1) -> float:
        """The entanglement entropy of a region with all the other qubits, in bits.

        On a `State` the cost follows the bond and the number of intervals. A `PEPS` reaches a few qubits.

        Args:
            qubits: distinct qubits, anywhere.
            order: 1 for von Neumann's entropy, or another order for Renyi's. On a `State`, 2 reaches the most regions.

        Raises:
            BudgetError: the region does not fit the memory or the time.
        """
        return self._region_entropies([self._region(qubits)], _checked_order(order))[0]

    @overload
    def mutual_information(self, a: Region, b: Region, *, order: float = 1) -> float: ...
    @overload
    def mutual_information(self, *, qubits: Region | None = None) -> PairMatrix: ...
    def mutual_information(
        self, a: Region | None = None, b: Region | None = None, *, order: float = 1, qubits: Region | None = None
    ) -> float | PairMatrix:
        """S(a) + S(b) - S(a and b), in bits. With no region, a matrix of that for all pairs of qubits.

        Args:
            a, b: two regions that share no qubit.
            order: the order of the regions' entropies. Past 1, the result can be negative.
            qubits: for the matrix, the qubits of its rows and columns. By default, all.

        Returns:
            A number, or a `PairMatrix` whose diagonal is 0.

        Raises:
            InputError: the regions overlap, or only one is given.
            BudgetError: they do not fit the memory or the time.
        """
        order = _checked_order(order)
        if a is None and b is None and order == 1:
            chosen, values = self._pairs(qubits, _BASIS)
            return pair_matrix(_mutual_informations(values), chosen, "mutual information (bits)")
        if a is None or b is None or qubits is not None:
            raise InputError("mutual_information takes two regions and any order; or for all pairs, only any qubits")
        first, second = self._disjoint(a, b)
        both, *each = self._region_entropies([first + second, first, second], order)
        return max(sum(each) - both, 0.0) if order == 1 else sum(each) - both

    def log_negativity(self, a: Region, b: Region) -> float:
        """The logarithm of the trace norm of two regions' density matrix, transposed on one of them, in bits.

        Args:
            a, b: two regions that share no qubit.

        Raises:
            InputError: the regions overlap.
            BudgetError: they do not fit the memory or the time.
        """
        return self._log_negativity(*self._disjoint(a, b))

    def correlations(
        self, first: str = "Z", second: str | None = None, connected: bool = True, *, qubits: Region | None = None
    ) -> PairMatrix:
        """The matrix of <A_i B_j> - <A_i> <B_j>, for the operator A on the row's qubit and B on the column's.

        Args:
            first: A, as "X", "Y" or "Z", or a projector of Qiskit's `SparseObservable`: "0", "1", "+", "-", "r" or "l".
            second: B, likewise. By default it is A.
            connected: False leaves the product of the means in.
            qubits: the qubits of the rows and the columns. By default, all.

        Returns:
            A real `PairMatrix`. On its diagonal, the product is (AB + BA) / 2.

        Raises:
            InputError: an operator is unknown.
            BudgetError: so many pairs do not fit the memory or the time.
        """
        labels = [one_of(label, "operator", _OPERATORS) for label in (first, first if second is None else second)]
        if not isinstance(connected, bool | np.bool_):
            raise InputError(f"connected must be True or False, not {connected!r}")
        operators = np.array([_OPERATORS[label] for label in dict.fromkeys(labels)])
        operators = operators if operators.imag.any() else operators.real
        chosen, (means, values) = self._pairs(qubits, operators)
        products = np.outer(means[:, 0].real, means[:, -1].real)
        matrix = values[:, 0, :, -1].real.copy()
        np.fill_diagonal(matrix, _means_of_product(operators[0], operators[-1], means.real) - products.diagonal())
        a, b = (label if label in "XYZ" else f"P({label})" for label in labels)
        if connected:
            return pair_matrix(matrix, chosen, f"<{a} {b}> - <{a}><{b}> (no unit)")
        return pair_matrix(matrix + products, chosen, f"<{a} {b}> (no unit)")

    def _region(self, qubits: Any) -> list[int]:
        return as_region(qubits, self.num_qubits)

    def _disjoint(self, a: Region, b: Region) -> tuple[list[int], list[int]]:
        first, second = self._region(a), self._region(b)
        if shared := set(first) & set(second):
            raise InputError(f"the two regions must share no qubit, but both have qubit {min(shared)}")
        return first, second

    def _pairs(self, qubits: Region | None, operators: Array) -> tuple[list[int], PairValues]:
        chosen = list(range(self.num_qubits)) if qubits is None else self._region(qubits)
        most = math.isqrt(self._budget // _PAIR_BYTES) // len(operators)
        job, advice = f"the matrix of {len(chosen):,} qubits", f"choose up to {most:,} with qubits="
        require_memory(_PAIR_BYTES * (len(chosen) * len(operators)) ** 2, self._budget, job, advice)
        return chosen, self._pair_values(chosen, operators)


def as_region(qubits: Any, num_qubits: int) -> list[int]:
    if isinstance(qubits, Integral):
        qubits = [qubits]
    elif isinstance(qubits, Iterable) and not isinstance(qubits, list | tuple | str | np.ndarray):
        qubits = list(itertools.islice(qubits, num_qubits + 1))
    return distinct_qubits(qubits, num_qubits)


def _checked_order(order: float) -> float:
    if (order := entropy_order(order)) < _LEAST_SOUND_ORDER:
        message = f"an entropy of order {order:g} may be too low, since eigenvalues under 2e-14 count as rounding"
        warnings.warn(message, stacklevel=3)
    return order


def negativity_of(density: Array, is_transposed: Sequence[bool]) -> float:
    """Of a tensor with a ket's leg for each flag, and then a bra's."""
    for leg in np.flatnonzero(is_transposed):
        density = density.swapaxes(leg, leg + len(is_transposed))
    values = np.linalg.eigvalsh(density.reshape(math.isqrt(density.size), -1)).astype(float)
    return math.log2(np.abs(values).sum() / values.sum())


def _means_of_product(a: Array, b: Array, means: Array) -> Array:
    """Of (AB + BA) / 2. On one qubit that is a sum of A, B and the identity, whose means are known."""
    middle_a, middle_b, overlap = (np.trace(each).real / 2 for each in (a, b, a @ b))
    return middle_b * means[:, 0] + middle_a * means[:, -1] + overlap - 2 * middle_a * middle_b


def _mutual_informations(values: PairValues) -> Array:
    singles = np.diag([0, 1.0]) + np.tensordot(values.means, _DUAL_BASIS, 1)
    duals = np.einsum("aij,bkl->abikjl", _DUAL_BASIS, _DUAL_BASIS)
    entropies, matrix = _von_neumann(singles), np.zeros((len(singles), len(singles)))
    for row, connected in enumerate(values.connected):
        check_stop()
        columns = np.flatnonzero(connected[:, :row].any(axis=(0, 2)))
        products = np.einsum("ij,nkl->nikjl", singles[row], singles[columns])
        pairs = products + np.tensordot(connected[:, columns], duals, ((0, 2), (0, 1)))
        matrix[row, columns] = entropies[row] + entropies[columns] - _von_neumann(pairs.reshape(-1, 4, 4))
    return np.maximum(matrix + matrix.T, 0)


def _von_neumann(matrices: Array) -> Array:
    return entr(np.maximum(np.linalg.eigvalsh(matrices), 0)).sum(axis=-1) / math.log(2)
