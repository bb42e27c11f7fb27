"""Running L-BFGS or Adam on a loss, and recording the state that a checkpoint needs to resume."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from quenc_tn.circuits.paulis import pauli_rows, weights_of
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.support.optimizers import adam_step
from quenc_tn.support.types import Array

_TOLERANCES = {"ftol": 1e-11, "gtol": 1e-8}
_ROUGH_TOLERANCES = {"ftol": 1e-5, "gtol": 1e-4, "maxls": 4}
"""Looser tolerances for the PEPS, whose loss is itself approximate."""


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

    `first_step` is the length of L-BFGS's first step, and `deadline` is a value of `time.monotonic`.
    """

    steps: int
    adam_rate: float | None
    first_step: float = 1.0
    deadline: float = math.inf

    def finish(self, function: Objective, run: OptimizerRun, after_step: Callable[[], None] = lambda: None) -> None:
        """Continue `run` to its end. Raises `TimeoutError` after the first step that ends past the deadline."""

        def end_step() -> None:
            after_step()
            if time.monotonic() > self.deadline:
                raise TimeoutError

        if self.adam_rate:
            self._adam(function, run, self.adam_rate, end_step)
        elif len(run.history) < self.steps:
            self._lbfgs(function, run, end_step)
        run.stop = "steps" if len(run.history) >= self.steps else "converged"

    def _adam(self, function: Objective, run: OptimizerRun, rate: float, after_step: Callable[[], None]) -> None:
        scale = _scale(function)
        for step in range(len(run.history), self.steps):
            loss, gradient = function._loss.value_and_gradient(run.angles)
            run.record(run.angles, loss)
            run.angles = run.angles - rate * 0.1 ** (step / self.steps) * adam_step(gradient / scale, run.moments, step)
            after_step()

    def _lbfgs(self, function: Objective, run: OptimizerRun, after_step: Callable[[], None]) -> None:
        scale, constant, left = _scale(function), function._task.strings.get((), 0.0), self.steps - len(run.history)

        def scaled(point: Array) -> tuple[float, Array]:
            loss, gradient = function._loss.value_and_gradient(self.first_step * point)
            return (loss - constant) / scale, gradient * self.first_step / scale

        def callback(intermediate_result: Any) -> None:
            run.record(self.first_step * intermediate_result.x, intermediate_result.fun * scale + constant)
            after_step()

        tolerances = _ROUGH_TOLERANCES if function.method == "peps" else _TOLERANCES
        options = {"maxiter": left, "maxfun": 20 * left, "maxcor": 30, **tolerances}
        start = run.angles / self.first_step
        scipy.optimize.minimize(scaled, start, jac=True, method="L-BFGS-B", callback=callback, options=options)


def _scale(function: Objective) -> float:
    """The mean absolute weight of the non-identity terms, or 1 for a fidelity."""
    observable = function._task.observable
    if observable is None:
        return 1.0
    weights = np.abs(weights_of(observable))[pauli_rows(observable).any(axis=1)]
    return float(weights.mean()) if weights.any() else 1.0
