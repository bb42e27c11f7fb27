"""Growing layers on a Hamiltonian's own graph, against its energy, which `pretrain`'s engines give by light cones."""

import contextlib
import functools
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.paulis import Observable, Y, pauli_rows
from quenc_tn.errors import BudgetError
from quenc_tn.preparation.blocks import BRICKWORK, STAIRCASES
from quenc_tn.preparation.goals import Candidate, Effort, Goal
from quenc_tn.preparation.ground_states import in_own_units
from quenc_tn.preparation.lattice_layers import Edge, LatticeLayers
from quenc_tn.preparation.mean_field import best_product
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.optimizer_runs import Descent, OptimizerRun
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_STEPS, _LEAST_STEPS, _MEMORY, _NUDGE, _REAL_LOSS = 1000, 60, 100, 0.02, 1e-3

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
        self._least_gain = goal.loss * in_own_units(hamiltonian)[2]
        (self._spins, energy), is_real = best_product(hamiltonian, is_real=False), False
        if not (((pauli_rows(hamiltonian) & Y) == Y).sum(axis=1) % 2).any():
            spins, real_energy = best_product(hamiltonian, is_real=True)
            if is_real := real_energy <= energy + _REAL_LOSS * abs(energy):  # a real Hamiltonian may order along Y
                self._spins = spins
        self._layers = {layout: LatticeLayers(hamiltonian, edges, layout, is_real=is_real) for layout in layouts}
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
        known = self._known_angles(layout, layers)
        nudge = np.random.default_rng([self._root, len(known)]).normal(0, _NUDGE, len(known))
        with blas_threads_for(function._loss.blas_bond), contextlib.suppress(_Settled):
            run = OptimizerRun.starting(known + nudge, known, function._loss.value(known))
            self._unfinished = [(layout, layers, run)]
            after_step = functools.partial(self._after_step, run, run.best_loss, seconds)
            Descent(steps, None, memory=_MEMORY).finish(function, run, after_step)
        self._stages.append(LatticeStage(layout, layers, run.best_angles, float(run.best_loss), self._effort.spent))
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
            function = Objective(ansatz, self._hamiltonian, max_memory=self._effort.budget, method=method)
            return None if function.method == "peps" else function  # a stage's energy is taken as exact
        except BudgetError:
            if not layers:
                raise
            return None

    def _known_angles(self, layout: str, layers: int) -> Array:
        """For the last stage's state, or for the best product state."""
        own = self._layers[layout]
        return own.padded(self._stages_of(layout)[-1].angles, layers) if layers else own.product_angles(self._spins)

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
