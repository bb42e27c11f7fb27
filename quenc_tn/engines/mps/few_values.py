"""Any regions of an MPS as one small tensor, where each has few Schmidt values, as in a GHZ or a W state."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.support.types import Array

_PARTIES, _MOST_ENTRIES = 3, 2**12


def small_tensor(sites: Sequence[Array], labels: Sequence[int], cutoff: float) -> Array | None:
    """The state with a leg for each label, up to an isometry on each; or nothing, as soon as it proves large.

    The sites after the first are right-orthonormal, so the singular values of a leg are Schmidt values.
    """
    tensor = np.ones((1,) * (_PARTIES + 1))
    for site, label in zip(sites, labels, strict=True):
        check_stop()
        if tensor.size // len(site) * site[0].size > _MOST_ENTRIES:
            return None
        grown = np.moveaxis(np.tensordot(tensor, site, 1), (label, _PARTIES), (0, 1))
        rows = grown.reshape(len(grown) * grown.shape[1], -1)
        _, values, vectors = scipy.linalg.svd(rows, full_matrices=False, lapack_driver="gesvd")
        kept = (values[:, None] * vectors)[values > cutoff * values[0]]
        tensor = np.moveaxis(kept.reshape(-1, *grown.shape[2:]), 0, label)
    return tensor[..., 0]
