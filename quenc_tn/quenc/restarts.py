"""Trains one circuit from several random starts, which advance together in rounds.

A round is a fixed number of steps of each restart, so a seed gives one result on any executor, and after any resume.
"""

import contextlib
import functools
import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.contraction.tasks import as_finished
from quenc_tn.quenc.cost import Simulation, sampled
from quenc_tn.quenc.hyperparameters import Schedule, first_angles, step_seconds
from quenc_tn.simulation.states import simulate
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.executors import open_executor
from quenc_tn.support.optimizers import adam_step
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, Progress

_ROUND_SECONDS, _WORTH_THREADS = 0.25, 3e-4
_PATIENCE, _TOLERANCE = 100, 1e-6


@dataclass(frozen=True)
class Run:
    """One restart. `history` has a row for each step: the cost, the decoded energy, and the largest bond or NaN."""

    angles: Array
    moments: Array
    history: Array
    best_angles: Array
    best_energy: float


class Stops(NamedTuple):
    energy: float = -math.inf
    seconds: float = math.inf


def first_run(simulation: Simulation, schedule: Schedule, number: int) -> Run:
    encoding = simulation.encoding
    angles = first_angles(encoding, np.random.default_rng([schedule.seed, number]))
    best = angles if encoding.start is None else np.zeros_like(angles)
    energy = simulation.cost.energy(encoding.decoded(simulation.weights(best)))
    return Run(angles, np.zeros((2, len(angles))), np.zeros((0, 3)), best, energy)


def advance(simulation: Simulation, schedule: Schedule, number: int, run: Run, steps: int, target: float) -> Run:
    encoding, cost = simulation.encoding, simulation.cost
    angles, moments, best_angles, best_energy, rows = (
        run.angles,
        run.moments.copy(),
        run.best_angles,
        run.best_energy,
        [],
    )
    for step in range(len(run.history), min(len(run.history) + steps, schedule.steps)):
        softness = schedule.softness(step, encoding)
        if schedule.shots is None:
            found = simulation.by_adjoint(angles, softness)
        else:
            rng = np.random.default_rng([schedule.seed, number, step + 1])
            found = simulation.by_shots(angles, softness, functools.partial(sampled, shots=schedule.shots, rng=rng))
        if (energy := cost.energy(encoding.decoded(found.weights))) <= best_energy:
            best_angles, best_energy = angles, energy
        is_due = schedule.record_bond and step % schedule.record_bond == 0
        bond = max(simulate(encoding.circuit(), angles).bond_dimensions()) if is_due else math.nan
        rows.append((found.cost, energy, bond))
        if best_energy <= target:
            break
        gradient = found.gradient / (cost.scale * math.sqrt(encoding.substitution.num_free))
        direction = adam_step(gradient, moments, step) if schedule.optimizer == "adam" else gradient
        angles = angles - schedule.rate(step) * direction
    return Run(angles, moments, np.concatenate([run.history, np.reshape(rows, (-1, 3))]), best_angles, best_energy)


def _has_converged(run: Run, schedule: Schedule) -> bool:
    """Whether the plain cost has stopped changing. An annealed cost keeps changing until the last step."""
    costs = run.history[:, 0]
    if schedule.cost != "plain" or len(costs) < 2 * _PATIENCE:
        return False
    return bool(np.ptp(costs[-_PATIENCE:]) <= _TOLERANCE * np.ptp(costs))


def train(
    simulation: Simulation,
    schedule: Schedule,
    restarts: int,
    stops: Stops,
    *,
    executor: Any,
    max_parallel: int,
    checkpoint: Checkpoint,
    progress: Progress,
) -> tuple[list[Run], str]:
    """Return the runs, and why they stopped. `max_parallel` is how many fit in memory at once."""
    deadline, encoding = time.monotonic() + stops.seconds, simulation.encoding
    seconds = step_seconds(encoding.num_qubits, encoding.num_angles, schedule.shots)
    steps = int(np.clip(_ROUND_SECONDS / seconds, 1, _PATIENCE))
    workers = min(restarts, max_parallel) if seconds > _WORTH_THREADS and schedule.shots is None else 1
    with blas_threads_for(1), open_executor(executor, workers) as pool:
        runs = checkpoint.records(Run) or [first_run(simulation, schedule, number) for number in range(restarts)]
        try:
            while min(run.best_energy for run in runs) > stops.energy:
                active = [
                    n
                    for n, run in enumerate(runs)
                    if len(run.history) < schedule.steps and not _has_converged(run, schedule)
                ]
                if not active:
                    return runs, "converged" if all(_has_converged(run, schedule) for run in runs) else "steps"
                behind = min(len(runs[number].history) for number in active)
                tasks = [
                    (n, (simulation, schedule, n, runs[n], steps, stops.energy))
                    for n in active
                    if len(runs[n].history) == behind
                ]
                with contextlib.closing(as_finished(advance, tasks, pool)) as results:
                    for number, run in results:
                        runs[number] = run
                        if time.monotonic() > deadline:
                            return runs, "time limit"
                checkpoint.save_records(runs)
                if progress:
                    progress(max(len(run.history) for run in runs), schedule.steps)
            return runs, "target"
        except KeyboardInterrupt:
            return runs, "interrupted"
        finally:
            checkpoint.save_records(runs, now=True)
