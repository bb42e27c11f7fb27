"""Searches for a contraction plan, with an effort in proportion to the contraction's predicted time.

Effort is counted in predicted seconds and not read from a clock, so a seed gives one plan on any machine. Only a limit
in `seconds` reads the clock.
"""

import dataclasses
import functools
import hashlib
import math
import random
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from quenc_tn.contraction.network import Shape
from quenc_tn.contraction.plan import Plan, as_float
from quenc_tn.contraction.plan_cache import read_plan, write_plan
from quenc_tn.contraction.simplification import reduce
from quenc_tn.contraction.stopping import check_stop

from quenc_tn.contraction import path_optimizers

OPTIMIZERS = ("hyper-greedy", "partition", "opt_einsum")
OBJECTIVES = ("both", "space", "time")

_SHARE_FOR_SEARCH = 0.3
_MOST_EFFORT, _HOPELESS_EFFORT, _HOPELESS_FACTOR = 60.0, 2.0, 1e3
_GREEDY_SECONDS, _PARTITION_SECONDS, _ANNEAL_SECONDS, _SUBTREE_SECONDS = 1e-5, 5e-4, 2e-5, 2e-3
"""Predicted costs: for each tensor in a greedy trial, a partition or an annealing sweep, and for each subtree."""

_LEAST_EFFORT_TO_SAVE = 0.02


@dataclass(frozen=True)
class Search:
    """Options for finding a contraction path, given as the `search` argument of `amplitude`, `plan` and others.

    The space cost S of a path is the size of its largest intermediate tensor. Its time cost C is its number of
    multiplications.

    Args:
        optimizer: "hyper-greedy" for randomised greedy trials, "partition" for hypergraph partitioning (needs the extra
            `kahypar`), "opt_einsum" for that library's greedy search, an opt_einsum optimiser object, or a path in
            opt_einsum's format. The last three use only `min_slices` of the other options.
        objective: "space" for the least S, "time" for the least C, or "both" for the least predicted run time, which
            also counts the size of the intermediate tensors.
        costmod: how hyper-greedy weighs the size of a step's result against that of its operands. By default each trial
            draws its own.
        temperature: the randomness of hyper-greedy's choices. By default each trial draws its own.
        repeats: make this many trials, and do not refine the best. By default the search takes about 30% of the
            predicted contraction time, and refines its best path by annealing.
        seconds: stop searching after about this long.
        seed: the seed of the search.
        min_slices: split the contraction into at least this many slices where the network allows, for example to keep a
            cluster busy.
        cache: whether to reuse plans, in memory and on disk.

    Attributes:
        optimizer: the search method, or a fixed path.
        objective: the cost to minimise.
        costmod: hyper-greedy's cost weight, or None.
        temperature: hyper-greedy's randomness, or None.
        repeats: the number of trials, or None.
        seconds: the time limit of the search, or None.
        seed: the seed of the search.
        min_slices: the least number of slices.
        cache: whether plans are reused.

    Raises:
        InputError: if an option is invalid, or "partition" lacks its extra. The function that receives the `Search`
            raises it, not the constructor.

    Example:
        >>> search = qt.Search(objective="space", repeats=4, cache=False)
        >>> circuit = qt.sequential_ansatz(4, 1).assign_parameters([0.0] * 4)
        >>> round(float(abs(qt.amplitude(circuit, "0000", search=search))), 6)
        0.25
    """

    optimizer: Any = "hyper-greedy"
    objective: str = "both"
    costmod: float | None = None
    temperature: float | None = None
    repeats: int | None = None
    seconds: float | None = None
    seed: int = 0
    min_slices: int = 1
    cache: bool = True


class Limits(NamedTuple):
    """The most numbers held at once, the longest run, how many networks use the plan, and the longest search."""

    elements: int
    max_seconds: float = math.inf
    batch: int = 1
    effort: float = _MOST_EFFORT


def find_plan(shape: Shape, search: Search, limits: Limits, cache_folder: Path | None = None) -> Plan:
    if not isinstance(search.optimizer, str):
        build = path_optimizers.by_opt_einsum if callable(search.optimizer) else path_optimizers.from_path
        plan = build(shape, search.optimizer)
    elif search.optimizer == "opt_einsum":
        plan = path_optimizers.by_opt_einsum(shape, None)
    else:
        rounded = Limits(0, limits.max_seconds, 4 ** (limits.batch.bit_length() // 2), limits.effort)
        plain = dataclasses.replace(search, min_slices=1)
        plan = (_cached if search.cache else _cached.__wrapped__)(shape, plain, rounded, cache_folder)
    if plan.seconds(limits.batch) > limits.max_seconds:
        return plan
    return path_optimizers.sliced(plan, limits.elements, search.min_slices)


@functools.lru_cache(maxsize=256)
def _cached(shape: Shape, search: Search, limits: Limits, folder: Path | None) -> Plan:
    """Find a plan, or reuse one. Plans are cached unsliced, since the memory budget changes from run to run."""
    name = hashlib.sha256(repr((shape.key, search, limits)).encode()).hexdigest()
    file = folder / "plans" / f"{name}.json" if folder and search.cache else None
    if file and (plan := read_plan(file, shape)):
        return plan
    reduction = reduce(shape)
    if len(reduction.survivors) == 1:
        return Plan(shape, reduction.pairs)
    searcher = _Searcher(reduction.rest, search, limits)
    plan = reduction.completed(searcher.run())
    if file and searcher.effort > _LEAST_EFFORT_TO_SAVE:
        write_plan(file, plan)
    return plan


class _Searcher:
    """Searches in rounds of doubling effort. Each makes new trials, then anneals and reconfigures the best plan."""

    def __init__(self, shape: Shape, search: Search, limits: Limits) -> None:
        self._shape, self._search, self._limits = shape, search, limits
        self._random, self._began = random.Random(search.seed), time.monotonic()
        self.effort, self._trials = 0.0, 0
        self._best = self._new_trials(0)

    def run(self) -> Plan:
        objective, tensors = self._search.objective, len(self._shape.inputs)
        while self._search.repeats and self._trials < self._search.repeats and self._time_left() > 0:
            self._keep_best(self._new_trials(min(self.effort, self._time_left())))
        while not self._search.repeats and (share := min(self._budget() - self.effort, self.effort + 1e-3)) > 1e-3:
            share = min(share, self._time_left())
            if share <= 0:
                break
            if (sweeps := int(0.5 * share / (_ANNEAL_SECONDS * tensors))) < 10:
                self._keep_best(self._new_trials(share))
                continue
            self._keep_best(self._new_trials(0.3 * share))
            subtrees = 1 + int(0.2 * share / _SUBTREE_SECONDS)
            start = path_optimizers.annealed(self._best, objective, sweeps, self._random.getrandbits(30))
            self._keep_best(path_optimizers.reconfigured(start, objective, subtrees))
            self.effort += 0.7 * share
        return self._best

    def _new_trials(self, seconds: float) -> Plan:
        search, tensors, draw = self._search, len(self._shape.inputs), self._random
        is_partition = search.optimizer == "partition"
        each = tensors * (_PARTITION_SECONDS if is_partition else _GREEDY_SECONDS)
        trials = max(1, min(int(seconds / each), (search.repeats or 2**60) - self._trials))
        self.effort, self._trials = self.effort + trials * each, self._trials + trials
        if is_partition:
            draws = [(draw.choice([2, 2, 3, 4]), draw.uniform(0.01, 0.9), draw.getrandbits(30)) for _ in range(trials)]
            return min((path_optimizers.partitioned(self._shape, *drawn) for drawn in draws), key=self._score)
        # cotengrust picks among its trials by C alone, so the objective picks among groups of them.
        groups = min(trials, 1 + trials // 16 if search.objective == "both" else 64, 64)
        options = search.costmod, search.temperature
        counts = [(trials + group) // groups for group in range(groups)]
        return min(
            (path_optimizers.greedy(self._shape, n, *options, draw.getrandbits(30)) for n in counts), key=self._score
        )

    def _keep_best(self, plan: Plan) -> None:
        check_stop()
        self._best = min(self._best, plan, key=self._score)

    def _score(self, plan: Plan) -> tuple[float, float]:
        seconds = plan.seconds(self._limits.batch)
        by_objective = {"space": as_float(plan.space_cost), "time": as_float(plan.time_cost), "both": seconds}
        return by_objective[self._search.objective], seconds

    def _budget(self) -> float:
        """The effort to spend in all: a fraction of the time that a better order could save."""
        batch, most = self._limits.batch, self._search.seconds or self._limits.effort
        seconds = self._best.seconds(batch) - self._best.seconds(0)
        if seconds > _HOPELESS_FACTOR * self._limits.max_seconds:
            return self._search.seconds or min(_HOPELESS_EFFORT, most)
        return min(_SHARE_FOR_SEARCH * seconds, most)

    def _time_left(self) -> float:
        return self._search.seconds - (time.monotonic() - self._began) if self._search.seconds else math.inf
