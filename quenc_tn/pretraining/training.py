"""`pretrain`: minimise an energy, or fit a target state, on the laptop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from qiskit import QuantumCircuit

from quenc_tn.circuits.binding import parameter_values
from quenc_tn.circuits.letters import weights_of
from quenc_tn.circuits.rotations import freed
from quenc_tn.circuits.sizes import check_circuit
from quenc_tn.errors import InputError
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, seed_root
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.optimizers import adam_step
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, Memory, PathLike, Progress, Seed

_SPREAD, _NUDGE, _ADAM_RATE = 0.1, 0.01, 0.05
"""The spread of fresh angles round zero; and that round a given start, which may be a stationary point."""


@dataclass
class _Run:
    angles: Array
    moments: Array
    best_angles: Array
    best_loss: float
    history: Array
    stop: str = ""

    def record(self, angles: Array, loss: float) -> None:
        self.angles, self.history = angles.copy(), np.append(self.history, loss)
        if loss < self.best_loss:
            self.best_angles, self.best_loss = self.angles, loss


def pretrain(
    ansatz: QuantumCircuit | Pretrained,
    objective: Any,
    seed: Seed = 0,
    *,
    start: Any = None,
    optimizer: str = "lbfgs",
    steps: int = 1000,
    learning_rate: float | None = None,
    restarts: int = 1,
    max_seconds: float | None = None,
    max_bond: int | None = None,
    max_memory: Memory = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Pretrained:
    """Train a shallow circuit. Ctrl-C returns the best so far.

    Args:
        ansatz: a circuit with parameters; a bound circuit, whose rotation angles all become free and are the start;
            or an earlier result, to go on from.
        objective, max_bond: as in `Objective`.
        start: parameter values. The result is never worse. By default, small random angles.
        optimizer: "lbfgs", or "adam" with its `learning_rate`.
        checkpoint: a file from which the same call resumes. L-BFGS then learns its curvature anew.
    """
    deadline = time.monotonic() + (math.inf if max_seconds is None else positive_number(max_seconds, "max_seconds"))
    steps, restarts, root = (
        whole_number(steps, "steps", 0),
        whole_number(restarts, "restarts"),
        seed_root(seed, checkpoint),
    )
    if one_of(optimizer, "optimizer", ("lbfgs", "adam")) == "lbfgs" and learning_rate is not None:
        raise InputError("learning_rate is for the optimizer adam; L-BFGS chooses its own steps")
    rate = _ADAM_RATE if learning_rate is None else positive_number(learning_rate, "learning_rate")
    circuit, start = _circuit_and_start(ansatz, start)
    function = Objective(circuit, objective, max_bond=max_bond, max_memory=max_memory)

    def fresh(number: int) -> _Run:
        noise = np.random.default_rng([root, number]).normal(size=circuit.num_parameters)
        angles = _SPREAD * noise if start is None else start + (_SPREAD if number else _NUDGE) * noise
        best = angles if start is None else start
        return _Run(angles, np.zeros((2, len(angles))), best, function._loss(best)[0], np.zeros(0))

    def job() -> str:
        """The loss at a generic point stands for the circuit and the objective."""
        probe = function._loss(np.sin(np.arange(circuit.num_parameters) + 1.0))[0]
        return fingerprint(f"{probe:.7g}", root, optimizer, rate, steps, restarts, start)

    def after_step() -> None:
        saver.save_records(runs)
        if progress:
            progress((len(runs) - 1) * steps + len(runs[-1].history), restarts * steps)
        if time.monotonic() > deadline:
            raise TimeoutError

    stop = ""
    saver = Checkpoint(checkpoint, "pretrain", job, root)
    runs = saver.records(_Run) or [fresh(0)]
    try:
        with blas_threads_for(int(function._wires.bonds.max())):
            while not runs[-1].stop or len(runs) < restarts:
                runs += [fresh(len(runs))] if runs[-1].stop else []
                runs[-1].stop = _optimise(function, runs[-1], steps, rate if optimizer == "adam" else None, after_step)
    except (KeyboardInterrupt, TimeoutError) as cause:
        stop = "time limit" if isinstance(cause, TimeoutError) else "interrupted"
    finally:
        saver.save_records(runs, now=True)
    best = min(runs, key=lambda run: run.best_loss)
    value, history = function._value(best.best_loss), np.array([function._value(loss) for loss in best.history])
    return Pretrained(
        circuit, best.best_angles, value, function._observable, history, stop or best.stop, function._target_fidelity
    )


def _circuit_and_start(ansatz: Any, start: Any) -> tuple[QuantumCircuit, Array | None]:
    ansatz, own = (ansatz.ansatz, ansatz.parameters) if isinstance(ansatz, Pretrained) else (ansatz, None)
    check_circuit(ansatz)
    circuit = ansatz.copy()
    circuit.remove_final_measurements()
    if not circuit.num_parameters:
        circuit, own = freed(circuit)
    if not circuit.num_parameters:
        raise InputError("the circuit has no parameter and no rotation to train")
    return circuit, own if start is None else parameter_values(circuit.parameters, start)


def _optimise(
    function: Objective, run: _Run, steps: int, adam_rate: float | None, after_step: Callable[[], None]
) -> str:
    def record(intermediate_result: Any) -> None:
        run.record(intermediate_result.x, intermediate_result.fun * scale)
        after_step()

    def scaled(angles: Array) -> tuple[float, Array]:
        loss, gradient = function._loss(angles)
        return loss / scale, gradient / scale

    scale = 1.0 if function._observable is None else float(np.abs(weights_of(function._observable)).mean()) or 1.0
    while adam_rate and (step := len(run.history)) < steps:
        loss, gradient = scaled(run.angles)
        run.record(run.angles, loss * scale)
        run.angles = run.angles - adam_rate * 0.1 ** (step / steps) * adam_step(gradient, run.moments, step)
        after_step()
    if (left := steps - len(run.history)) > 0:
        options = {"maxiter": left, "maxfun": 20 * left, "maxcor": 30, "ftol": 1e-11, "gtol": 1e-8}
        scipy.optimize.minimize(scaled, run.angles, jac=True, method="L-BFGS-B", callback=record, options=options)
    return "steps" if len(run.history) >= steps else "converged"
