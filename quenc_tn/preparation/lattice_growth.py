"""Growing layers on a Hamiltonian's own graph, against its energy, which `pretrain`'s engines give by light cones."""

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.paulis import Observable
from quenc_tn.errors import BudgetError
from quenc_tn.preparation.blocks import BRICKWORK, STAIRCASES
from quenc_tn.preparation.goals import Candidate, Effort, Goal
from quenc_tn.preparation.ground_states import in_own_units
from quenc_tn.preparation.lattice_layers import Edge, LatticeLayers
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.optimizer_runs import Descent, OptimizerRun
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_STEPS, _LEAST_STEPS, _MEMORY, _PRODUCT_STARTS, _NUDGE = 1000, 60, 100, 4, 0.02

_JUDGED_STEPS, _SETTLED_SHARE = 75, 0.03
"""A layer has settled once so many steps add only this share to what it has gained."""

_MOST_STAIRCASE_EDGES = 40
"""On a larger lattice a cat state gains next to no energy, and a staircase's light cones are wide."""


@dataclass(frozen=True)
class LatticeStage:
    """As a checkpoint holds it. `spent` is the effort so far."""

    layout: str
    layers: int
    angles: Array
    energy: float
    spent: float


class _Settled(Exception):
    """Ends the training of a layer."""


class LatticeGrowth:
    """The layouts share the product state. Of those that may grow, the one with the fewest gates does.

    One has converged once a round of layers gains less than 1 - fidelity, in mean weights of a term.
    """

    def __init__(
        self, hamiltonian: Observable, edges: list[Edge], goal: Goal, effort: Effort, saver: Checkpoint, root: int
    ) -> None:
        self._hamiltonian, self._goal, self._effort, self._saver, self._root = hamiltonian, goal, effort, saver, root
        layouts = [BRICKWORK, STAIRCASES] if len(edges) <= _MOST_STAIRCASE_EDGES else [BRICKWORK]
        self._layers = {layout: LatticeLayers(hamiltonian, edges, layout) for layout in layouts}
        self._least_gain = goal.loss * in_own_units(hamiltonian)[2]
        self._stages: list[LatticeStage] = saver.records(LatticeStage)
        self._unfinished: list[tuple[str, int, OptimizerRun]] = []
        effort.spent = self._stages[-1].spent if self._stages else 0.0

    @property
    def has_converged(self) -> bool:
        return self._has_converged(min(self._stages, key=lambda stage: stage.energy).layout)

    def candidates(self) -> list[Candidate]:
        found = [(stage.layout, stage.layers, stage.angles, stage.energy) for stage in self._stages]
        found += [(layout, layers, run.best_angles, run.best_loss) for layout, layers, run in self._unfinished]
        return [self._candidate(*each) for each in found]

    def run(self) -> None:
        layouts = list(self._layers)
        while layouts:
            layout = min(layouts, key=lambda each: self._next_cost(each)[1])
            is_open = not self._has_converged(layout) and self._next_cost(layout)[0] <= self._goal.max_depth
            if not (is_open and self._grow(layout)):
                layouts.remove(layout)

    def _grow(self, layout: str) -> bool:
        """Add a layer, if an engine and the effort allow it."""
        layers = len(self._stages_of(layout))
        if not (function := self._function(layout, layers)):
            return False
        seconds = function._loss.seconds
        steps = int(min(_STEPS, self._effort.left / 2 / seconds)) if layers else _STEPS
        if steps < _LEAST_STEPS:
            return False
        with blas_threads_for(function._loss.blas_bond):
            for angles, known in self._starts(layout, layers, len(function._parameters)):
                run = OptimizerRun.starting(angles, known, function._loss.value(known))
                self._unfinished.append((layout, layers, run))
                after_step = functools.partial(self._after_step, run, run.best_loss, seconds)
                with contextlib.suppress(_Settled):
                    Descent(steps, None, memory=_MEMORY).finish(function, run, after_step)
        best = min((run for *_, run in self._unfinished), key=lambda run: run.best_loss)
        self._stages.append(LatticeStage(layout, layers, best.best_angles, float(best.best_loss), self._effort.spent))
        self._unfinished = []
        self._saver.save_records(self._stages, now=True)
        return True

    def _after_step(self, run: OptimizerRun, before: float, seconds: float) -> None:
        self._effort.spend(seconds)
        if len(run.history) > _JUDGED_STEPS:
            recent_gain = run.history[-1 - _JUDGED_STEPS] - run.history[-1]
            if recent_gain < _SETTLED_SHARE * (before - run.best_loss):
                raise _Settled

    def _function(self, layout: str, layers: int) -> Objective | None:
        ansatz, method = self._layers[layout].ansatz(layers), "auto" if layers else "contract"
        try:
            return Objective(ansatz, self._hamiltonian, max_memory=self._effort.budget, method=method)
        except BudgetError:
            if not layers:
                raise
            return None

    def _starts(self, layout: str, layers: int, count: int) -> list[tuple[Array, Array]]:
        """Angles to train from, each with angles that are known to be no worse than the last stage."""
        rng = np.random.default_rng([self._root, count])
        if not layers:
            spreads = np.geomspace(0.1, math.pi, _PRODUCT_STARTS)
            return [(angles, angles) for angles in spreads[:, None] * rng.normal(size=(_PRODUCT_STARTS, count))]
        known = self._layers[layout].padded(self._stages_of(layout)[-1].angles, layers)
        return [(known + rng.normal(0, _NUDGE, count), known)]

    def _stages_of(self, layout: str) -> list[LatticeStage]:
        return [stage for stage in self._stages if stage.layout == layout or not stage.layers]

    def _next_cost(self, layout: str) -> tuple[int, int]:
        return self._layers[layout].cost(len(self._stages_of(layout)))

    def _has_converged(self, layout: str) -> bool:
        energies, count = [stage.energy for stage in self._stages_of(layout)], self._layers[layout].round_length
        return len(energies) > count + 1 and energies[-1 - count] - energies[-1] <= self._least_gain

    def _candidate(self, layout: str, layers: int, angles: Array, energy: float) -> Candidate:
        def build() -> tuple[QuantumCircuit, Array]:
            return self._layers[layout].ansatz(layers), angles

        return Candidate(layout if layers else "product", *self._layers[layout].cost(layers), energy, build, True)
