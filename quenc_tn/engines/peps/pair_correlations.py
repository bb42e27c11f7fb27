"""The connected correlations of pairs of qubits of a PEPS, each from its exact density matrix."""

import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from quenc_tn.engines.entanglement import MOST_SECONDS, PairValues
from quenc_tn.engines.peps.quantities import PepsQuantities
from quenc_tn.errors import BudgetError
from quenc_tn.passes.light_cones import region_cone
from quenc_tn.support.types import Array

_JUDGED_SECONDS = 2.0
"""The pairs of this long show how long all will take."""


def pair_values(state: PepsQuantities, qubits: Sequence[int], operators: Array) -> PairValues:
    pairs = _correlated_pairs(state, qubits)
    order = np.random.default_rng(0).permutation(len(pairs))  # so that the first are a fair sample
    connected = np.zeros((len(qubits), len(operators)) * 2, complex)
    means = {0: _means(state.density_matrix(qubits[:1]), operators)}
    began = time.monotonic()
    for done, (row, column) in enumerate((pairs[number] for number in order), 1):
        density = state.density_matrix([qubits[column], qubits[row]]).reshape(2, 2, 2, 2)
        means[row], means[column] = (_means(density.trace(axis1=leg, axis2=leg + 2), operators) for leg in (1, 0))
        values = np.einsum("ikjl,aji,blk->ab", density, operators, operators) - np.outer(means[row], means[column])
        connected[row, :, column], connected[column, :, row] = values, values.T
        _check_pace(time.monotonic() - began, done, len(pairs))
    for row in set(range(len(qubits))) - means.keys():
        means[row] = _means(state.density_matrix([qubits[row]]), operators)
    return PairValues(np.array([means[row] for row in range(len(qubits))]), connected)


def _means(density: Array, operators: Array) -> Array:
    return np.einsum("ij,aji->a", density, operators)


def _correlated_pairs(state: PepsQuantities, qubits: Sequence[int]) -> list[tuple[int, int]]:
    """As places in `qubits`. In an exact state, the others have light cones that do not meet."""
    pairs = list(itertools.combinations(range(len(qubits)), 2))
    if not state.unitary:
        return pairs
    cones = [
        {qubit}.union(*(each.qubits for each in region_cone(state.unitary.operations, [qubit]))) for qubit in qubits
    ]
    return [(row, column) for row, column in pairs if not cones[row].isdisjoint(cones[column])]


def _check_pace(seconds: float, done: int, total: int) -> None:
    left = seconds / done * (total - done)
    if seconds > _JUDGED_SECONDS and left > max(MOST_SECONDS, seconds):
        most = max(math.isqrt(int(MOST_SECONDS * done / seconds)), 2)
        raise BudgetError(
            f"contracting {total:,} pairs of qubits would take about {seconds + left:.0f} s, over the limit of "
            f"{MOST_SECONDS:g} s; choose up to {most} qubits with qubits="
        )
