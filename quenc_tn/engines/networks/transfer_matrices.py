"""What noisy contractions share: states and observables in the Pauli basis, and splitting a transfer matrix."""

import numpy as np

from quenc_tn.circuits.paulis import MATRICES, PAULIS
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

ZERO_STATE = np.array([1.0, 0, 1, 0])
PAULI_WEIGHTS = np.einsum("lij,pji->lp", MATRICES, PAULIS).real / 2
"""For each Pauli or projector of an observable, its weights on the four Paulis."""

OUTCOME_ROWS = np.array([[0.5, 0, 0.5, 0], [0.5, 0, -0.5, 0]])


def split_tensor(tensor: Array, leading: int) -> tuple[Array, Array]:
    """Two factors that are joined by one new leg, as short as can be. The first has the `leading` legs."""
    left, values, right = np.linalg.svd(tensor.reshape(np.prod(tensor.shape[:leading]), -1), full_matrices=False)
    rank = max(int(np.count_nonzero(values > ROUNDING * values[0])), 1)
    first = (left[:, :rank] * values[:rank]).reshape(*tensor.shape[:leading], rank)
    return first, right[:rank].reshape(rank, *tensor.shape[leading:])
