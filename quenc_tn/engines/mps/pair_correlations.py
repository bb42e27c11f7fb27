"""The connected correlations of all pairs of sites of an MPS.

Each operator, less its mean, opens an environment, which is carried to the middle of the chain and meets every later
site on its way. The other half does the same in mirror image, and one product joins the two. That takes half the steps
of carrying each to the far end. Environments go in batches, and a batch stops once it has decayed to the cutoff.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.entanglement import PairValues
from quenc_tn.engines.mps.quantities import transfer
from quenc_tn.engines.mps.regions import Regions
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import map_on_cores
from quenc_tn.support.types import Array

_BATCH_ENTRIES = 2**15
"""A batch stays in the processor's cache."""

_MOST_BATCH_SITES, _THREADED_WORK, _COPIES = 64, 1e7, 4


class _Half(NamedTuple):
    """Sites from an end of the chain to its middle. Each chosen one has environments that face onwards, and back."""

    sites: Sequence[Array]
    places: list[int]
    onwards: Sequence[Array]
    back: Sequence[Array]


def pair_values(state: Regions, qubits: Sequence[int], operators: Array, budget: int) -> PairValues:
    sites, places = state.sites, sorted(state.position[qubits].tolist())
    bond, dtype = max(map(len, sites)), np.result_type(sites[0], operators)
    needed = _COPIES * len(operators) * sum(sites[place].size for place in places) * dtype.itemsize
    require_memory(needed, budget, f"the pairs of {len(places):,} qubits at bond {bond}", "ask for fewer qubits")
    means, rightwards, leftwards = zip(*[_opened(state, place, operators) for place in places], strict=True)
    count = len(places) // 2
    middle, last = places[count], len(sites) - 1
    left = _Half(sites[:middle], places[:count], rightwards[:count], leftwards[:count])
    right = _Half(
        [np.ascontiguousarray(site.T) for site in sites[middle:][::-1]],
        [last - place for place in places[count:][::-1]],
        leftwards[count:][::-1],
        rightwards[count:][::-1],
    )
    connected = np.zeros((len(places), len(operators)) * 2, dtype)
    if count:
        (within_left, from_left), (within_right, from_right) = _swept([left, right], bond, state.cutoff)
        connected[:count, :, :count] = within_left
        connected[count:, :, count:] = within_right[::-1, :, ::-1]
        connected[:count, :, count:] = np.tensordot(from_left, from_right[::-1], (2, 2))
    connected = connected + connected.transpose(2, 3, 0, 1)
    ranks = np.argsort(np.argsort(state.position[qubits]))
    return PairValues(np.array(means)[ranks], connected[ranks][:, :, ranks])


def _opened(state: Regions, place: int, operators: Array) -> tuple[Array, Array, Array]:
    """The operators' means; and without those, their environments on the site's right and on its left."""
    site = state.sites[place]
    center = np.tensordot(state.factors[place], site, 1)
    means = np.einsum("ast,st->a", operators, np.tensordot(center.conj(), center, ((0, 2), (0, 2))))
    centred = (operators - means[:, None, None] * np.eye(2))[:, None]
    rightwards, leftwards = (
        each.reshape(-1, each.shape[2]).conj().T @ (centred @ each).reshape(len(operators), -1, each.shape[2])
        for each in (center, np.ascontiguousarray(site.T))
    )
    return means, rightwards, leftwards


def _swept(halves: list[_Half], bond: int, cutoff: float) -> list[tuple[Array, Array]]:
    """For each half, the values of its pairs, with the outer site first, and its environments at the middle."""
    operators = len(halves[0].onwards[0])
    size = int(np.clip(_BATCH_ENTRIES // (operators * bond**2), 1, _MOST_BATCH_SITES))
    batches = [
        (half, range(start, min(start + size, len(half.places))))
        for half in halves
        for start in range(0, len(half.places), size)
    ]
    work = operators * len(halves[0].places) * len(halves[0].sites) * bond**3
    workers = None if work > _THREADED_WORK else 1
    carried = list(map_on_cores(functools.partial(_carried, cutoff), batches, workers))
    found = []
    for half in halves:
        values, environments = zip(
            *[each for each, (own, _) in zip(carried, batches, strict=True) if own is half], strict=True
        )
        found.append((np.concatenate(values), np.concatenate(environments)))
    return found


def _carried(cutoff: float, batch: tuple[_Half, range]) -> tuple[Array, Array]:
    half, rows = batch
    stack, first = half.onwards[rows.start], half.places[rows.start]
    operators, column = len(stack), rows.start + 1
    values = np.zeros((len(rows) * operators, len(half.places), operators), stack.dtype)
    for place, site in enumerate(half.sites[first + 1 :], first + 1):
        check_stop()
        if column >= rows.stop and np.vdot(stack, stack).real < cutoff**2:
            stack = np.zeros((len(stack), half.sites[-1].shape[2] ** 2), stack.dtype)
            break
        is_chosen = column < len(half.places) and half.places[column] == place
        if is_chosen:
            values[: len(stack), column] = stack.reshape(len(stack), -1) @ half.back[column].reshape(operators, -1).T
        stack = transfer(stack, site, site)
        if is_chosen and column in rows:
            stack = np.concatenate([stack, half.onwards[column]])
        column += is_chosen
    return values.reshape(len(rows), operators, -1, operators), stack.reshape(len(rows), operators, -1)
