"""Growing circuits of blocks on a chain, a layer at a time, until one has the fidelity that was asked for.

A brickwork is usually the shallowest, and staircases have the fewest gates. But only a staircase carries a correlation
along the whole chain. So the likelier layout goes first, until it meets the goal or its gains show that it will not.
The other is then grown for as long as it may do better.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quenc_tn.preparation.blocks import BRICKWORK, STAIRCASES, Blocks, paired, staircase_of
from quenc_tn.preparation.environments import Overlap
from quenc_tn.preparation.fitting import nudged, trained, without_weakest
from quenc_tn.preparation.goals import Candidate, Effort, Goal
from quenc_tn.preparation.targets import ChainTarget
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.types import Array

_ROUND_STEPS, _USUAL_ROUNDS, _LAST_ROUNDS, _MOST_ROUNDS = 100, 4, 12, 40
"""L-BFGS starts afresh in each round. The deepest layer that is allowed gets more, and so does one near the goal."""

_LEAST_GAIN, _STALLED_GAIN, _IDLE_SHARE = 1e-3, 1e-2, 1e-4
"""Shares of the loss: that a round must gain; that the last three layers must; and that idle blocks may cost."""

_TRUNCATION_SHARE = 0.02
"""Of the loss, that the target may lose while it is trained for."""

_NUDGE, _JUDGED_LAYERS, _MOST_FORESEEN, _THINNING_TRIES = 0.02, 4, 64, 8

_RESTARTS, _KICK, _RESTART_CAUTION = 3, 0.4, 20
"""A layer that gains nothing starts again from far away, if the effort would pay for that so many times."""


@dataclass(frozen=True)
class Stage:
    """As a checkpoint holds it. One that `grows` is the start of its layout's next. `spent` is the effort so far."""

    layout: str
    bonds: Array
    matrices: Array
    is_local: Array
    loss: float
    grows: bool
    spent: float

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.bonds, self.matrices, self.is_local)


class ChainGrowth:
    """`given` has circuits that are known beforehand, and only have to be beaten."""

    def __init__(
        self, target: ChainTarget, goal: Goal, effort: Effort, saver: Checkpoint, root: int, given: list[Candidate]
    ) -> None:
        self._given = [each for each in given if each.depth <= goal.max_depth]
        self._target, self._goal, self._effort, self._saver, self._root = target, goal, effort, saver, root
        self._stages: list[Stage] = saver.records(Stage)
        self._unfinished: list[Stage] = []
        effort.spent = self._stages[-1].spent if self._stages else 0.0

    def candidates(self) -> list[Candidate]:
        stages = [stage for stage in self._stages + self._unfinished if self._is_allowed(stage.blocks)]
        return [*self._given, *map(self._candidate, stages)]

    def run(self) -> None:
        if not self._stages:
            self._begin()
        layouts = [BRICKWORK, STAIRCASES][:: 1 if self._goal.minimize == "depth" else -1]
        for layout in layouts:
            while self._may_win(layout) and self._is_promising(layout) and self._grow(layout):
                pass
        for layout in sorted(filter(self._is_open, layouts), key=self._last_loss):
            while not self._best() and not self._has_stalled(layout) and self._grow(layout):
                pass

    def _begin(self) -> None:
        """With the best product state, so that there is always a result."""
        product = staircase_of(self._target.truncated(1))
        product = without_weakest(product, Overlap(product.bonds.tolist(), self._target.truncated(1)), math.inf)
        self._unfinished = [self._stage("product", product, grows=False)]
        self._finish("product", self._trained("product", product, _USUAL_ROUNDS), grows=False)

    def _grow(self, layout: str) -> bool:
        """Add a layer, if the depth and the effort allow it."""
        known = self._grown_stages(layout)
        blocks = known[-1].blocks.grown(layout) if known else self._first(layout)
        if not self._is_allowed(blocks) or not self._is_affordable([blocks], self._last_loss(layout)):
            return False
        rng = np.random.default_rng([self._root, len(self._stages)])
        if known:
            blocks = nudged(blocks, _NUDGE * math.sqrt(min(known[-1].loss, 1) / len(blocks.bonds)), rng)
        rounds = _USUAL_ROUNDS if self._is_allowed(blocks.grown(layout)) else _LAST_ROUNDS
        blocks = self._trained(layout, blocks, rounds)
        for _ in range(_RESTARTS if known else 0):
            loss = self._loss(blocks)
            if loss <= max(self._goal.loss, (1 - _STALLED_GAIN) * known[-1].loss):
                break
            if not self._is_affordable([blocks] * _RESTART_CAUTION, loss):
                break
            blocks = min(blocks, self._trained(layout, nudged(blocks, _KICK, rng), rounds), key=self._loss)
        self._finish(layout, blocks, grows=True)
        return True

    def _first(self, layout: str) -> Blocks:
        if layout == STAIRCASES:
            return staircase_of(self._target.truncated(2))
        sites = self._target.sites
        return min((paired(sites, first) for first in range(min(len(sites) - 1, 2))), key=self._loss)

    def _finish(self, layout: str, blocks: Blocks, *, grows: bool) -> None:
        stage = self._stage(layout, blocks, grows)
        self._unfinished = [stage]
        thinned = self._stage(layout, self._thinned(layout, blocks, stage.loss), grows=False)
        self._stages, self._unfinished = [*self._stages, stage, thinned], []
        self._saver.save_records(self._stages, now=True)

    def _trained(self, layout: str, blocks: Blocks, rounds: int, most_rounds: int = _MOST_ROUNDS) -> Blocks:
        loss = self._loss(blocks)
        for done in range(1, most_rounds + 1):
            if loss <= self._goal.loss or not self._is_affordable([blocks], loss, 1):
                break
            overlap = self._overlap(blocks, loss)
            better = trained(blocks, overlap, _ROUND_STEPS, functools.partial(self._effort.spend, overlap.seconds))
            stage = self._stage(layout, better, grows=False)
            if not (gain := loss - stage.loss) > 0:
                break
            blocks, loss, self._unfinished = better, stage.loss, [*self._unfinished[:1], stage]
            is_near = loss - self._goal.loss < gain * (most_rounds - done) / 3
            if not is_near and (done >= rounds or gain < _LEAST_GAIN * loss):
                break
        return blocks

    def _thinned(self, layout: str, blocks: Blocks, loss: float) -> Blocks:
        """Without the blocks that do nothing. Past the goal, without as many as it can spare, with more training."""
        if loss > self._goal.loss:
            return without_weakest(blocks, self._overlap(blocks, loss), _IDLE_SHARE * min(loss, 1))
        share = 1.0
        for _ in range(_THINNING_TRIES):
            thinner = without_weakest(blocks, self._overlap(blocks, loss), self._goal.loss * (1 + share / 4) - loss)
            if np.array_equal(thinner.is_local, blocks.is_local):
                break
            thinner = self._trained(layout, thinner, 1, _USUAL_ROUNDS)
            if (thinner_loss := self._loss(thinner)) <= self._goal.loss:
                blocks, loss = thinner, thinner_loss
                self._unfinished = [self._stage(layout, blocks, grows=False)]
            else:
                share = share / 4 if share > 0.1 else 0
        return blocks

    def _overlap(self, blocks: Blocks, loss: float) -> Overlap:
        return Overlap(blocks.bonds.tolist(), self._target.within(_TRUNCATION_SHARE * min(loss, 1)))

    def _loss(self, blocks: Blocks) -> float:
        return -2 * Overlap(blocks.bonds.tolist(), self._target.sites).logarithm(blocks.matrices).real

    def _stage(self, layout: str, blocks: Blocks, grows: bool) -> Stage:
        loss = max(self._loss(blocks), 0)
        return Stage(layout, blocks.bonds, blocks.matrices, blocks.is_local, loss, grows, self._effort.spent)

    def _candidate(self, stage: Stage) -> Candidate:
        build = functools.partial(self._target.ansatz_of, stage.blocks)
        cost = stage.blocks.cost()
        return Candidate(stage.layout, cost["depth"], cost["gates"], stage.loss, build)

    def _grown_stages(self, layout: str) -> list[Stage]:
        return [stage for stage in self._stages if stage.grows and stage.layout == layout]

    def _last_loss(self, layout: str) -> float:
        return (self._grown_stages(layout) or self._stages)[-1].loss

    def _best(self) -> Candidate | None:
        enough = [each for each in self.candidates() if each.loss <= self._goal.loss]
        return min(enough, key=lambda each: each.cost(self._goal.minimize), default=None)

    def _is_allowed(self, blocks: Blocks) -> bool:
        return blocks.cost()["depth"] <= self._goal.max_depth

    def _is_open(self, layout: str) -> bool:
        known = self._grown_stages(layout)
        return bool(known) and self._is_allowed(known[-1].blocks.grown(layout))

    def _is_affordable(self, layers: Sequence[Blocks], loss: float, rounds: int = _USUAL_ROUNDS) -> bool:
        overlaps = [self._overlap(blocks, loss) for blocks in layers]
        seconds = rounds * _ROUND_STEPS * sum(overlap.seconds for overlap in overlaps)
        return seconds <= self._effort.left and max(overlap.nbytes for overlap in overlaps) <= self._effort.budget

    def _may_win(self, layout: str) -> bool:
        """Whether its last circuit misses the goal, and is cheaper than any that meets it."""
        own, best = [each for each in self.candidates() if each.layout == layout], self._best()
        if not best or not own:
            return not best or best.gates > 0
        minimize = self._goal.minimize
        return own[-1].loss > self._goal.loss and own[-1].cost(minimize) < best.cost(minimize)

    def _has_stalled(self, layout: str) -> bool:
        losses = [stage.loss for stage in self._grown_stages(layout)]
        return len(losses) >= _JUDGED_LAYERS and losses[-1] > (1 - _STALLED_GAIN) * losses[-_JUDGED_LAYERS]

    def _is_promising(self, layout: str) -> bool:
        """Whether the goal is in reach, if each further layer takes the share off the loss that the last two did."""
        known = self._grown_stages(layout)
        if len(known) < _JUDGED_LAYERS:
            return True
        rate = math.log(known[-3].loss / known[-1].loss) / 2
        needed = math.log(known[-1].loss / self._goal.loss)
        if needed > _MOST_FORESEEN * rate:
            return False
        layers = [known[-1].blocks.grown(layout)]
        while len(layers) * rate < needed:
            layers.append(layers[-1].grown(layout))
        return self._is_allowed(layers[-1]) and self._is_affordable(layers, known[-1].loss)
