"""Observables as means over the pure states of an MPS: over every branch, or over trajectories with their error."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from quenc_tn.circuits.paulis import Observable, of_rows, pauli_rows, weights_of
from quenc_tn.circuits.program import Noise, Program
from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.mps import compiled_shots
from quenc_tn.engines.mps.branching import Branch, Interpreter, ShotSplitter
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list
from quenc_tn.engines.mps.noisy_engine import diverging_share
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.engines.mps.state import State
from quenc_tn.engines.questions import Expectations
from quenc_tn.passes.qubit_order import along_a_chain
from quenc_tn.passes.simplifying import simplified_with_noise
from quenc_tn.support.types import Array

_WHOLE = 2**60
"""So many shots that sharing them out in proportion is exact to rounding."""

_MOST_BRANCHES, _MOST_CHANNELS = 512, 4
_FIRST_TRAJECTORIES = 64
UNSEEN = 1.5
"""An outcome that none of N trajectories met may still have the chance 3 / N. This is in standard errors, of which two
make the usual bar."""


class _InProportion:
    def binomial(self, shots: int, chance: float) -> int:
        return min(int(shots * chance), shots)

    def multinomial(self, shots: int, chances: Array) -> Array:
        counts = (shots * chances).astype(np.int64)
        counts[chances.argmax()] += shots - counts.sum()
        return counts


class TrajectoryAverages:
    """`request.program` is without its final measurements."""

    def __init__(self, request: Request) -> None:
        assert isinstance(request.question, Expectations)
        self._request, self._settings = request, request.settings
        observed = {qubit for string in request.question.strings for qubit, _ in string}
        chained, qubit_at = along_a_chain(request.program, observed)
        self._chained, self._diverging = chained, diverging_share(chained)
        observables = request.question.observables
        moved = [of_rows(pauli_rows(each)[:, qubit_at], weights_of(each)) for each in observables]
        self._reader = functools.partial(_values, moved, request.settings.budget)
        self._largest_flips = np.array([_largest_flip(each) for each in observables])
        self._batches: list[compiled_shots.ShotBatch] = []

    @functools.cached_property
    def _program(self) -> Program:
        return simplified_with_noise(self._chained) if self._chained.is_noisy else self._chained

    def over_branches(self) -> Answer | None:
        """The exact mean, unless the branches are too many."""
        program = self._chained
        program = simplified_with_noise(program, fewest_outcomes=True) if program.is_noisy else program
        if sum(isinstance(step, Noise) for step in program.steps) > _MOST_CHANNELS:
            return None
        totals, bond = np.zeros(len(self._largest_flips) + 2), 1
        for seen, leaf in enumerate(self._leaves(program, _InProportion(), _WHOLE)):
            if seen == _MOST_BRANCHES:
                return None
            status = leaf.evolution.status
            row = [*self._reader(leaf.evolution.chain), math.exp(status["log_fidelity"]), status["discarded"]]
            totals += leaf.shots / _WHOLE * np.array(row)
            bond = max(bond, int(status["largest_bond"]))
        return Answer(totals[:-2], bond, min(float(totals[-2]), 1.0), float(totals[-1]))

    def until(self, target: float, rng: np.random.Generator, should_stop: Callable[[], bool] = lambda: False) -> Answer:
        """Draw until every standard error is within `target`."""
        count = _FIRST_TRAJECTORIES
        while True:
            found = self.draw(count, rng, should_stop)
            assert found.standard_errors is not None
            shortfall = found.standard_errors.max(initial=0) / target
            if shortfall <= 1 or should_stop():
                return found
            count = int(np.clip(found.trajectories * (shortfall**2 - 1), _FIRST_TRAJECTORIES, found.trajectories))

    def draw(self, count: int, rng: np.random.Generator, should_stop: Callable[[], bool] = lambda: False) -> Answer:
        """The mean over these trajectories and all earlier ones. `should_stop` is asked after each batch."""
        for batch in self._drawn(count, rng, should_stop):
            self._batches.append(batch)
            if should_stop():
                break
        readings = np.concatenate([batch.readings for batch in self._batches])
        total = len(readings)
        spread = readings.std(axis=0, ddof=1) / math.sqrt(total) if total > 1 else np.inf
        fidelity, discarded = np.sum([(each.fidelity, each.discarded) for each in self._batches], axis=0) / total
        found = Answer(readings.mean(axis=0), int(max(each.bond for each in self._batches)), fidelity, discarded)
        errors = np.hypot(spread, UNSEEN * self._largest_flips / total)
        return dataclasses.replace(found, standard_errors=errors, trajectories=total)

    def _drawn(
        self,
        count: int,
        rng: np.random.Generator,
        should_stop: Callable[[], bool],
    ) -> Iterator[compiled_shots.ShotBatch]:
        """Batches that are each a fair sample. Part of one is not, so one that is stopped midway is dropped."""
        if compiled_shots.can_compile(self._program):
            start, executor = Branch(self._zeros(), count), self._request.contraction.executor
            yield from compiled_shots.run_branches(self._program, [start], rng, executor, self._diverging, self._reader)
            return
        readings, fidelity, discarded, bond = list[Any](), 0.0, 0.0, 1
        for leaf in self._leaves(self._program, rng, count):
            if self._batches and should_stop():
                return
            status = leaf.evolution.status
            readings += [self._reader(leaf.evolution.chain)] * leaf.shots
            fidelity += leaf.shots * math.exp(status["log_fidelity"])
            discarded += leaf.shots * status["discarded"]
            bond = max(bond, status["largest_bond"])
        yield compiled_shots.ShotBatch(np.zeros((count, 0)), fidelity, discarded, bond, np.array(readings))

    def _leaves(self, program: Program, splitter: ShotSplitter, shots: int) -> Iterator[Branch]:
        return Interpreter(program, splitter, lambda *_: self._request.report(0)).leaves(self._zeros(), shots)

    def _zeros(self) -> Evolution:
        return Evolution.of_zeros(self._chained.num_qubits, self._settings)


def _values(observables: Sequence[Observable], budget: int, chain: Chain) -> Array:
    state = State(SiteTensors(as_list(chain.sites), chain.qubit_at), budget)
    return np.array([state.expectation(observable) for observable in observables])


def _largest_flip(observable: Observable) -> float:
    """What one term can change the value by."""
    return 2 * float(np.abs(weights_of(observable)[pauli_rows(observable).any(axis=1)]).max(initial=0))
