"""Exact shots from a PEPS, gate by gate (Bravyi, Gosset and Liu, arXiv:2112.08499), with or without noise.

A shot holds a sample of the state so far. A gate changes no marginal off its own qubits, so drawing those anew from
the amplitudes after it, with all other bits fixed, gives a sample of the next state. A channel is a gate onto an
ancilla that nothing touches again, so its Kraus operator is drawn together with its qubits' new values.

A classical operation needs no amplitudes. The others go a stage at a time, in one sweep through the network of the
state before that stage. With no noise all shots share that network, and with noise each has its own.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import with_controls
from quenc_tn.contraction.environment_sweep import CONTRACTIONS, Sweep, plan_sweep
from quenc_tn.contraction.network import Network
from quenc_tn.contraction.path_search import Limits, Search, find_plan
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.peps.sampler_tensors import Leaf, NoisyTensors, SharedTensors, check_size
from quenc_tn.engines.peps.sampling_stages import classical_chance, stages_of
from quenc_tn.errors import BudgetError
from quenc_tn.passes.operations import Operation
from quenc_tn.support.files import cache_folder
from quenc_tn.support.random_parts import random_parts
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_SEARCH_SECONDS = 1.0
_SWEPT_ELEMENTS, _HELD_ELEMENTS = 2**21, 2**22
"""The most numbers in one sweep over a batch of shots, and in the tensors of a batch of noisy shots."""

_CHANCES_SHARE = 0.2
"""Of the room that `draw` is given, for random numbers. Its tensors and its sweep may each take the rest."""

_NOISY_OPERATION_SECONDS, _NOISY_SWEEP_FACTOR = 3e-7, 2


class _Round(NamedTuple):
    """A planned stage. The first leaves are those of the mixing operations, whose Kraus operators are in `kraus`.

    A shot whose random numbers are all below the `classical_chances` of those operations needs no sweep.
    """

    mixing: list[Operation]
    kraus: list[Array]
    leaves: list[Leaf]
    sweep: Sweep | None
    classical: list[Operation]
    classical_chances: Array

    @property
    def draws(self) -> int:
        """The random numbers that a shot needs."""
        return len(self.leaves) + sum(each.channel is not None for each in self.classical)


@dataclass
class GateByGateSampler:
    """All that a worker needs to draw shots. Times and sizes are for one shot; `held_bytes` is for its own tensors."""

    num_qubits: int
    dtype: np.dtype
    is_noisy: bool
    rounds: list[_Round] = field(default_factory=list)
    shot_seconds: float = 0.0
    held_bytes: int = 0

    @property
    def shot_bytes(self) -> int:
        swept = max((each.sweep.peak_elements for each in self.rounds if each.sweep), default=0)
        return swept * self.dtype.itemsize + self.held_bytes + self.num_qubits

    def draw(self, seed: int, shots: int, budget: int) -> tuple[Array, Array]:
        """Bits by shot and qubit, and no probabilities. The budget only sets how many go together."""
        bits, done = np.zeros((self.num_qubits, shots), np.uint8), 0
        *starts, draws = itertools.accumulate([each.draws for each in self.rounds], initial=0)
        elements = int((1 - _CHANCES_SHARE) * budget / self.dtype.itemsize)
        held = self.held_bytes // self.dtype.itemsize
        with blas_threads_for(1):
            for chances in random_parts(seed, draws, shots, _CHANCES_SHARE * budget / (8 * max(draws, 1))):
                own, done = bits[:, done : done + chances.shape[1]], done + chances.shape[1]
                for part in _batches(chances.shape[1], min(_HELD_ELEMENTS, elements), held):
                    self._run(own[:, part], np.split(chances[:, part], starts[1:]), min(_SWEPT_ELEMENTS, elements))
        return bits.T, np.zeros(0)

    def _run(self, bits: Array, chances: list[Array], elements: int) -> None:
        shots = bits.shape[1]
        own = NoisyTensors(self.num_qubits, self.dtype, shots) if self.is_noisy else None
        for stage, draws in zip(self.rounds, chances, strict=True):
            picks = np.zeros((len(stage.mixing), shots), np.intp)
            if stage.sweep and own:
                _redraw_noisy(stage, own, bits, draws, picks, elements)
            elif stage.sweep:
                for part in _batches(shots, elements, stage.sweep.peak_elements):
                    _redraw(
                        stage, [leaf.tensor for leaf in stage.leaves], bits[:, part], draws[:, part], picks[:, part]
                    )
            rest = iter(draws[len(stage.leaves) :])
            classical = [_permute(each, bits, rest) for each in stage.classical]
            if own and stage is not self.rounds[-1]:
                own.apply(stage.mixing + stage.classical, [*picks, *classical])


def _batches(shots: int, elements: int, per_shot: int) -> list[slice]:
    size = max(elements // per_shot, 1) if per_shot else shots
    return [slice(start, start + size) for start in range(0, shots, size)]


def _redraw_noisy(stage: _Round, own: NoisyTensors, bits: Array, chances: Array, picks: Array, elements: int) -> None:
    assert stage.sweep
    swept = np.flatnonzero((chances[: len(picks)] >= stage.classical_chances[:, None]).any(axis=0))
    before = bits[:, swept]
    if len(swept) < bits.shape[1]:
        picks[:] = [_permute(each, bits, iter([row])) for each, row in zip(stage.mixing, chances, strict=False)]
    for part in _batches(len(swept), elements, stage.sweep.peak_elements):
        shots = swept[part]
        drawn, tensors = picks[:, shots], [own.leaf(leaf.qubits, shots).tensor for leaf in stage.leaves]
        _redraw(stage, tensors, before[:, part], chances[:, shots], drawn)
        bits[:, shots], picks[:, shots] = before[:, part], drawn


def _redraw(stage: _Round, tensors: list[Array], bits: Array, chances: Array, picks: Array) -> None:
    """Draw new `bits` for the mixing operations, and into `picks` the Kraus operator that each shot takes."""

    def visit(number: int, environment: Array) -> Array:
        tensor, kraus = tensors[number], stage.kraus[number]
        size = kraus.shape[2]
        by_value, outcomes = tensor.reshape(len(tensor), size, -1), kraus.reshape(-1, size)
        flat = environment.reshape(len(environment), -1)
        shared = outcomes @ by_value[0] if len(tensor) == 1 else None
        amplitudes = (by_value @ flat[:, :, None])[:, :, 0] @ outcomes.T if shared is None else flat @ shared.T
        drawn = _picked(np.abs(amplitudes).astype(float) ** 2, chances[number])
        picks[number], values = np.divmod(drawn, size)
        _write_values(bits, stage.leaves[number].qubits, values)
        after = outcomes[drawn, None] @ by_value if shared is None else shared[drawn]
        return after.reshape(len(drawn), *tensor.shape[2:])

    assert stage.sweep
    values = [_read_values(bits, leaf.qubits) for leaf in stage.leaves]
    arrays = [t[0][v] if len(t) == 1 else t[np.arange(len(t)), v] for t, v in zip(tensors, values, strict=True)]
    stage.sweep.run(arrays, visit)


def _permute(operation: Operation, bits: Array, chances: Iterator[Array]) -> Array:
    """Apply a classical operation to `bits`, and give the Kraus operator that each shot takes."""
    count = len(operation.controls)
    targets = operation.qubits[count:]
    before = _read_values(bits, targets)
    if operation.channel:
        sizes = np.abs(operation.channel.kraus)
        picks = _picked((sizes**2).sum(axis=1).T[before], next(chances))
    else:
        sizes, picks = np.abs(operation.matrix)[None], np.zeros(1, np.intp)
    holds = (bits[operation.qubits[:count]] == np.array(operation.controls)[:, None]).all(axis=0)
    _write_values(bits, targets, np.where(holds, sizes.argmax(axis=1)[picks, before], before))
    return picks


def _picked(weights: Array, chances: Array) -> Array:
    totals = np.cumsum(weights, axis=1)
    return np.count_nonzero(totals[:, :-1] <= chances[:, None] * totals[:, -1:], axis=1)


def _read_values(bits: Array, qubits: list[int]) -> Array:
    """`bits` is by qubit and shot, and the first qubit is the lowest bit of a value."""
    return bits[qubits[0]] if len(qubits) == 1 else (1 << np.arange(len(qubits))) @ bits[qubits]


def _write_values(bits: Array, qubits: list[int], values: Array) -> None:
    for place, qubit in enumerate(qubits):
        bits[qubit] = values >> place & 1


def plan_sampler(
    operations: Sequence[Operation], tensors: SharedTensors | NoisyTensors, shots: int, max_seconds: float
) -> Iterator[GateByGateSampler]:
    """Evolve `tensors` from all zeros, and yield the sampler as each stage is added. A `BudgetError` ends that."""
    sampler = GateByGateSampler(tensors.graph.num_qubits, tensors.dtype, isinstance(tensors, NoisyTensors))
    stages, kind = stages_of(operations), "noisy" if sampler.is_noisy else "exact"
    for stage in stages:
        check_stop()
        leaves, plan, classical, factor = _leaves(tensors, stage.mixing), None, stage.classical, 1
        chances = np.array([classical_chance(each) for each in stage.mixing])
        swept = max(shots * (1 - chances.prod()), 1)
        if isinstance(tensors, NoisyTensors):
            sampler.shot_seconds += _NOISY_OPERATION_SECONDS * (len(stage.mixing) + len(classical))
            sampler.held_bytes, factor = tensors.shot_bytes, _NOISY_SWEEP_FACTOR
        else:
            classical = [gate for gate in classical if np.abs(gate.matrix.diagonal()).min() < 0.5]
        if leaves:
            shapes = [np.broadcast_to(0, (1, *leaf.tensor.shape[2:])) for leaf in leaves]
            network = Network.of(shapes, [leaf.edges for leaf in leaves], [])
            limits = Limits(2**200, max_seconds, int(CONTRACTIONS * swept), _SEARCH_SECONDS)
            plan = find_plan(network.shape, Search(), limits, cache_folder())
            sampler.shot_seconds += factor * CONTRACTIONS * (plan.seconds(math.ceil(swept)) / shots)
        if sampler.shot_seconds * shots > max_seconds:
            bond = max((size for leaf in leaves for size in leaf.tensor.shape[2:]), default=1)
            raise BudgetError(
                f"{kind} shots from the PEPS would take at least {sampler.shot_seconds * shots:.2g} s, at bond "
                f"{bond}, over max_seconds={max_seconds:g}"
            )
        sweep = plan_sweep(plan, range(len(stage.mixing))) if plan else None
        kraus = [_kraus_operators(each, tensors.dtype) for each in stage.mixing]
        sampler.rounds.append(_Round(stage.mixing, kraus, leaves, sweep, classical, chances))
        check_size(sampler.shot_bytes, tensors.budget)
        yield sampler
        if stage is not stages[-1]:
            tensors.apply(stage.mixing + stage.classical)


def _leaves(tensors: SharedTensors | NoisyTensors, mixing: list[Operation]) -> list[Leaf]:
    """A leaf for each operation, and then for each other qubit that a path of bonds joins to one."""
    mixed = {qubit for operation in mixing for qubit in operation.qubits}
    others = [[qubit] for qubit in tensors.graph.distances(sorted(mixed)) if qubit not in mixed]
    return [tensors.leaf(qubits) for qubits in [*(operation.qubits for operation in mixing), *others]]


def _kraus_operators(operation: Operation, dtype: np.dtype) -> Array:
    kraus = operation.channel.kraus if operation.channel else with_controls(operation.matrix, operation.controls)[None]
    return (kraus if dtype.kind == "c" else kraus.real).astype(dtype)
