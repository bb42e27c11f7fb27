"""Running L-BFGS or Adam on a loss, and recording the state that a checkpoint needs to resume."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.scales import parameter_units, term_weights
from quenc_tn.support.optimizers import adam_step
from quenc_tn.support.types import Array

SPREAD, NUDGE = 0.1, 0.01
"""The spread of random starting angles, and the noise that moves a given start off a stationary point."""

_TOLERANCES = {"ftol": 1e-11, "gtol": 1e-8}
_ROUGH_TOLERANCES = {"ftol": 1e-5, "gtol": 1e-4, "maxls": 4}
"""Looser tolerances for the PEPS, whose loss is itself approximate."""

_FLAT, _ROUGHLY_FLAT = 1e-3, 3e-2
"""A point is stationary if no slope per radian is above this share of the loss's size. The second is for the PEPS."""

_FAINT, _FALL = 1e-3, 0.03
"""A term with under this share of the mean weight may be missed, unless each slope fell to the second share."""

_RETRY_STEPS = (1.0, 1e-2, 1e-4)
"""The first steps, as shares of the usual one, with which L-BFGS starts again from a point that is not stationary."""

_KICKED_TOLERANCES = {"ftol": 1e-8, "gtol": 1e-6}
_KICK_GAIN = 1e-6
"""The share of the loss's size that a kick off a stationary point must gain."""


@dataclass
class OptimizerRun:
    angles: Array
    moments: Array
    best_angles: Array
    best_loss: float
    history: Array
    stop: str = ""

    @classmethod
    def starting(cls, angles: Array, best_angles: Array, best_loss: float) -> "OptimizerRun":
        return cls(angles, np.zeros((2, len(angles))), best_angles, best_loss, np.zeros(0))

    def record(self, angles: Array, loss: float) -> None:
        self.angles, self.history = angles.copy(), np.append(self.history, loss)
        if loss < self.best_loss:
            self.best_angles, self.best_loss = self.angles, loss


@dataclass(frozen=True)
class Descent:
    """The optimiser and its settings. It is Adam if `adam_rate` is set, and L-BFGS otherwise.

    `first_step` is the length of L-BFGS's first step, and `deadline` is a value of `time.monotonic`. If `rescales`,
    steps are measured in `parameter_units`. With a `kick_seed`, L-BFGS tries to leave each stationary point.
    """

    steps: int
    adam_rate: float | None
    first_step: float = 1.0
    deadline: float = math.inf
    rescales: bool = True
    kick_seed: int | None = None
    memory: int = 30
    """The steps from which L-BFGS estimates the curvature."""

    def units(self, function: Objective, angles: Array) -> Array:
        return parameter_units(function._task, angles) if self.rescales else np.ones(len(angles))

    def finish(self, function: Objective, run: OptimizerRun, after_step: Callable[[], None] = lambda: None) -> None:
        """Continue `run` to its end. Raises `TimeoutError` after the first step that ends past the deadline."""

        def end_step() -> None:
            after_step()
            if time.monotonic() > self.deadline:
                raise TimeoutError

        is_stationary = False
        if self.adam_rate:
            self._adam(function, run, self.adam_rate, end_step)
        elif len(run.history) < self.steps:
            is_stationary = self._settle(function, run, end_step)
            while is_stationary and self._leaves_saddle(function, run, end_step):
                is_stationary = len(run.history) < self.steps and self._settle(function, run, end_step)
        run.stop = "steps" if len(run.history) >= self.steps else "converged" if is_stationary else "stalled"

    def _adam(self, function: Objective, run: OptimizerRun, rate: float, after_step: Callable[[], None]) -> None:
        scale, units = term_weights(function._task).mean(), self.units(function, run.angles)
        for step in range(len(run.history), self.steps):
            loss, gradient = function._loss.value_and_gradient(run.angles)
            run.record(run.angles, loss)
            direction = units * adam_step(gradient * units / scale, run.moments, step)
            run.angles = run.angles - rate * 0.1 ** (step / self.steps) * direction
            after_step()

    def _leaves_saddle(self, function: Objective, run: OptimizerRun, after_step: Callable[[], None]) -> bool:
        """Kick the angles, and descend again. If that settles no lower, the run is put back as it was."""
        if self.kick_seed is None or function.method == "peps" or len(run.history) >= self.steps:
            return False
        before, constant = replace(run), function._task.strings.get((), 0.0)
        mean = term_weights(function._task).mean()
        kick = np.random.default_rng([self.kick_seed, len(run.angles), len(run.history)]).normal(size=len(run.angles))
        kick *= SPREAD * self.units(function, run.best_angles)
        for sign in (1, -1):  # a cubic saddle falls on only one side
            run.angles = run.best_angles + sign * kick
            self._lbfgs(function, run, after_step, constant, mean, _KICKED_TOLERANCES)
            if before.best_loss - run.best_loss > _KICK_GAIN * max(mean, abs(before.best_loss - constant)):
                return True
            vars(run).update(vars(before))
        return False

    def _settle(self, function: Objective, run: OptimizerRun, after_step: Callable[[], None]) -> bool:
        """Run L-BFGS, and again from the best point if that is not stationary. Return whether it is in the end."""
        weights, constant = term_weights(function._task), function._task.strings.get((), 0.0)
        tolerances, flat = (_ROUGH_TOLERANCES, _ROUGHLY_FLAT) if function.method == "peps" else (_TOLERANCES, _FLAT)
        mean = weights.mean()
        before, after = self._lbfgs(function, run, after_step, constant, mean, tolerances)
        size = max(mean, abs(run.best_loss - constant))
        finest = weights.min() if weights.min() < _FAINT * mean else size
        if (after <= np.clip(_FALL * before, flat * finest, flat * size)).all():
            return True
        for share in _RETRY_STEPS:
            if len(run.history) >= self.steps:
                break
            run.angles, retry = run.best_angles, replace(self, first_step=share * self.first_step)
            finer = tolerances | {"gtol": tolerances["gtol"] * share}
            _, after = retry._lbfgs(function, run, after_step, run.best_loss, min(finest, mean), finer)
            if after.max() <= flat * size:
                return True
        return False

    def _lbfgs(
        self,
        function: Objective,
        run: OptimizerRun,
        after_step: Callable[[], None],
        origin: float,
        scale: float,
        tolerances: dict[str, float],
    ) -> tuple[Array, Array]:
        """Minimise `(loss - origin) / scale`, and return the absolute slopes per radian before and after.

        The latter are infinite if the run's best point is elsewhere.
        """
        start, left = run.angles, self.steps - len(run.history)
        lengths = self.first_step * self.units(function, start)
        first_slopes: list[Array] = []

        def scaled(point: Array) -> tuple[float, Array]:
            loss, gradient = function._loss.value_and_gradient(start + lengths * point)
            if not first_slopes:
                first_slopes.append(np.abs(gradient * lengths) / self.first_step)
            return (loss - origin) / scale, gradient * lengths / scale

        def callback(intermediate_result: Any) -> None:
            run.record(start + lengths * intermediate_result.x, intermediate_result.fun * scale + origin)
            after_step()

        options = {"maxiter": left, "maxfun": 20 * left, "maxcor": self.memory, **tolerances}
        zeros = np.zeros(len(start))
        end = scipy.optimize.minimize(scaled, zeros, jac=True, method="L-BFGS-B", callback=callback, options=options)
        if not np.array_equal(run.angles, run.best_angles):
            return first_slopes[0], np.full(len(start), math.inf)
        return first_slopes[0], np.abs(end.jac) * scale / self.first_step
