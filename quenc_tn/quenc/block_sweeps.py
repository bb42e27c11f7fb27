"""Solves a large problem by sweeps of small blocks of variables, as in block coordinate descent.

A circuit is trained on each block with the other variables fixed, and its answer is kept if it is no worse. Blocks that
are not coupled form a round and run in parallel, with the same result as if they ran in turn.
"""

import contextlib
import math
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quenc_tn.contraction.tasks import in_order
from quenc_tn.problems.quadratic import Ising
from quenc_tn.quenc import hyperparameters as defaults
from quenc_tn.quenc.block_circuits import Block, graph_of, packed, still_needed, unpacked
from quenc_tn.quenc.block_selection import UNASSIGNED, GrowthRule, block_terms, grow_blocks, partition_blocks, rounds_of
from quenc_tn.quenc.restarts import Stops
from quenc_tn.quenc.subproblem_training import Recipe, Trial, best_of
from quenc_tn.quenc.training_kernel import IsingTerms, energy_of
from quenc_tn.support.archive import Archive, reporting_damage
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.executors import open_executor
from quenc_tn.support.threads import blas_threads_for, core_count
from quenc_tn.support.types import Array, Progress

_TASK_SECONDS, _LEAST_TASKS, _UNINTERRUPTED_SECONDS = 0.1, 8, 5.0
_EDGE_SECONDS, _PATIENCE = 1e-7, 30
_NOISE, _REUSE_COST, _MOST_BIAS = 0.5, 1.5, 1.2
"""For `GrowthRule`: the noise on its flip costs and its reuse cost, in mean couplings; and its largest bias."""

_HUB_DEGREE, _HUB_FACTOR = 1000, 30


@dataclass
class SweepProgress:
    """The state of the sweeps, as a checkpoint holds it.

    A spin is 0 until a block first sets it. `first_spins` are the spins at the start of the current sweep, and `done`
    counts its finished blocks in the order of their rounds. `history` has the energy after each sweep, and `level` says
    how often the penalty weight was raised.
    """

    spins: Array
    first_spins: Array
    blocks: list[Block] = field(default_factory=list)
    history: Array = field(default_factory=lambda: np.zeros(0))
    done: int = 0
    level: int = 0

    def contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        spins = {"spins": self.spins.astype(np.int8), "first_spins": self.first_spins.astype(np.int8)}
        return {"done": self.done, "level": self.level}, spins | {"history": self.history} | packed(self.blocks)

    @classmethod
    def of(cls, saved: Archive, count: int) -> "SweepProgress":
        spins, first = (saved.arrays[name].astype(float).reshape(count) for name in ("spins", "first_spins"))
        counts = int(saved.header["done"]), int(saved.header["level"])
        return cls(spins, first, unpacked(saved.arrays, count), saved.arrays["history"], *counts)


@dataclass(frozen=True)
class SweepSettings:
    """`problem_at` gives the problem at each of `levels` penalty weights. An infeasible sweep moves on to the next."""

    recipe: Recipe
    restarts: int
    block_size: int | None
    sweeps: int | None
    levels: int
    problem_at: Callable[[int], Ising]
    is_feasible: Callable[[Array], bool]


class Sweeps:
    def __init__(self, config: SweepSettings, record: SweepProgress, checkpoint: Checkpoint) -> None:
        self._config, self._checkpoint, count = config, checkpoint, len(record.spins)
        if checkpoint.saved:
            with reporting_damage(str(checkpoint.path)):
                record = SweepProgress.of(checkpoint.saved, count)
        self.record, self._places = record, np.full(count, UNASSIGNED)
        self._load_level()
        self._degree = self._ising.J.nnz / count
        sizes = [config.block_size] if config.block_size else defaults.block_sizes(self._degree)
        self._sizes = [min(size, count) for size in sizes]
        self._total = config.sweeps or defaults.default_sweeps([self._sweep_seconds(size) for size in self._sizes])

    def run(self, stops: Stops, executor: Any, progress: Progress) -> str:
        """Run the sweeps, and return why they stopped."""
        deadline = time.monotonic() + stops.seconds
        is_brief = max(map(self._block_seconds, self._sizes)) < _UNINTERRUPTED_SECONDS
        with blas_threads_for(1), open_executor(executor, core_count() if is_brief else 1) as pool:
            try:
                while not (stop := self._stop_reason()):
                    with contextlib.closing(self._sweep(pool)) as shares:
                        for share in shares:
                            self._checkpoint.save(self.record.contents)
                            if progress:
                                done = min(len(self.record.history) + share, self._total)
                                progress(int(100 * done), 100 * self._total)
                            if self._energy <= stops.energy and self._config.is_feasible(self.record.spins):
                                return "target"
                            if time.monotonic() > deadline:
                                return "time limit"
                    self._finish_sweep()
                return stop
            except KeyboardInterrupt:
                return "interrupted"
            finally:
                self.record.blocks = still_needed(self.record.blocks, len(self._places))
                self._checkpoint.save(self.record.contents, now=True)

    def _load_level(self) -> None:
        self._ising = self._config.problem_at(self.record.level)
        self._graph = graph_of(self._ising)
        self._energy = self._ising.value(self.record.spins > 0) if self.record.spins.all() else math.inf

    def _block_seconds(self, size: int) -> float:
        return self._config.restarts * self._config.recipe.seconds(size) + _EDGE_SECONDS * size * self._degree

    def _sweep_seconds(self, size: int) -> float:
        return self._block_seconds(size) * len(self._places) / size

    def _stop_reason(self) -> str | None:
        history = self.record.history
        if self.record.done or not len(history) or self._needs_extra_sweep(len(history)):
            return None
        if len(history) >= self._total:
            return "sweeps"
        is_stuck = len(history) > _PATIENCE and np.ptp(history[-_PATIENCE - 1 :]) <= 1e-9 * self._ising._scale
        return "converged" if is_stuck else None

    def _needs_extra_sweep(self, sweeps: int) -> bool:
        """An infeasible answer gets up to one extra sweep for each penalty level, unless the user set `sweeps`."""
        most = self._config.sweeps or self._total + self._config.levels
        return self._config.levels > 1 and sweeps < most and not self._config.is_feasible(self.record.spins)

    def _finish_sweep(self) -> None:
        record = self.record
        is_tighter = record.level + 1 < self._config.levels and self._needs_extra_sweep(len(record.history) + 1)
        changes = {
            "history": np.append(record.history, self._ising.value(record.spins > 0)),
            "first_spins": record.spins.copy(),
            "blocks": still_needed(record.blocks, len(self._places)),
            "level": record.level + is_tighter,
        }
        vars(record).update(changes, done=0)  # in one step, so that Ctrl-C cannot come between two fields
        if is_tighter:
            self._load_level()
        else:
            self._energy = record.history[-1]

    def _choose_blocks(self) -> Array:
        """The first sweep covers every variable. Later ones grow blocks where a flip is likely to pay."""
        sweep, spins, graph = len(self.record.history), self.record.first_spins, self._graph
        size, rng = self._sizes[sweep % len(self._sizes)], np.random.default_rng([self._config.recipe.seed, sweep])
        seeds = rng.permutation(len(spins))
        if not spins.all():
            return partition_blocks(graph, seeds, size)
        unit = float(np.abs(graph.weights).mean()) if len(graph.weights) else 0.0
        costs = -spins * (graph.fields + 2 * (self._ising.J @ spins)) + _NOISE * unit * rng.normal(size=len(spins))
        biases = rng.uniform(0, _MOST_BIAS, math.ceil(len(spins) / size))
        hub = int(max(_HUB_DEGREE, _HUB_FACTOR * self._degree))
        return grow_blocks(graph, spins, GrowthRule(costs, biases, _REUSE_COST * unit, hub), seeds, size)

    def _sweep(self, pool: Executor | None) -> Generator[float, None, None]:
        """Run the rest of the current sweep, and yield the fraction of it that is done after each task."""
        chosen, record = self._choose_blocks(), self.record
        rounds = rounds_of(self._graph, chosen)
        order = np.argsort(rounds, kind="stable")[record.done :]
        most = math.ceil(_TASK_SECONDS / self._block_seconds(chosen.shape[1]))
        for numbers in np.split(order, np.flatnonzero(np.diff(rounds[order])) + 1):
            stride = max(min(most, len(numbers) // _LEAST_TASKS), 1)
            parts = [self._extract(chosen, numbers[start : start + stride]) for start in range(0, len(numbers), stride)]
            tasks = [(self._config.recipe, self._config.restarts, [each[1:] for each in part]) for part in parts]
            with contextlib.closing(in_order(_train, tasks, pool)) as results:
                for part, trials in zip(parts, results, strict=True):
                    for (variables, terms, _), trial in zip(part, trials, strict=True):
                        self._keep_if_no_worse(variables, terms, trial)
                    yield record.done / len(chosen)

    def _extract(self, chosen: Array, numbers: Array) -> list[tuple[Array, IsingTerms, tuple[int, int]]]:
        blocks = [chosen[number][chosen[number] != UNASSIGNED] for number in numbers]
        keys = [(len(self.record.history), number) for number in numbers.tolist()]
        terms = [block_terms(self._graph, variables, self.record.spins, self._places) for variables in blocks]
        return list(zip(blocks, terms, keys, strict=True))

    def _keep_if_no_worse(self, variables: Array, terms: IsingTerms, trial: Trial) -> None:
        """If Ctrl-C comes between these lines, a resumed run repeats the block and gets the same result."""
        record = self.record
        gain = energy_of(terms, record.spins[variables]) - energy_of(terms, trial.spins)
        if gain >= 0 or not record.spins[variables[0]]:
            record.blocks.append(Block(variables, trial.angles))
            record.spins[variables] = trial.spins
            self._energy -= gain
        record.done += 1


def _train(recipe: Recipe, restarts: int, problems: Sequence[tuple[IsingTerms, tuple[int, int]]]) -> list[Trial]:
    return [best_of(recipe, terms, key, restarts) for terms, key in problems]
