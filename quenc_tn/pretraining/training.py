"""`pretrain`: training a circuit by classical simulation, to minimise an energy or to match a target state."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.ansatz import qaoa
from quenc_tn.circuits.ansatz.recognition import Family, family_of
from quenc_tn.circuits.parameter_binding import parameter_values
from quenc_tn.circuits.pauli_rotations import with_free_angles
from quenc_tn.circuits.size_limits import check_circuit
from quenc_tn.errors import InputError
from quenc_tn.pretraining import qaoa_start
from quenc_tn.pretraining.layer_growth import LayerGrowth, depths_of, with_zeros_in_front
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.optimizer_runs import NUDGE, SPREAD, Descent, OptimizerRun
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.pretraining.problem_hamiltonians import problem_of
from quenc_tn.simulation.estimates import estimate
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, root_seed
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.executors import open_executor
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, Memory, PathLike, Progress, Seed

_ADAM_RATE = 0.05

_FINAL_TOLERANCE, _FINAL_SECONDS, _HURRIED_SECONDS = 1e-4, 60.0, 10.0
"""Limits on estimating the final value after training on the PEPS. The tolerance is relative to the total weight."""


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
    method: str = "auto",
    executor: Any = None,
) -> Pretrained:
    """Train a shallow circuit by classical simulation, to minimise an energy or to match a target state.

    Ctrl-C during training returns the best result so far.

    Args:
        ansatz: a circuit with parameters, or an earlier result to continue from. A circuit with no parameters has
            all its rotation angles freed, and starts from their values.
        objective: an observable or a problem whose energy to minimise, or a target state whose fidelity to maximise.
            `Objective` lists the types.
        seed: seeds the random starting angles.
        start: parameter values to start from. The result is never worse than they are. By default an ansatz of
            this package is trained one layer at a time, with up to `steps` for each, so that a deeper one ends no
            worse. Any other starts from small random angles.
        optimizer: "lbfgs" or "adam".
        steps: the most optimiser steps in each restart.
        learning_rate: Adam's first step size, which decays to a tenth over `steps`. By default it is 0.05, rescaled
            for a parameter that turns its gates much faster or slower than an angle does.
        restarts: the number of runs from different starting angles. The best is kept.
        max_seconds: stop after the first step that ends past this time.
        max_bond, max_memory, method, executor: the truncation, memory budget and engine, as in `Objective`.
        checkpoint: a file from which the same call resumes. L-BFGS then has to estimate the curvature again.
        progress: called after each step with the steps done and `restarts * steps`.
            Where an ansatz is grown, its depths share that total; but for QAOA, progress and the checkpoint cover
            only the full depth.

    Returns:
        A `Pretrained`, with the best angles that were found and their energy or fidelity.

    Raises:
        InputError: an argument is invalid, the circuit has nothing to train, or `learning_rate` is given for L-BFGS.
        BudgetError: the circuit is too costly for every engine, or for the one that was named.
        FileError: the checkpoint cannot be read or written, or belongs to another job.
        QuencError: the executor's scheduler or workers were lost.

    Example:
        >>> trained = qt.pretrain(qt.sequential_ansatz(2, 2), "-Z0 Z1 - X0 - X1")
        >>> round(trained.value, 4)  # the ground energy is -sqrt(5)
        -2.2361
    """
    deadline = time.monotonic() + (math.inf if max_seconds is None else positive_number(max_seconds, "max_seconds"))
    steps, restarts = whole_number(steps, "steps", 0), whole_number(restarts, "restarts")
    root = root_seed(seed, checkpoint)
    if one_of(optimizer, "optimizer", ("lbfgs", "adam")) == "lbfgs" and learning_rate is not None:
        raise InputError("learning_rate is for the optimizer adam; L-BFGS chooses its own steps")
    rate = _ADAM_RATE if learning_rate is None else positive_number(learning_rate, "learning_rate")
    circuit, start = _circuit_and_start(ansatz, start)
    with open_executor(executor, 1) as opened:
        function = Objective(
            circuit, objective, max_bond=max_bond, max_memory=max_memory, method=method, executor=opened
        )
        descent = Descent(
            steps, rate if optimizer == "adam" else None, deadline=deadline, rescales=learning_rate is None
        )
        training = _Training(circuit, function, start, root)
        job = functools.partial(training.identity, root, optimizer, rate, steps, restarts, start)
        best, stop = training.best(descent, restarts, Checkpoint(checkpoint, "pretrain", job, root), progress)
    return dataclasses.replace(_result(circuit, training.function, best, stop), problem=problem_of(objective))


class _Training:
    def __init__(self, circuit: QuantumCircuit, function: Objective, start: Array | None, root: int) -> None:
        self.function, self._start, self._root, self._count = function, start, root, circuit.num_parameters
        is_qaoa = circuit.name == qaoa.NAME
        self._qaoa = family_of(circuit) if is_qaoa and function._task.observable is not None else None
        self._layered = family_of(circuit, with_chains=True) if start is None and not is_qaoa else None
        self._runs: list[OptimizerRun] = []
        self._done = 0
        self._growth: qaoa_start.Growth | LayerGrowth | None = None

    def identity(self, *settings: Any) -> str:
        """A digest for the checkpoint. The loss at a fixed, generic point identifies the circuit and objective."""
        return fingerprint(f"{self.function._loss.value(np.sin(np.arange(self._count) + 1.0)):.7g}", *settings)

    def best(self, descent: Descent, restarts: int, saver: Checkpoint, progress: Progress) -> tuple[OptimizerRun, str]:
        shallower = len(depths_of(self._layered)) - 1 if self._layered else 0

        def report(finished_runs: int, run: OptimizerRun) -> None:
            self._done = max(self._done, finished_runs * descent.steps + len(run.history))
            if progress:
                progress(self._done * restarts // (shallower + restarts), restarts * descent.steps)

        def after_step() -> None:
            saver.save_records(self._runs)
            report(shallower + len(self._runs) - 1, self._runs[-1])

        if self._qaoa:
            descent = dataclasses.replace(descent, first_step=qaoa_start.FIRST_STEP, rescales=False)
        elif self._start is None:
            descent = dataclasses.replace(descent, kick_seed=self._root)
        self._runs = [run for run in saver.records(OptimizerRun) if len(run.angles) == self._count]
        stop = ""
        try:
            with blas_threads_for(self.function._loss.blas_bond):
                self._runs = self._runs or [self._first(descent, saver, report)]
                while not self._runs[-1].stop or len(self._runs) < restarts:
                    if self._runs[-1].stop:
                        self._runs.append(self._fresh(len(self._runs), self._restart_centre(), descent))
                    descent.finish(self.function, self._runs[-1], after_step)
        except (KeyboardInterrupt, TimeoutError) as cause:
            if not self._runs and not self._growth:
                raise
            stop = "time limit" if isinstance(cause, TimeoutError) else "interrupted"
        finally:
            if self._runs:
                saver.save_records(self._runs, now=True)
        best = min(self._runs or [self._unfinished_growth()], key=lambda run: run.best_loss)
        return best, stop or best.stop

    def _first(self, descent: Descent, saver: Checkpoint, report: Callable[[int, OptimizerRun], None]) -> OptimizerRun:
        if self._layered and descent.steps:
            function_at = functools.partial(self._function_at, self._layered)
            self._growth = LayerGrowth(self._layered, function_at, self._fresh(0, None, descent), self._root)
            return self._growth.add_layers(descent, saver, report)
        used = 0 if self._start is None or not self._qaoa else qaoa_start.used_layers(self._start)
        if not self._qaoa or used == self._qaoa.layers or (self._start is not None and not descent.steps):
            return self._fresh(0, self._start, descent)
        cached_function_at = functools.lru_cache(2)(functools.partial(self._function_at, self._qaoa))
        self._growth = qaoa_start.Growth(cached_function_at, self._start if used else None, self._qaoa.layers)
        self._growth.add_layers(descent)
        return self._growth.run

    def _function_at(self, family: Family, layers: int) -> Objective:
        return self.function if layers == family.layers else self.function._for_ansatz(family.with_layers(layers))

    def _unfinished_growth(self) -> OptimizerRun:
        assert self._growth
        run = self._growth.run
        if self._qaoa:
            return dataclasses.replace(run, best_angles=qaoa.padded_angles(run.best_angles, self._count // 2))
        return dataclasses.replace(run, best_angles=with_zeros_in_front(run.best_angles, self._count))

    def _restart_centre(self) -> Array | None:
        return self._runs[0].best_angles if self._qaoa else self._start

    def _fresh(self, number: int, centre: Array | None, descent: Descent) -> OptimizerRun:
        noise = np.random.default_rng([self._root, number]).normal(size=self._count)
        noise *= descent.units(self.function, SPREAD * noise if centre is None else centre + NUDGE * noise)
        angles = SPREAD * noise if centre is None else centre + (SPREAD if number else NUDGE) * noise
        best = angles if centre is None else centre
        return OptimizerRun.starting(angles, best, self.function._loss.value(best))


def _circuit_and_start(ansatz: Any, start: Any) -> tuple[QuantumCircuit, Array | None]:
    ansatz, own = (ansatz.ansatz, ansatz.parameters) if isinstance(ansatz, Pretrained) else (ansatz, None)
    check_circuit(ansatz)
    circuit = ansatz.copy()
    circuit.remove_final_measurements()
    if not circuit.num_parameters:
        circuit, own = with_free_angles(circuit)
    if not circuit.num_parameters:
        raise InputError("the circuit has no parameter and no rotation to train")
    return circuit, own if start is None else parameter_values(circuit.parameters, start)


def _result(circuit: QuantumCircuit, function: Objective, best: OptimizerRun, stop: str) -> Pretrained:
    """Build the result. The PEPS energy used in training is rough, so in that case the value is estimated again."""
    task, value, error = function._task, function._value_of(best.best_loss), 0.0
    if function.method == "peps":
        tolerance = _FINAL_TOLERANCE * sum(abs(weight) for string, weight in task.strings.items() if string)
        seconds = _HURRIED_SECONDS if stop in ("time limit", "interrupted") else _FINAL_SECONDS
        found = estimate(
            circuit, task.observable, tolerance or 1.0, seconds, parameters=best.best_angles, max_memory=task.budget
        )
        value, error = found.value, found.error
    history = np.array([function._value_of(loss) for loss in best.history])
    return Pretrained(
        circuit,
        best.best_angles,
        value,
        task.observable,
        history,
        stop,
        function._target_fidelity,
        error=error,
        method=function.method,
    )
