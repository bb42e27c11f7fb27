"""The density matrix of some sites of an MPS, the traces of its powers, and what each costs.

Sites may have physical legs of any size, and need no gauge. An environment has the legs (ket's values, bra's values,
bra's bond, ket's bond), with the values of the sites that it has kept.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.mps.quantities import transfer
from quenc_tn.support.types import Array

Shape = tuple[int, ...]

_HUGE = 1e60
"""Sizes stop growing here, so that their cubes are still floats."""


class Cost(NamedTuple):
    """Multiplications, and the entries of the largest array."""

    work: float
    entries: float

    @classmethod
    def of_all(cls, costs: Sequence["Cost"]) -> "Cost":
        return cls(sum(each.work for each in costs), max((each.entries for each in costs), default=0))


def density_tensor(sites: Sequence[Array], is_kept: Sequence[bool]) -> Array:
    """With a ket's leg for each kept site, and then a bra's.

    [environment]--[meeting site]--[environment]      each grows from its end of the chain
    """
    _, meeting = _best_meeting([site.shape for site in sites], is_kept)
    left = _environment(sites[:meeting], is_kept[:meeting])
    right = _environment([site.T for site in sites[:meeting:-1]], is_kept[:meeting:-1])
    with_ket = np.tensordot(left, sites[meeting], 1)
    with_bra = np.tensordot(sites[meeting].conj(), right, (2, 2))
    joined = np.tensordot(with_ket, with_bra, ((2, 4), (0, 4))).transpose(0, 2, 4, 1, 3, 5)
    places = [place for place in [*range(meeting + 1), *range(len(sites) - 1, meeting, -1)] if is_kept[place]]
    sizes, order = [sites[place].shape[1] for place in places], np.argsort(places)
    return joined.reshape(sizes + sizes).transpose(*order, *(order + len(order)))


def as_matrix(tensor: Array) -> Array:
    return tensor.reshape(math.isqrt(tensor.size), -1)


def density_cost(shapes: Sequence[Shape], is_kept: Sequence[bool]) -> Cost:
    return _best_meeting(shapes, is_kept)[0]


def density_size(shapes: Sequence[Shape], is_kept: Sequence[bool]) -> float:
    return min(math.prod(float(shape[1]) for shape, kept in zip(shapes, is_kept, strict=True) if kept), _HUGE)


def _environment(sites: Sequence[Array], is_kept: Sequence[bool]) -> Array:
    environment = np.ones((1, 1, 1, 1))
    for site, kept in zip(sites, is_kept, strict=True):
        check_stop()
        if kept:
            grown = np.tensordot(np.tensordot(environment, site, 1), site.conj(), (2, 0))
            values, bond = len(environment) * site.shape[1], site.shape[2]
            environment = grown.transpose(0, 2, 1, 4, 5, 3).reshape(values, values, bond, bond)
        else:
            environment = transfer(environment, site, site)
    return environment


def _best_meeting(shapes: Sequence[Shape], is_kept: Sequence[bool]) -> tuple[Cost, int]:
    lefts = _environment_costs(shapes, is_kept)
    rights = _environment_costs([shape[::-1] for shape in shapes[::-1]], is_kept[::-1])[::-1]
    size, options = density_size(shapes, is_kept), []
    for place, (left_bond, physical, right_bond) in enumerate(shapes):
        if is_kept[place]:
            (left, left_values), (right, right_values) = lefts[place], rights[place]
            halves = (left_values**2 + right_values**2) * left_bond * physical * right_bond
            own = Cost(halves * max(left_bond, right_bond) + size**2 * left_bond * right_bond, max(halves, size**2))
            options.append((Cost.of_all([left, own, right]), place))
    return min(options)


def _environment_costs(shapes: Sequence[Shape], is_kept: Sequence[bool]) -> list[tuple[Cost, float]]:
    """For each site, the cost of the environment that reaches it, and the values which that holds."""
    found = [(Cost(0, 0), 1.0)]
    for (left, physical, right), kept in zip(shapes[:-1], is_kept, strict=False):
        cost, values = found[-1]
        grown = min(values * physical, _HUGE) if kept else values
        opened = values**2 * left * physical * right
        own = Cost(opened * (left + right * grown / values), max(opened, (grown * right) ** 2))
        found.append((Cost.of_all([cost, own]), grown))
    return found


def with_caps(factor: Array, sites: Sequence[Array], right_bond: int) -> list[Array]:
    """A whole state from some right-canonical sites. One more site on each side stands for all that lies beyond.

    `factor` is the R factor of what lies to the left.
    """
    return [factor[None], *sites, np.eye(right_bond)[:, :, None]]


def as_one_site(sites: Sequence[Array]) -> Array:
    """Equal to their product up to an isometry on the physical legs, so that it has at most left x right values."""
    left, right = len(sites[0]), sites[-1].shape[2]
    gram = as_matrix(density_tensor(with_caps(np.eye(left), sites, right), [True, *[False] * len(sites), True]))
    (pivoted_cholesky,) = scipy.linalg.get_lapack_funcs(["pstrf"], [gram])
    rounding = np.finfo(float).eps * np.abs(gram.diagonal()).max()
    triangle, pivots, rank, _ = pivoted_cholesky(gram, tol=rounding, lower=True)
    return np.tril(triangle)[np.argsort(pivots), :rank].reshape(left, right, rank).swapaxes(1, 2)


def one_site_cost(shapes: Sequence[Shape]) -> Cost:
    left, right = shapes[0][0], shapes[-1][2]
    gram = density_cost([(1, left, left), *shapes, (right, right, 1)], [True, *[False] * len(shapes), True])
    return Cost(gram.work + float(left * right) ** 3 / 6, gram.entries)


def log_trace_of_power(sites: Sequence[Array], is_kept: Sequence[bool], power: int) -> float:
    """In bits, from that many replicas of the state. On a kept site, each one's bra meets the next one's ket."""
    environment, logarithm, shift = np.ones((1, 1) * power), 0.0, 0
    for site, kept in zip(sites, is_kept, strict=True):
        legs = np.arange(2 * power)
        legs[1::2], shift = np.roll(legs[1::2], kept - shift), int(kept)
        environment = environment.transpose(legs)
        for _ in range(power):
            check_stop()
            environment = np.moveaxis(transfer(np.ascontiguousarray(environment), site, site), (-2, -1), (0, 1))
        scale = np.linalg.norm(environment)
        environment, logarithm = environment / scale, logarithm + math.log2(scale)
    return logarithm


def replica_cost(shapes: Sequence[Shape], power: int) -> Cost:
    costs = []
    for left, physical, right in shapes:
        opened = float(max(left, right)) ** (2 * power - 2) * left * physical * right
        costs.append(Cost(power * opened * (left + right), opened))
    return Cost.of_all(costs)
