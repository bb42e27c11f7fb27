"""Vectors as matrix product states, and states in their real form."""

import cmath
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.engines.mps.quantities import log_overlap
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.errors import InputError
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array

_CUTOFF, _NORMALISED, _REAL = 1e-12, 1e-6, 1e-10
_VECTOR_COPIES = 6


def checked_vector(given: Any, budget: int) -> Array:
    """Of norm 1, and with a length that is a power of two. A warning says what had to change."""
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"the target is no array of numbers: {error}") from None
    if array.dtype.kind not in "biufc" or not array.ndim:
        kinds = "a Hamiltonian, a State, a quimb MPS, a circuit or a vector"
        raise InputError(f"the target must be {kinds}, not {type(given).__name__}")
    require_memory(32 * _VECTOR_COPIES * array.size, budget, "the vector as an MPS", "use a shorter one")
    vector = array.ravel().astype(complex if array.dtype.kind == "c" else float)
    if not np.isfinite(vector).all() or not vector.any():
        raise InputError("the vector is empty or zero, or holds NaN or infinity")
    if np.squeeze(array).ndim > 1:
        warnings.warn(f"the array of shape {array.shape} is read row by row, as one vector", stacklevel=4)
    if (length := max(1 << (len(vector) - 1).bit_length(), 2)) > len(vector):
        warnings.warn(f"the vector's length {len(vector)} is no power of two; zeros pad it to {length}", stacklevel=4)
    largest = np.abs(vector).max()
    vector = np.pad(vector / largest, (0, length - len(vector)))
    norm = np.linalg.norm(vector)
    if abs(largest * norm - 1) > _NORMALISED:
        advice = "its entries are amplitudes, so take the square root of probabilities first"
        warnings.warn(f"the vector has norm {largest * norm:.6g}, and is scaled to 1; {advice}", stacklevel=4)
    return vector / norm


def sites_of_vector(vector: Array, max_bond: int | None = None) -> SiteTensors:
    """The lowest bit of an index is qubit 0."""
    count, rest, sites, log_fidelity = len(vector).bit_length() - 1, vector.reshape(-1, 1), list[Array](), 0.0
    for _ in range(count):
        u, values, vh = np.linalg.svd(rest.reshape(-1, 2 * rest.shape[1]), full_matrices=False)
        rank = min(int(np.count_nonzero(values > _CUTOFF * values[0])), max_bond or len(values))
        log_fidelity += math.log1p(-(values[rank:] ** 2).sum() / (values**2).sum())
        sites.append(vh[:rank].reshape(rank, 2, -1).T.copy())
        rest = u[:, :rank] * (values[:rank] / np.linalg.norm(values[:rank]))
    sites[-1] *= rest.item()
    return SiteTensors(sites, np.arange(count), log_fidelity=log_fidelity, discarded=-log_fidelity, center=count - 1)


def real_form(tensors: SiteTensors) -> SiteTensors | None:
    """Of twice the bond, if the state is real but for a phase. Its own real part is then all of it."""
    doubled = log_overlap([site.conj() for site in tensors.sites], tensors.sites)
    if doubled.real < -_REAL:
        return None
    phase = cmath.exp(0.5j * doubled.imag)
    sites = [_as_real(site) for site in (tensors.sites[0] / phase, *tensors.sites[1:])]
    sites[0] = sites[0][:1]
    sites[-1] = sites[-1][..., :1]
    return SiteTensors([site.copy() for site in sites], tensors.qubit_at, tensors.phase * phase)


def _as_real(site: Array) -> Array:
    rows: Sequence[list[Array]] = [[site.real, site.imag], [-site.imag, site.real]]
    return np.concatenate([np.concatenate(row, axis=2) for row in rows])
