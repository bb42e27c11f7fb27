"""An MPS as one tensor with a leg for each label: the rest, and up to two regions."""

import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.mps.density_matrices import Cost, Shape, density_size
from quenc_tn.support.types import Array

_PARTIES = 3


def whole_tensor(sites: Sequence[Array], labels: Sequence[int]) -> Array:
    """All amplitudes, for a few sites of any bond."""
    vector = np.ones((1, 1))
    for site in sites:
        check_stop()
        vector = (vector @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
    sizes = [site.shape[1] for site in sites]
    by_label = vector.reshape(sizes).transpose(np.argsort(labels, kind="stable"))
    return by_label.reshape([int(size) for size in leg_sizes([site.shape for site in sites], labels)])


def whole_tensor_cost(shapes: Sequence[Shape]) -> Cost:
    values = list(itertools.accumulate((float(shape[1]) for shape in shapes), operator.mul))
    entries = [count * shape[2] for count, shape in zip(values, shapes, strict=True)]
    return Cost(math.fsum(count * shape[0] for count, shape in zip(entries, shapes, strict=True)), max(entries))


def leg_sizes(shapes: Sequence[Shape], labels: Sequence[int]) -> list[float]:
    return [density_size(shapes, [label == party for label in labels]) for party in range(_PARTIES)]


def small_tensor(sites: Sequence[Array], labels: Sequence[int], cutoff: float, most_entries: int) -> Array | None:
    """Up to an isometry on each leg, for few Schmidt values, as in a GHZ or a W state. Nothing, once it proves large.

    The sites after the first are right-orthonormal, so the singular values of a leg are Schmidt values.
    """
    tensor = np.ones((1,) * (_PARTIES + 1))
    for site, label in zip(sites, labels, strict=True):
        check_stop()
        if tensor.size // len(site) * site[0].size > most_entries:
            return None
        grown = np.moveaxis(np.tensordot(tensor, site, 1), (label, _PARTIES), (0, 1))
        rows = grown.reshape(len(grown) * grown.shape[1], -1)
        _, values, vectors = scipy.linalg.svd(rows, full_matrices=False, lapack_driver="gesvd")
        kept = (values[:, None] * vectors)[values > cutoff * values[0]]
        tensor = np.moveaxis(kept.reshape(-1, *grown.shape[2:]), 0, label)
    return tensor[..., 0]
