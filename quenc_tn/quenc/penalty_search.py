"""Solves a constrained model on one circuit, by many short trainings over a range of penalty weights.

A weight high enough to guarantee a feasible optimum swamps the objective. A lower one often gives an answer that is
feasible and better, so answers are compared by the model's own constraints and objective. Each training also adds a
little noise to the objective's fields, since otherwise nearly all end near the greedy answer.
"""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quenc_tn.contraction.tasks import in_order
from quenc_tn.problems.constrained_models import Model
from quenc_tn.problems.pair_constraints import Substitution
from quenc_tn.quenc.restarts import Stops
from quenc_tn.quenc.subproblem_training import Recipe, Trial, as_terms
from quenc_tn.quenc.training_kernel import IsingTerms
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.executors import open_executor
from quenc_tn.support.threads import blas_threads_for, core_count
from quenc_tn.support.types import Array, Progress

_LOWEST_SHARE, _LOW_WEIGHTS, _HIGH_STRIDE = 1 / 8, 8, 4
_SECONDS, _TASK_SECONDS, _TRIALS_PER_ASSIGNMENT, _LEAST_TRIALS = 5.0, 0.05, 8, 64
_FIELD_NOISE = 0.3


@dataclass
class PenaltyProgress:
    """The best trial so far, as a checkpoint holds it. `history` has the best answer's objective after each trial."""

    angles: Array
    bits: Array
    penalty: float
    history: Array


def penalty_weights(model: Model) -> list[float]:
    """The weights to try. They double from a fraction of one variable's largest effect, and end at `model.penalty`."""
    matrix = abs(model.objective.matrix)
    largest_change = float((matrix.sum(axis=0) + matrix.sum(axis=1) - matrix.diagonal()).max())
    if not largest_change or not model._rows.names:
        return [model.penalty]
    count = math.ceil(math.log2(model.penalty / (_LOWEST_SHARE * largest_change)))
    return [*[_LOWEST_SHARE * largest_change * 2.0**power for power in range(count)], model.penalty]


def default_trials(recipe: Recipe, free: Substitution) -> int:
    enough = _TRIALS_PER_ASSIGNMENT * 2.0 ** min(free.num_free, 30)
    return int(max(min(_SECONDS / recipe.seconds(free.num_free), enough), _LEAST_TRIALS))


def search(
    model: Model,
    free: Substitution,
    weights: Sequence[float],
    recipe: Recipe,
    trials: int,
    *,
    stops: Stops,
    executor: Any,
    checkpoint: Checkpoint,
    progress: Progress,
) -> tuple[PenaltyProgress, str]:
    """Return the best trial, and why the search stopped. The trials cycle through the weights, thinned at the top."""
    weights, deadline = (
        [*weights[:-1][:_LOW_WEIGHTS], *weights[_LOW_WEIGHTS:-1:_HIGH_STRIDE], weights[-1]],
        time.monotonic() + stops.seconds,
    )
    problems = [as_terms(free.reduced(model.with_penalty(weight))) for weight in weights]

    noise = np.zeros(free.num_free)
    noise[free.sources[: model.objective.num_variables]] = _FIELD_NOISE * np.abs(model.objective.to_ising().h).mean()

    def as_record(number: int, trial: Trial, history: Array) -> PenaltyProgress:
        return PenaltyProgress(
            trial.angles, free.expanded((trial.spins > 0).astype(np.int8)), weights[number % len(weights)], history
        )

    def keep_best(record: PenaltyProgress, numbers: range, found: list[Trial]) -> PenaltyProgress:
        merit, values = model._merit(record.bits), []
        for number, trial in zip(numbers, found, strict=True):
            other = as_record(number, trial, record.history)
            if (its_merit := model._merit(other.bits)) < merit:
                record, merit = other, its_merit
            values.append(model._sign * merit[1])
        return replace(record, history=np.append(record.history, values))

    untrained = replace(recipe, steps=0).train(problems[0], (0,))
    (record,) = checkpoint.records(PenaltyProgress) or [as_record(0, untrained, np.zeros(0))]
    stride = math.ceil(_TASK_SECONDS / recipe.seconds(free.num_free))
    parts = [range(start, min(start + stride, trials)) for start in range(len(record.history), trials, stride)]
    tasks = ((recipe, problems, noise, numbers) for numbers in parts)
    with (
        blas_threads_for(1),
        open_executor(executor, core_count()) as pool,
        contextlib.closing(in_order(_train, tasks, pool)) as results,
    ):
        try:
            for numbers, found in zip(parts, results, strict=True):
                record = keep_best(record, numbers, found)
                checkpoint.save_records([record])
                if progress:
                    progress(numbers.stop, trials)
                if model._merit(record.bits) <= (0, stops.energy):
                    return record, "target"
                if time.monotonic() > deadline:
                    return record, "time limit"
            return record, "restarts"
        except KeyboardInterrupt:
            return record, "interrupted"
        finally:
            checkpoint.save_records([record], now=True)


def _train(recipe: Recipe, problems: Sequence[IsingTerms], noise: Array, numbers: range) -> list[Trial]:
    trials = []
    for number in numbers:
        terms, rng = problems[number % len(problems)], np.random.default_rng([number, recipe.seed])
        trials.append(recipe.train(terms._replace(fields=rng.normal(terms.fields, noise)), (number,)))
    return trials
