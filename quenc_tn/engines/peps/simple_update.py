"""The simple update: a gate on an edge and the truncation of its bond, for a batch of edges of one shape.

    outer ==[first]--(1 / weights)--[second]== outer        a tensor's legs: (batch, physical, bond, outer)
               |                       |
             [            map            ]

No factor is inverted: each new tensor is the mapped pair projected on the other side's singular vectors.
"""

from typing import NamedTuple

import numpy as np

from quenc_tn.engines.peps.linalg import adjoint, gram_root, svd
from quenc_tn.support.types import Array

_GRAM_FLOOR = 2
"""The least singular value that a Gram matrix resolves, in units of the root of the machine epsilon."""


class TruncationRule(NamedTuple):
    """What is kept. Gram matrices are faster than QR and SVD, but have half the digits.

    Without `keeps_gauge`, each tensor takes the root of the singular values, and the edge's weights are all 1.
    """

    max_bond: int | None
    cutoff: float
    by_gram: bool
    keeps_gauge: bool = True


class Updated(NamedTuple):
    """One edge afterwards. `discarded` is the share of the squared norm that was dropped.

    The pair has been multiplied by `scale`, which gives it a norm of 1.
    """

    first: Array
    second: Array
    weights: Array
    discarded: float
    is_capped: bool
    scale: float


class _Split(NamedTuple):
    """Singular vectors as rows, up to the largest rank kept in the batch; all values; and each rank before the cap."""

    left: Array
    values: Array
    right: Array
    counts: Array


def simple_update(first: Array, second: Array, weights: Array, maps: Array, rule: TruncationRule) -> list[Updated]:
    """A diagonal map never mixes physical values, so each has its own factor, at half the cost."""
    is_diagonal = maps.ndim == 3
    left, right = _factor(first, is_diagonal, rule.by_gram), _factor(second, is_diagonal, rule.by_gram)
    inverse = 1 / weights[:, None, :, None]
    split = _split(_core(left, right * inverse, maps), rule)
    batch, most, _ = split.left.shape
    ranks = np.minimum(split.counts, most)
    squares = split.values.astype(float) ** 2
    is_kept = np.arange(squares.shape[1]) < ranks[:, None]
    kept, dropped = squares.sum(axis=1, where=is_kept), squares.sum(axis=1, where=~is_kept)
    if not kept.all():
        raise ZeroDivisionError("a map has left nothing of a pair of tensors")
    scale = (kept**-0.5 if rule.keeps_gauge else np.ones(batch)).astype(weights.dtype)
    values = split.values[:, :most] * scale[:, None]
    maps = maps * scale.reshape(-1, *[1] * (maps.ndim - 1))
    u = split.left.reshape(batch, most, maps.shape[1], -1).swapaxes(1, 2)
    vh = split.right.reshape(batch, most, maps.shape[2], -1).swapaxes(1, 2)
    mirrored = maps.swapaxes(1, 2) if is_diagonal else maps.transpose(0, 2, 1, 4, 3)
    column = values[:, None, :, None]
    first = u * column if left is first else _projected(first, maps, right * inverse, vh)
    second = vh * column if right is second else _projected(second, mirrored, left * inverse, u)
    if not rule.keeps_gauge:
        roots = np.sqrt(np.where(column > 0, column, 1))
        first, second, values = first / roots, second / roots, np.ones_like(values)
    shares, is_capped = (dropped / (kept + dropped)).tolist(), (split.counts > most).tolist()
    return [
        Updated(first[n, :, :rank], second[n, :, :rank], values[n, :rank], shares[n], is_capped[n], factor)
        for n, (rank, factor) in enumerate(zip(ranks.tolist(), scale.tolist(), strict=True))
    ]


def _factor(sites: Array, is_diagonal: bool, by_gram: bool) -> Array:
    """The sites with their outer legs made small by an isometry, or by one for each physical value."""
    rows = sites if is_diagonal else sites.reshape(len(sites), 1, -1, sites.shape[3])
    if rows.shape[3] <= rows.shape[2]:
        return sites
    factor = gram_root(rows) if by_gram else np.asarray(np.linalg.qr(rows.mT, mode="r")).mT
    return factor.reshape(*sites.shape[:3], -1)


def _core(left: Array, right: Array, maps: Array) -> Array:
    """The mapped pair of factors, as a matrix from (physical, outer) on one side to the same on the other."""
    (batch, height, bond, rows), (_, width, _, columns) = left.shape, right.shape
    pair = left.mT.reshape(batch, -1, bond) @ right.swapaxes(1, 2).reshape(batch, bond, -1)
    pair = pair.reshape(batch, height, rows, width, columns)
    if maps.ndim == 3:
        pair *= maps[:, :, None, :, None]
        return pair.reshape(batch, height * rows, -1)
    core = maps.reshape(batch, -1, height * width) @ pair.swapaxes(2, 3).reshape(batch, height * width, -1)
    return core.reshape(*maps.shape[:3], rows, columns).swapaxes(2, 3).reshape(batch, maps.shape[1] * rows, -1)


def _split(core: Array, rule: TruncationRule) -> _Split:
    if core.shape[1] < core.shape[2]:
        mirrored = _split(core.mT, rule)
        return mirrored._replace(left=mirrored.right, right=mirrored.left)
    floor = rule.cutoff
    if rule.by_gram:
        squares, vectors = np.linalg.eigh(adjoint(core) @ core)
        values = np.sqrt(np.maximum(squares[:, ::-1], 0))
        floor = max(floor, _GRAM_FLOOR * float(np.finfo(core.dtype).eps) ** 0.5)
    else:
        u, values, vh = svd(core)
    counts = np.maximum(np.count_nonzero(values > floor * values[:, :1], axis=1), 1)
    most = min(counts.max(), rule.max_bond or counts.max())
    if not rule.by_gram:
        return _Split(u.mT[:, :most], values, vh[:, :most], counts)
    rows = np.ascontiguousarray(vectors.mT[:, ::-1][:, :most])
    resolved = np.maximum(values[:, :most], floor * values[:, :1])
    return _Split(rows @ core.mT / resolved[:, :, None], values, rows.conj(), counts)


def _projected(sites: Array, maps: Array, others: Array, vectors: Array) -> Array:
    """The mapped pair, with the other side closed by the conjugates of its singular vectors."""
    (batch, inputs, bond, outer), outputs, rank = sites.shape, maps.shape[1], vectors.shape[2]
    if maps.ndim == 3:
        closed = vectors.conj() @ others.mT
        return (maps @ closed.reshape(batch, -1, rank * bond)).reshape(batch, inputs, rank, bond) @ sites
    closed = vectors.conj()[:, :, None] @ others.mT[:, None]
    matrix = maps.swapaxes(2, 3).reshape(batch, outputs * inputs, -1) @ closed.reshape(batch, -1, rank * bond)
    matrix = matrix.reshape(batch, outputs, inputs, rank, bond).swapaxes(2, 3).reshape(batch, outputs * rank, -1)
    return (matrix @ sites.reshape(batch, -1, outer)).reshape(batch, outputs, rank, outer)
