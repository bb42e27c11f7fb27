"""Amplitudes, overlaps, Schmidt values and marginals of an MPS, rescaled so that nothing underflows."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.support.threads import map_on_cores
from quenc_tn.support.types import Array

LOG_ZERO = complex(-math.inf, 0)

_THREADED_WORK = 1e7
_SMALLEST_SQUARE = 1e-6


def log_amplitude(sites: Sequence[Array], bits: Array) -> complex:
    check_stop()
    vector, exponent = np.ones(1, sites[0].dtype), 0.0
    for site, bit in zip(sites, bits.tolist(), strict=True):
        vector = vector.dot(site[:, bit])
        if _SMALLEST_SQUARE < np.vdot(vector, vector).real < 1 / _SMALLEST_SQUARE:
            continue
        if not (scale := float(np.abs(vector).max())):
            return LOG_ZERO
        vector /= scale
        exponent += math.log(scale)
    return exponent + cmath.log(vector[0])


def log_amplitudes(sites: Sequence[Array], bits: Array, qubit_at: Array) -> Array:
    """`bits` is by qubit, and a 2 leaves one open. The lowest open qubit is the lowest bit of the result's index."""
    if bits.max() < 2:
        return np.array([log_amplitude(sites, bits[qubit_at])])
    rows, exponent = np.ones((1, 1), sites[0].dtype), 0.0
    for site, bit in zip(sites, bits[qubit_at].tolist(), strict=True):
        rows = (rows @ (site[:, bit] if bit < 2 else site.reshape(len(site), -1))).reshape(-1, site.shape[2])
        rows /= (scale := float(np.abs(rows).max()) or 1.0)
        exponent += math.log(scale)
    opened = qubit_at[bits[qubit_at] == 2]
    with np.errstate(divide="ignore"):
        return exponent + np.log(rows.astype(complex).reshape([2] * len(opened)).transpose(np.argsort(-opened)).ravel())


def log_overlap(bra: Sequence[Array], ket: Sequence[Array]) -> complex:
    environment, exponent = np.ones((1, 1), ket[0].dtype), 0.0
    for upper, lower in zip(bra, ket, strict=True):
        environment = transfer(environment, upper, lower)
        if not (scale := float(np.abs(environment).max())):
            return LOG_ZERO
        environment /= scale
        exponent += math.log(scale)
    return exponent + cmath.log(environment[0, 0])


def transfer(environment: Array, bra: Array, ket: Array) -> Array:
    """Move environments with the last two legs (bra, ket) over one site."""
    opened = environment @ ket.reshape(len(ket), -1)
    return bra.reshape(-1, bra.shape[2]).conj().T @ opened.reshape(*environment.shape[:-2], -1, ket.shape[2])


def schmidt_spectra(canonical: Sequence[Array]) -> list[Array]:
    """The Schmidt values at every bond of right-canonical sites, from the R factors of one QR sweep."""
    return [singular_values(factor) for factor in r_factors(canonical)]


def spectra_in_any_gauge(sites: Sequence[Array]) -> list[Array]:
    """From the R factors of a sweep from each end, which need no Q and run side by side."""
    is_long = sum(site.size**1.5 for site in sites) > _THREADED_WORK
    workers, mirrored = None if is_long else 1, [site.T for site in reversed(sites)]
    lefts, rights = map_on_cores(r_factors, [sites, mirrored], workers)
    pairs = list(zip(lefts, reversed(rights), strict=True))
    return list(map_on_cores(lambda pair: singular_values(pair[0] @ pair[1].T), pairs, workers))


def r_factors(sites: Sequence[Array]) -> list[Array]:
    (geqrf,) = scipy.linalg.get_lapack_funcs(["geqrf"], [sites[0]])
    factors = [np.ones((1, 1), sites[0].dtype)]
    for site in sites[:-1]:
        check_stop()
        center = (factors[-1] @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
        factor = np.triu(geqrf(center, lwork=32 * site.shape[2])[0][: site.shape[2]])
        factors.append(factor / np.abs(factor).max())
    return factors[1:]


def singular_values(matrix: Array) -> Array:
    try:
        values = np.linalg.svd(matrix, compute_uv=False)
    except np.linalg.LinAlgError:
        values = scipy.linalg.svd(matrix, compute_uv=False, lapack_driver="gesvd")
    return values / np.linalg.norm(values.astype(float))


def marginal(canonical: Sequence[Array], places: Sequence[int]) -> Array:
    """The chances of the values at some places of right-canonical sites. `places[0]` is the low bit."""
    environments = np.ones((1, 1, 1), canonical[0].dtype)
    for place, site in enumerate(canonical[: max(places) + 1]):
        if place in places:
            parts = [site[:, value].conj().T @ environments @ site[:, value] for value in (0, 1)]
            environments = np.stack(parts, axis=1).reshape(-1, site.shape[2], site.shape[2])
        else:
            environments = transfer(environments, site, site)
    chances = np.maximum(np.trace(environments, axis1=1, axis2=2).real, 0)
    return chances.reshape([2] * len(places)).transpose(np.argsort(np.argsort(places))[::-1]).ravel()


def dense_vector(sites: Sequence[Array], qubit_at: Array) -> Array:
    """Contract from both ends to the middle, so that no intermediate is larger than needed."""
    middle = len(sites) // 2
    left = right = np.ones((1, 1), sites[0].dtype)
    for site in sites[:middle]:
        left = (left @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
    for site in reversed(sites[middle:]):
        right = (site.reshape(-1, site.shape[2]) @ right).reshape(len(site), -1)
    return (left @ right).reshape([2] * len(sites)).transpose(np.argsort(qubit_at)[::-1]).ravel()
