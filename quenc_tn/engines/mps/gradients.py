"""An energy or a fidelity with its gradient by every site, from one sweep in each direction.

Each function adds to `duals`, so that the value changes by Re <duals, change of the sites>.
"""

import math
from collections.abc import Sequence

import numpy as np

from quenc_tn.engines.mps.kernels.expectation import close_bra, left_boundary, open_ket
from quenc_tn.engines.mps.quantities import transfer
from quenc_tn.engines.observable_automaton import DONE, Transitions
from quenc_tn.support.types import Array


def energy(sites: Sequence[Array], automaton: list[Transitions], duals: Sequence[Array]) -> float:
    """For a state of norm 1. The way back is the same sweep on the mirrored chain."""
    lefts = [left_boundary(sites[0].dtype)]
    for site, step in zip(sites, automaton, strict=True):
        lefts.append(close_bra(site, open_ket(lefts[-1], site, *step)))
    value = float(lefts[-1][DONE, 0, 0].real)
    right = np.zeros_like(lefts.pop())
    right[DONE] = 1
    for site, step, dual in zip(reversed(sites), reversed(automaton), reversed(duals), strict=True):
        left, mirrored = lefts.pop(), np.ascontiguousarray(site.T)
        opened = open_ket(right, mirrored, step.targets, step.sources, step.paulis, step.weights, len(left))
        rows = opened.reshape(2 * len(mirrored), -1)
        dual += 2 * (rows @ left.transpose(0, 2, 1).reshape(rows.shape[1], -1)).reshape(mirrored.shape).T
        right = close_bra(mirrored, opened)
    return value


def log_fidelity(sites: Sequence[Array], target: Sequence[Array], duals: Sequence[Array]) -> float:
    """Minus infinity, with no gradient, for orthogonal states."""
    lefts, logarithm = [np.ones((1, 1))], 0.0
    for site, other in zip(sites, target, strict=True):
        environment = transfer(lefts[-1], site, other)
        if not (scale := float(np.abs(environment).max())):
            return -math.inf
        lefts.append(environment / scale)
        logarithm += 2 * math.log(scale)
    right = np.ones((1, 1))
    for site, other, dual, left in zip(sites[::-1], target[::-1], duals[::-1], lefts[-2::-1], strict=True):
        opened = (other.reshape(-1, other.shape[2]) @ right.T).reshape(len(other), -1)
        hole = (left @ opened).reshape(site.shape)
        hole *= 2 / np.vdot(site, hole)
        dual += hole if np.iscomplexobj(dual) else hole.real
        right = site.reshape(len(site), -1).conj() @ opened.T
        right /= np.abs(right).max()
    return logarithm
