"""The working form of a matrix product state: moving its orthogonality centre, and truncating a bond.

    [site 0]--[site 1]-- ... --[site n-1]        a site's legs: (left, physical, right)
        |         |                |

Sites left of the centre are left-orthonormal and those right of it right-orthonormal, so the centre holds
the norm, and the singular values of a cut beside it are Schmidt values. A site is replaced, never changed in
place, so chains can share sites. `qubit_at` and `position` map between places in the chain and qubits.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import typeof_impl
from numba.typed import List

from quenc_tn.engines.mps.kernels.linalg import conjugated, corner, gram_svd, lq, matmul, rescale, svd, transposed
from quenc_tn.support.jit import inlined, kernel, leaf, paired, subkernel
from quenc_tn.support.kernel_cache import is_ready
from quenc_tn.support.numbers import squared
from quenc_tn.support.types import Array

_FIELDS = np.dtype(
    [
        ("max_bond", np.int64),
        ("cutoff", np.float64),
        ("threshold", np.float64),
        ("certain", np.float64),
        ("epsilon", np.float64),
        ("budget", np.float64),
        ("may_reorder", np.bool_),
        ("center", np.int64),
        ("elements", np.int64),
        ("largest_bond", np.int64),
        ("log_fidelity", np.float64),
        ("discarded", np.float64),
        ("angles", np.float64),
        ("capped", np.bool_),
        ("refused_bytes", np.float64),
        ("work", np.float64),
    ],
    align=True,
)
STATUS = np.dtype((np.record, _FIELDS))
"""A chain's settings, then its running totals.

An outcome with no more than the share `certain` never occurs. `refused_bytes` is set by a step that the budget stopped.
`angles` adds up how far each truncation has turned the state, which bounds its angle to the true one.
"""

ABANDONED = np.inf
"""Another thread sets `refused_bytes` to this, to end a sweep at its next site. The chain is then of no use."""

SVD_COPIES = 10
"""The memory of a decomposition, in copies of its matrix."""

_GRAM_FROM, _RESOLVED, _COARSE_MARGIN = 16, 30, 10
_FAMILIES = {"f": "float32", "d": "float64", "F": "complex64", "D": "complex128"}
_new_sites: Any = paired(functools.partial(list), lambda: List)


class Chain(NamedTuple):
    """`sites` is a plain list for NumPy, or a typed one for machine code.

    A typed list's methods would each compile if called from Python: use the kernels.
    """

    sites: Any
    qubit_at: Array
    position: Array
    status: Array


_TYPES: dict[Any, Any] = {}


@typeof_impl.register(Chain)
def _type_of(chain: Chain, context: Any) -> Any:
    """numba would work out the status's type anew on each call, which takes longer than most kernels do."""
    key = chain.sites._numba_type_
    if key not in _TYPES:
        _TYPES[key] = typeof_impl.dispatch(tuple)(chain, context)
    return _TYPES[key]


def is_typed(sites: Any) -> bool:
    return type(sites) is not list


def is_compiled(chain: Chain) -> bool:
    return is_typed(chain.sites)


def is_built_for(array: Array) -> bool:
    return is_ready(_FAMILIES[array.dtype.char])


def compiled_if_built(chain: Chain) -> Chain:
    """The same chain; but for machine code, if that has been built since the chain was made."""
    if is_compiled(chain) or not is_built_for(chain.sites[0]):
        return chain
    return make_chain(chain.sites, chain.qubit_at, chain.status)


def make_chain(sites: Sequence[Array], qubit_at: Array, status: Array) -> Chain:
    status = status.copy()
    status["elements"] = sum(site.size for site in sites)
    status["largest_bond"] = max(status["largest_bond"][0], *(site.shape[2] for site in sites))
    bonds = np.array([1, *(site.shape[2] for site in sites)])
    typed = _unpack(np.concatenate(sites, axis=None), bonds)
    return Chain(typed, qubit_at.copy(), np.argsort(qubit_at), status)


def zeros_chain(qubit_at: Array, status: Array, dtype: Any) -> Chain:
    status = status.copy()
    status["elements"], status["largest_bond"] = 2 * len(qubit_at), 1
    entries = np.tile(np.array([1, 0], dtype), len(qubit_at))
    return Chain(_unpack(entries, np.ones(len(qubit_at) + 1, np.int64)), qubit_at.copy(), np.argsort(qubit_at), status)


def as_sites(arrays: Sequence[Array]) -> Any:
    """A list for kernels that only read it. It shares the arrays, so dropping one would wait for Python's lock."""
    sites = _unpack(np.zeros(0, arrays[0].dtype), np.ones(1, np.int64))
    for site in arrays:
        _append(sites, site if site.flags.carray else site.copy())
    return sites


@kernel(is_typed)
def _append(sites: Any, site: Array) -> None:
    sites.append(site)


@subkernel
def copy_chain(chain: Chain) -> Chain:
    return Chain(_copy(chain.sites), chain.qubit_at.copy(), chain.position.copy(), chain.status.copy())


@kernel(is_built_for)
def _unpack(entries: Array, bonds: Array) -> Any:
    sites = _new_sites()
    start = 0
    for place in range(len(bonds) - 1):
        left, right = bonds[place], bonds[place + 1]
        site = entries[start : start + 2 * left * right].reshape(2 * left, right)
        sites.append(corner(site, 2 * left, right).reshape(left, 2, right))
        start += site.size
    return sites


@kernel(is_typed)
def _copy(sites: Any) -> Any:
    copy = _new_sites()
    for place in range(len(sites)):
        copy.append(sites[place])
    return copy


@kernel(is_typed)
def as_list(sites: Any) -> list[Array]:
    return [sites[place] for place in range(len(sites))]


@subkernel
def put(chain: Chain, place: int, site: Array) -> None:
    chain.status[0].elements += site.size - chain.sites[place].size
    chain.sites[place] = site


@subkernel
def fits_budget(chain: Chain, elements: float) -> bool:
    """Whether `elements` more numbers fit the budget, beside the state and one copy of it for queries."""
    status = chain.status[0]
    needed = (2 * status.elements + elements) * chain.sites[0].itemsize
    if needed > status.budget:
        status.refused_bytes = needed
    return status.refused_bytes == 0


@subkernel
def as_rows(site: Array) -> Array:
    """The site as (left, physical * right)."""
    return site.reshape(site.shape[0], 2 * site.shape[2])


@subkernel
def as_columns(site: Array) -> Array:
    """The site as (left * physical, right)."""
    return site.reshape(2 * site.shape[0], site.shape[2])


@subkernel
def put_rows(chain: Chain, place: int, matrix: Array) -> None:
    put(chain, place, matrix.reshape(matrix.shape[0], 2, matrix.shape[1] // 2))


@subkernel
def put_columns(chain: Chain, place: int, matrix: Array) -> None:
    put(chain, place, matrix.reshape(matrix.shape[0] // 2, 2, matrix.shape[1]))


@kernel(is_compiled)
def move_center(chain: Chain, place: int) -> None:
    """Make each site on the way orthonormal. Those sites need not be canonical beforehand."""
    sites, status = chain.sites, chain.status[0]
    for here in range(status.center, place):
        if status.refused_bytes == ABANDONED:
            return
        weight, isometry = lq(transposed(as_columns(sites[here])))
        put_columns(chain, here, transposed(isometry))
        put_rows(chain, here + 1, matmul(transposed(weight), as_rows(sites[here + 1])))
    for here in range(status.center, place, -1):
        if status.refused_bytes == ABANDONED:
            return
        weight, isometry = lq(as_rows(sites[here]))
        put_rows(chain, here, isometry)
        put_columns(chain, here - 1, matmul(as_columns(sites[here - 1]), weight))
    status.work += 50 * abs(place - status.center)
    status.center = place


@subkernel
def gram_resolution(status: Any) -> tuple[float, bool]:
    """The least share of the largest value that a Gram matrix resolves, and whether the cutoff is well above it."""
    resolved = _RESOLVED * np.sqrt(status.epsilon)
    return resolved, status.cutoff > _COARSE_MARGIN * resolved


@subkernel
def _decompose(status: Any, matrix: Array) -> tuple[Array, Array]:
    """The Gram matrix serves only where the bond cap or the cutoff cuts, at values that it resolves."""
    rows, columns = matrix.shape
    resolved, is_coarse = gram_resolution(status)
    if (is_coarse or (status.capped and min(rows, columns) > status.max_bond)) and _GRAM_FROM <= columns <= 2 * rows:
        values, vh, converged = gram_svd(matrix)
        if converged and (is_coarse or values[status.max_bond] > resolved * values[0]):
            return values, vh
    return checked_svd(matrix)


@subkernel
def checked_svd(matrix: Array) -> tuple[Array, Array]:
    for attempt in range(2):
        values, vh, converged = svd(matrix, attempt > 0)
        if converged:
            return values, vh
    raise np.linalg.LinAlgError("neither gesdd nor gesvd converged")


@inlined
def _within_threshold(values: Array, rank: int, threshold: float) -> int:
    """The rank without the smallest values whose squares add up to less than this share."""
    allowed = 0.0
    for value in values:
        allowed += threshold * np.float64(value) ** 2
    while rank > 1 and np.float64(values[rank - 1]) ** 2 < allowed:
        rank -= 1
        allowed -= np.float64(values[rank]) ** 2
    return rank


@subkernel
def kept_rank(status: Any, values: Array) -> int:
    """How many of these falling values the cutoff, the cap and the threshold keep."""
    rank = 1
    while rank < len(values) and values[rank] > status.cutoff * values[0]:
        rank += 1
    if rank > status.max_bond:
        rank, status.capped = status.max_bond, True
    if status.threshold:
        rank = _within_threshold(values, rank, status.threshold)
    status.largest_bond = max(status.largest_bond, rank)
    return rank


@subkernel
def split_weight(values: Array, rank: int) -> tuple[float, float]:
    """The sums of the squares that are kept, and that are dropped."""
    kept, dropped = 0.0, 0.0
    for index in range(len(values)):
        if index < rank:
            kept += np.float64(values[index]) ** 2
        else:
            dropped += np.float64(values[index]) ** 2
    return kept, dropped


@subkernel
def book_truncation(status: Any, kept: float, dropped: float) -> None:
    status.discarded += dropped / (kept + dropped)
    status.angles += np.sqrt(dropped / kept)
    status.log_fidelity += np.log1p(-dropped / (kept + dropped))


@subkernel
def truncate(chain: Chain, matrix: Array) -> tuple[Array, Array]:
    """Split the centre into a weight of norm 1 and orthonormal rows, and book what is dropped."""
    status = chain.status[0]
    rows, columns = matrix.shape
    status.work += 1000 + rows * columns * min(rows, columns)
    values, vh = _decompose(status, matrix)
    rank = kept_rank(status, values)
    kept, dropped = split_weight(values, rank)
    book_truncation(status, kept, dropped)
    isometry = corner(vh, rank, columns)
    weight = matmul(matrix, transposed(conjugated(isometry)))
    rescale(weight, 1 / np.sqrt(kept))
    return weight, isometry


@leaf(lambda site: (np.abs(site).astype(float) ** 2).sum(axis=(0, 2)).tolist())
def outcome_weights(site: Array) -> tuple[float, float]:
    zero, one = 0.0, 0.0
    for left in range(site.shape[0]):
        for right in range(site.shape[2]):
            zero += squared(site[left, 0, right])
            one += squared(site[left, 1, right])
    return zero, one
