"""Training a chain or device ansatz one depth at a time, so that a deeper one never ends worse than a shallower one.

A first layer with zero angles leaves these circuits' starting state alone. So each depth starts from the result of the
last, and does just what a call for that depth would do. The shallowest starts from product and paired states.
"""

import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable

import numpy as np
import rustworkx

from quenc_tn.circuits.ansatz import device
from quenc_tn.circuits.ansatz.recognition import Family, edges_of
from quenc_tn.pretraining.objectives import Objective
from quenc_tn.pretraining.optimizer_runs import NUDGE, SPREAD, Descent, OptimizerRun
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.types import Array

_QUARTER_TURNS = np.array([0, 1, -1, 2]) * math.pi / 2
_PATTERN_ANGLES, _TRIED_PATTERNS = 4, 3
_TRIAL_STEPS = 100
"""Each start gets so many before the best goes on. With fewer, a random start could not show that it is the better."""

_DOUBLED_FROM = 10
"""From this depth on it doubles, so that all depths together cost a few times the last."""


def depths_of(family: Family) -> list[int]:
    depths, unit = [family.fewest_layers], max(family.fewest_layers, 1)
    while depths[-1] < family.layers:
        stride = unit if depths[-1] < _DOUBLED_FROM else depths[-1]
        depths.append(min(depths[-1] + stride, family.layers))
    return depths


def with_zeros_in_front(angles: Array, count: int) -> Array:
    return np.append(np.zeros(count - len(angles)), angles)


class LayerGrowth:
    """`fallback` is a start at the full depth, for a stop that comes before any other."""

    def __init__(
        self, family: Family, function_at: Callable[[int], Objective], fallback: OptimizerRun, root: int
    ) -> None:
        self._family, self._function_at, self._trials, self._root = family, function_at, [fallback], root

    @property
    def run(self) -> OptimizerRun:
        """The best so far, at its own depth."""
        return min(self._trials, key=lambda run: run.best_loss)

    def add_layers(
        self, descent: Descent, saver: Checkpoint, report: Callable[[int, OptimizerRun], None]
    ) -> OptimizerRun:
        """Train each depth below the full one, and return the run that is to be finished there."""
        last = next(iter(saver.records(OptimizerRun)), None)
        self._trials += [last] if last else []
        brief = dataclasses.replace(descent, steps=min(_TRIAL_STEPS, descent.steps), kick_seed=None)
        for number, depth in enumerate(depths_of(self._family)):
            if last and self._family.with_layers(depth).num_parameters <= len(last.angles):
                continue
            function = self._function_at(depth)
            self._trials = self._starts(function, last, descent.deadline)
            for trial in self._trials:
                brief.finish(function, trial, functools.partial(report, number, trial))
            last = self.run
            last.stop = ""
            if depth < self._family.layers:
                descent.finish(function, last, functools.partial(report, number, last))
                saver.save_records([last], now=True)
        return self.run

    def _starts(self, function: Objective, last: OptimizerRun | None, deadline: float) -> list[OptimizerRun]:
        """Small random angles are always one, since a deep circuit may get past a local minimum of the shallow ones."""
        count = len(function._parameters)
        noise = np.random.default_rng([self._root, count]).normal(size=count)
        points = [] if last else _best_patterns(function, _angle_classes(self._family), NUDGE * noise, deadline)
        runs = [OptimizerRun.starting(each, each, function._loss.value(each)) for each in [*points, SPREAD * noise]]
        if last:
            known = with_zeros_in_front(last.best_angles, count)
            runs.insert(0, OptimizerRun.starting(known + NUDGE * noise, known, function._loss.value(known)))
        return runs


def _best_patterns(function: Objective, classes: Array, nudge: Array, deadline: float) -> list[Array]:
    """Quarter turns, the same within each class. Among them are the polarised, the Néel and the dimer states."""
    by_loss: dict[str, Array] = {}
    for turns in itertools.product(_QUARTER_TURNS, repeat=classes.max() + 1):
        angles = np.array(turns)[classes]
        with np.errstate(all="ignore"):  # its overlap with a target may be zero
            if math.isfinite(loss := function._loss.value(angles)):
                by_loss.setdefault(f"{loss:.9g}", angles)
        if time.monotonic() > deadline:
            break
    return [by_loss[loss] + nudge for loss in sorted(by_loss, key=float)[:_TRIED_PATTERNS]]


def _angle_classes(family: Family) -> Array:
    """For each angle of the shallowest circuit: its sublattice, or on a chain its row and its place in a unit cell."""
    if family.name == device.NAME:
        edges, graph = edges_of(family.with_layers(1)), rustworkx.PyGraph()
        graph.extend_from_edge_list(edges)
        sides = rustworkx.two_color(graph) or {}
        return np.array([sides.get(qubit, 0) for qubit in np.unique(edges).tolist()])
    circuit = family.with_layers(family.fewest_layers)
    rows, qubits = np.divmod(np.arange(circuit.num_parameters), circuit.num_qubits)
    period = min(_PATTERN_ANGLES // (rows.max() + 1), circuit.num_qubits)
    return rows * period + qubits % period
