"""Finding starting angles for QAOA: a coarse scan for the first layer, and interpolation for each further one.

The interpolation is that of Zhou et al. (arXiv:1812.01041). The angles reshape to a row of betas and a row of gammas.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from quenc_tn.circuits.ansatz.qaoa import padded_angles
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.optimizer_runs import Descent, OptimizerRun
from quenc_tn.support.types import Array

FIRST_STEP = 0.1
"""The length of L-BFGS's first step, short enough to stay near the same local minimum."""

_BETAS = (-math.pi / 8, -math.pi / 4, math.pi / 8, math.pi / 4)
_GAMMAS = (0.25, 0.5, 1.0)


class Growth:
    """Trains QAOA one depth at a time. `run` always has the best result so far, at its depth, in case of a stop."""

    def __init__(self, function_at: Callable[[int], Objective], start: Array | None, layers: int) -> None:
        self._function_at, self._layers = function_at, layers
        if start is None:
            first = function_at(1)._loss
            loss, *angles = min((first.value(np.array(each)), *each) for each in itertools.product(_BETAS, _GAMMAS))
            self.run = OptimizerRun.starting(np.array(angles), np.array(angles), loss)
        else:
            known = start.reshape(2, -1)[:, : used_layers(start)].ravel()
            self.run = OptimizerRun.starting(known, known, function_at(layers)._loss.value(start))
            self.run.stop = "converged"

    def add_layers(self, descent: Descent) -> None:
        """Train each depth below the full one, and leave the starting angles for the full depth in `run`."""
        while (depth := len(self.run.angles) // 2) < self._layers:
            if not self.run.stop:
                descent.finish(self._function_at(depth), self.run)
            best = self.run.best_angles
            self.run = OptimizerRun.starting(interpolated(best), padded_angles(best, depth + 1), self.run.best_loss)


def used_layers(angles: Array) -> int:
    """The number of layers, not counting trailing ones whose angles are all zero."""
    return len(np.trim_zeros(np.abs(angles).reshape(2, -1).sum(axis=0), "b"))


def interpolated(angles: Array) -> Array:
    depth = len(angles) // 2
    rows, shares = np.pad(angles.reshape(2, -1), [(0, 0), (1, 1)]), np.arange(depth + 1) / depth
    return (shares * rows[:, :-1] + (1 - shares) * rows[:, 1:]).ravel()
