"""States to and from quimb and files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.errors import InputError
from quenc_tn.support.archive import Archive, write_archive
from quenc_tn.support.types import Array, PathLike


def to_quimb(sites: Sequence[Array], phase: complex) -> Any:
    import quimb.tensor

    arrays = [site.view() for site in sites]
    if phase != 1:
        arrays[0] = arrays[0] * (phase.real if abs(phase.imag) < 1e-15 else phase)
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    for array in arrays:
        array.flags.writeable = False
    return quimb.tensor.MatrixProductState(arrays, shape="lpr")


def from_quimb(mps: Any) -> SiteTensors:
    """Site `i` becomes qubit `i`, and the norm becomes 1."""
    import quimb.tensor

    if not isinstance(mps, quimb.tensor.MatrixProductState):
        raise InputError(f"expected a State or a quimb MatrixProductState, not {type(mps).__name__}")
    if mps.cyclic or mps.num_tensors != mps.L or any(mps.phys_dim(site) != 2 for site in range(mps.L)):
        raise InputError("the quimb state must be an open chain with one qubit on each tensor")
    mps = mps.fuse_multibonds()
    dtype = complex if any(np.iscomplexobj(array) for array in mps.arrays) else float
    weight, sites = np.ones((1, 1), dtype), []
    for place in range(mps.L):
        left, right = (
            list(mps[place].bonds(mps[other])) if 0 <= other < mps.L else [] for other in (place - 1, place + 1)
        )
        array = np.asarray(mps[place].transpose(*left, mps.site_ind(place), *right).data, dtype)
        center = (weight @ array.reshape(weight.shape[1], -1)).reshape(2 * len(weight), -1)
        if not 0 < (scale := np.abs(center).max()) < np.inf:
            raise InputError("the quimb state is zero, or holds NaN or infinity")
        isometry, weight = np.linalg.qr(center / scale)
        sites.append(np.ascontiguousarray(isometry).reshape(len(center) // 2, 2, -1))
    return SiteTensors(sites, np.arange(mps.L), complex(weight[0, 0] / abs(weight[0, 0])), center=mps.L - 1)


def save_tensors(path: PathLike, tensors: SiteTensors) -> None:
    header = {
        "phase": [tensors.phase.real, tensors.phase.imag],
        "log_fidelity": tensors.log_fidelity,
        "discarded_weight": tensors.discarded,
        "build": tensors.build,
    }
    arrays = {f"site_{place}": site for place, site in enumerate(tensors.sites)}
    write_archive(path, Archive("state", header, {"qubit_at": tensors.qubit_at, **arrays}))


def load_tensors(archive: Archive) -> SiteTensors:
    qubit_at = archive.arrays["qubit_at"].astype(np.int64)
    sites = [np.ascontiguousarray(archive.arrays[f"site_{place}"]) for place in range(len(qubit_at))]
    bonds = [1, *(site.shape[2] for site in sites[:-1]), 1]
    if sorted(qubit_at) != list(range(len(sites))) or sites[0].dtype.char not in "fdFD":
        raise ValueError("its qubit order or number type is invalid")
    for site, left, right in zip(sites, bonds, bonds[1:], strict=False):
        if site.shape != (left, 2, right) or site.dtype != sites[0].dtype or not np.isfinite(site).all():
            raise ValueError("its tensors do not form a chain")
    header = archive.header
    return SiteTensors(
        sites,
        qubit_at,
        complex(*header["phase"]),
        float(header["log_fidelity"]),
        float(header["discarded_weight"]),
        str(header["build"]),
    )


def vidal_form(canonical: list[Array], phase: complex) -> tuple[list[tuple[Array, Array]], list[Array]]:
    """Aer's form of right-canonical sites: two matrices for each qubit, and the Schmidt values between them."""
    gammas, lambdas, rotation = [], [np.ones(1)], np.full((1, 1), complex(phase))
    floor = 1000 * np.finfo(canonical[0].dtype).eps
    for site in canonical:
        turned = np.tensordot(rotation, site, 1)
        _, values, rotation = np.linalg.svd((lambdas[-1][:, None, None] * turned).reshape(-1, site.shape[2]), False)
        rank = np.count_nonzero(values > floor * values[0])
        is_last = len(lambdas) == len(canonical)
        values, rotation = values[:rank], np.ones((1, 1)) if is_last else rotation[:rank]
        gamma = turned @ rotation.conj().T / values
        gammas.append((gamma[:, 0].copy(), gamma[:, 1].copy()))
        lambdas.append(values)
    return gammas, lambdas[1:-1]
