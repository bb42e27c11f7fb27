"""Trains the many small circuits of the block sweeps and the penalty search."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from quenc_tn.problems.pair_constraints import Substitution
from quenc_tn.problems.quadratic import Ising
from quenc_tn.quenc.cost import Cost, Simulation
from quenc_tn.quenc.encoding import Encoding, qubits_for
from quenc_tn.quenc.hyperparameters import (
    Schedule,
    kernel_step_seconds,
    small_layers,
    small_rate,
    small_steps,
    step_seconds,
)
from quenc_tn.quenc.restarts import advance, first_run
from quenc_tn.quenc.statevector import DenseAnsatz
from quenc_tn.quenc.training_kernel import IsingTerms, descend, energy_of
from quenc_tn.support.types import Array

_TRIAL_SECONDS, _PAUSE_SECONDS = 1e-4, 0.2


class Trial(NamedTuple):
    """One training's result: the angles, by row of rotations and qubit, and the spins that they decode to."""

    angles: Array
    spins: Array


@dataclass(frozen=True)
class Recipe:
    """The training settings for each circuit. A setting that is None is chosen from the circuit's size.

    Its `repr` is part of a checkpoint's fingerprint, so renaming it or a field would invalidate saved checkpoints.
    """

    ansatz: str
    layers: int | None
    cost: str
    optimizer: str
    steps: int | None
    learning_rate: float | None
    shots: int | None
    seed: int

    def seconds(self, count: int) -> float:
        """The predicted time to train on `count` variables. It is not measured, so defaults agree on every machine."""
        encoding, schedule, _, _ = _plan(self, count)
        if self.shots is not None:
            return _TRIAL_SECONDS + schedule.steps * step_seconds(encoding.num_qubits, encoding.num_angles, self.shots)
        return _TRIAL_SECONDS + schedule.steps * kernel_step_seconds(encoding.num_qubits, encoding.num_angles)

    def train(self, terms: IsingTerms, key: tuple[int, ...]) -> Trial:
        """Train one circuit. `key` is joined to the seed, so that each trial has random numbers of its own."""
        encoding, schedule, _, _ = _plan(self, len(terms.fields))
        rng = np.random.default_rng([self.seed, *key])
        if self.shots is None:
            angles = self._by_kernel(terms, rng)
        else:
            simulation, own = (
                Simulation(encoding, Cost(as_ising(terms))),
                replace(schedule, seed=int(rng.integers(2**62))),
            )
            angles = advance(simulation, own, 0, first_run(simulation, own, 0), own.steps, -math.inf).best_angles
        angles = angles.reshape(-1, encoding.num_qubits)
        return Trial(angles, 2.0 * decoded(self.ansatz, len(terms.fields), angles) - 1)

    def _by_kernel(self, terms: IsingTerms, rng: np.random.Generator) -> Array:
        encoding, schedule, softnesses, rates = _plan(self, len(terms.fields))
        ansatz, scale = _dense(self.ansatz, encoding.num_qubits), math.hypot(*terms.fields, *terms.weights * 2**0.5)
        scaled = terms._replace(fields=terms.fields / (scale or 1), weights=terms.weights / (scale or 1))
        angles = rng.uniform(0, 2 * np.pi, encoding.num_angles).reshape(-1, encoding.num_qubits)
        memory, lowest = np.array([0 * angles, 0 * angles, angles]), math.inf
        stride = math.ceil(_PAUSE_SECONDS / kernel_step_seconds(encoding.num_qubits, encoding.num_angles))
        for done in range(0, schedule.steps, stride):
            steps = softnesses[done : done + stride], rates[done : done + stride], done
            lowest = descend(
                scaled, ansatz.layout, ansatz.buffers(4), angles, memory, *steps, self.optimizer == "adam", lowest
            )
        return memory[2].copy()


def best_of(recipe: Recipe, terms: IsingTerms, key: tuple[int, ...], restarts: int) -> Trial:
    trials = [recipe.train(terms, (*key, number)) for number in range(restarts)]
    return min(trials, key=lambda trial: energy_of(terms, trial.spins))


@functools.lru_cache(maxsize=16)
def _plan(recipe: Recipe, count: int) -> tuple[Encoding, Schedule, Array, Array]:
    """The encoding and schedule for `count` variables, with the softness and the learning rate of each step."""
    layers = recipe.layers or small_layers(count, recipe.ansatz)
    encoding = plain_encoding(recipe.ansatz, count, layers)
    steps = small_steps(count) if recipe.steps is None else recipe.steps
    rate = recipe.learning_rate or small_rate(layers, recipe.optimizer)
    schedule = Schedule(recipe.cost, recipe.optimizer, steps, rate, recipe.shots, recipe.seed, None)
    softnesses = np.array([schedule.softness(step, encoding) for step in range(steps)])
    return encoding, schedule, softnesses, np.array([schedule.rate(step) for step in range(steps)])


def plain_encoding(ansatz: str, count: int, layers: int) -> Encoding:
    identity = Substitution(np.arange(count), np.zeros(count, np.int8), np.zeros((0, 2), np.int64))
    return Encoding(identity, ansatz, layers, None)


def layers_of(ansatz: str, angles: Array) -> int:
    return len(angles) // (2 if ansatz == "simultaneous" else 1)


@functools.lru_cache(maxsize=16)
def _dense(ansatz: str, num_qubits: int) -> DenseAnsatz:
    return DenseAnsatz(ansatz, num_qubits, np.full(2**num_qubits, 2 ** (-num_qubits / 2)))


def decoded(ansatz: str, count: int, angles: Array) -> Array:
    zeros, ones = (_dense(ansatz, qubits_for(count)).state(angles.ravel()) ** 2).sum(axis=0).reshape(2, -1)
    return (ones > zeros)[:count].astype(np.int8)


def as_terms(ising: Ising) -> IsingTerms:
    upper = sparse.coo_array(sparse.triu(ising.J))
    return IsingTerms(ising.h, upper.row.astype(np.int64), upper.col.astype(np.int64), 2 * upper.data)


def as_ising(terms: IsingTerms, offset: float = 0, names: list[object] | None = None) -> Ising:
    couplings = sparse.coo_array((terms.weights, (terms.firsts, terms.seconds)), (len(terms.fields),) * 2)
    return Ising(terms.fields, couplings, offset, names)
