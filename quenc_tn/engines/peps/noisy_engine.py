"""Noisy shots on the circuit's own graph, gate by gate as in `peps.exact_shots`, with tensors of its own for each shot.

A channel is a gate onto an ancilla that nothing touches again. So its outcome is drawn with its qubit's new value, from
the amplitudes with all other bits fixed. Nothing is cut: each gate multiplies its edge's bond by its rank.
"""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.contraction.environment_sweep import CONTRACTIONS, Sweep, plan_sweep
from quenc_tn.contraction.network import Shape
from quenc_tn.contraction.path_search import Limits, Search, find_plan
from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.networks.transfer_matrices import obstacle, parts_seen
from quenc_tn.engines.peps.evolution import MOST_NEIGHBOURS
from quenc_tn.engines.peps.graph import edge_of
from quenc_tn.engines.peps.noisy_tensors import Move, Pair, PauliError, Single, moves_of
from quenc_tn.engines.peps.shot_batches import draw_exact
from quenc_tn.engines.questions import Question, Shots
from quenc_tn.engines.readout import packed_as_clbits, sources_of
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.files import cache_folder
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_CALL_SECONDS, _STEP_SECONDS, _SEARCH_SECONDS = 0.2, 1e-4, 1.0
_MOVE_SHOT_SECONDS, _COMPLEX_FACTOR = 3e-7, 2
_BATCH_ELEMENTS = 2**22


class _Stage(NamedTuple):
    """Moves that need no amplitudes; then one sweep over `qubits`, the first of which get the `mixing` moves."""

    classical: list[Move]
    mixing: list[Single]
    qubits: list[int]
    sweep: Sweep | None


@dataclasses.dataclass
class NoisyShots:
    """All that a worker needs. `neighbours` gives the order of each tensor's bonds."""

    neighbours: list[list[int]]
    dtype: Any
    stages: list[_Stage] = dataclasses.field(default_factory=list)
    shot_seconds: float = 0.0
    shot_bytes: int = 1

    def draw(self, seed: int, shots: int, budget: int) -> tuple[Array, Array]:
        """The size of a batch is not the budget's to choose, since it changes what is drawn."""
        rng, size = np.random.default_rng(seed), max(_BATCH_ELEMENTS * self.dtype.itemsize // self.shot_bytes, 1)
        with blas_threads_for(1):
            parts = [_Batch(self, min(size, shots - start), rng).run() for start in range(0, shots, size)]
        return np.concatenate(parts), np.zeros(0)


class _Batch:
    """A tensor has the legs (shot, value, bonds)."""

    def __init__(self, sampler: NoisyShots, shots: int, rng: np.random.Generator) -> None:
        self._sampler, self._rng, self._shots = sampler, rng, np.arange(shots)
        zeros = np.tile(np.array([1, 0], sampler.dtype), (shots, 1))
        self._tensors = [zeros.reshape(shots, 2, *[1] * len(each)).copy() for each in sampler.neighbours]
        self._bits = np.zeros((len(sampler.neighbours), shots), np.uint8)

    def run(self) -> Array:
        for stage in self._sampler.stages:
            for move in stage.classical:
                if isinstance(move, Single):
                    self._pass(move, np.eye(2)[self._bits[move.qubits[0]]])
                elif isinstance(move, Pair):
                    self._join(move)
                else:
                    self._strike(move)
            if stage.sweep:
                stage.sweep.run([self._leaf(qubit) for qubit in stage.qubits], functools.partial(self._visit, stage))
        return self._bits.T

    def _leaf(self, qubit: int) -> Array:
        chosen = self._tensors[qubit][self._shots, self._bits[qubit]]
        return chosen.reshape(len(chosen), *[size for size in chosen.shape[1:] if size > 1])

    def _visit(self, stage: _Stage, number: int, environment: Array) -> Array:
        tensor = self._tensors[stage.qubits[number]]
        amplitudes = tensor.reshape(len(tensor), 2, -1) @ environment.reshape(len(environment), -1, 1)
        self._pass(stage.mixing[number], amplitudes[:, :, 0])
        return self._leaf(stage.qubits[number])

    def _pass(self, move: Single, amplitudes: Array) -> None:
        picks = self._picks(np.abs(amplitudes @ move.kraus.reshape(-1, 2).T) ** 2)
        self._bits[move.qubits[0]] = picks & 1
        scaled = move.kraus / np.linalg.norm(move.kraus, 2, axis=(1, 2), keepdims=True)
        self._multiply(move.qubits[0], scaled, picks >> 1)

    def _strike(self, move: PauliError) -> None:
        picks = self._picks(move.chances[None])
        for operand, qubit in enumerate(move.qubits):
            paulis = picks >> 2 * operand & 3
            self._bits[qubit] ^= (paulis & 1).astype(np.uint8)
            self._multiply(qubit, PAULIS, paulis)

    def _picks(self, weights: Array) -> Array:
        totals = np.cumsum(weights, axis=1)
        return np.count_nonzero(totals[:, :-1] <= self._rng.random((len(self._shots), 1)) * totals[:, -1:], axis=1)

    def _multiply(self, qubit: int, matrices: Array, picks: Array) -> None:
        tensor = self._tensors[qubit]
        chosen = matrices.astype(tensor.dtype)[picks]
        self._tensors[qubit] = (chosen @ tensor.reshape(len(tensor), 2, -1)).reshape(tensor.shape)

    def _join(self, move: Pair) -> None:
        first, second = move.qubits
        images = move.images[self._bits[first] + 2 * self._bits[second]]
        self._bits[first], self._bits[second] = images & 1, images >> 1
        for qubit, other, half in zip(move.qubits, move.qubits[::-1], move.halves, strict=True):
            tensor, axis = self._tensors[qubit], 2 + self._sampler.neighbours[qubit].index(other)
            grown = half.reshape(-1, 2).astype(tensor.dtype) @ tensor.reshape(len(tensor), 2, -1)
            grown = np.moveaxis(grown.reshape(len(tensor), len(half), *tensor.shape[1:]), 1, axis)
            self._tensors[qubit] = grown.reshape(*tensor.shape[:axis], -1, *tensor.shape[axis + 1 :])


def _staged(moves: Sequence[Move]) -> list[tuple[list[Move], list[Single]]]:
    levels, stages = defaultdict[int, int](int), defaultdict[int, tuple[list[Move], list[Single]]](lambda: ([], []))
    for move in moves:
        level = max(levels[qubit] for qubit in move.qubits)
        if isinstance(move, Single) and move.mixes:
            stages[level][1].append(move)
            level += 1
        else:
            stages[level][0].append(move)
        levels.update(dict.fromkeys(move.qubits, level))
    return [stages[level] for level in sorted(stages)]


def _neighbours(moves: Sequence[Move], num_qubits: int) -> list[list[int]]:
    neighbours: list[set[int]] = [set() for _ in range(num_qubits)]
    for first, second in [move.qubits for move in moves if isinstance(move, Pair)]:
        neighbours[first].add(second)
        neighbours[second].add(first)
    if max(map(len, neighbours)) > MOST_NEIGHBOURS:
        raise BudgetError("the circuit's graph is too dense for the PEPS")
    return [sorted(each) for each in neighbours]


def prepare(request: Request, shots: int) -> Iterator[NoisyShots]:
    """Yield the sampler as each stage is added. A `BudgetError` ends that."""
    program, limits = request.program, request.contraction
    moves = moves_of(parts_seen(program, sources_of(program).values(), for_shots=True), program.gates)
    sampler = NoisyShots(_neighbours(moves, program.num_qubits), request.settings.dtype(is_real=False))
    bonds = defaultdict[tuple[int, int], int](lambda: 1)
    yield sampler
    for classical, mixing in _staged(moves):
        for move in classical:
            if isinstance(move, Pair):
                bonds[edge_of(*move.qubits)] *= len(move.halves[0])
        edges = [[edge_of(qubit, other) for other in own] for qubit, own in enumerate(sampler.neighbours)]
        legs = [[edge for edge in own if bonds[edge] > 1] for own in edges]
        held = 4 * sum(math.prod(bonds[edge] for edge in own) for own in legs)
        _charge(sampler, request, shots, _MOVE_SHOT_SECONDS * (len(classical) + len(mixing)), held)
        qubits, sweep = [move.qubits[0] for move in mixing], None
        if mixing:
            qubits += sorted({qubit for qubit, own in enumerate(legs) if own}.difference(qubits))
            numbers = {edge: number for number, edge in enumerate(edge for edge in bonds if bonds[edge] > 1)}
            inputs = tuple(tuple(numbers[edge] for edge in legs[qubit]) for qubit in qubits)
            search = Limits(2**200, limits.max_seconds, int(CONTRACTIONS * shots), _SEARCH_SECONDS)
            plan = find_plan(
                Shape(inputs, (), tuple(map(bonds.__getitem__, numbers))), Search(), search, cache_folder()
            )
            sweep = plan_sweep(plan, range(len(mixing)))
            seconds = _COMPLEX_FACTOR * CONTRACTIONS * plan.seconds(shots) / shots
            _charge(sampler, request, shots, seconds, held + sweep.peak_elements)
        sampler.stages.append(_Stage(classical, mixing, qubits, sweep))
        yield sampler


def _charge(sampler: NoisyShots, request: Request, shots: int, seconds: float, elements: int) -> None:
    sampler.shot_seconds += seconds
    sampler.shot_bytes = max(sampler.shot_bytes, elements * sampler.dtype.itemsize)
    if 2 * sampler.shot_bytes > request.settings.budget:
        raise BudgetError("the tensors for noisy shots from the PEPS are too large for memory")
    if sampler.shot_seconds * shots > request.contraction.max_seconds:
        raise BudgetError(
            f"noisy shots from the PEPS would take at least {sampler.shot_seconds * shots:.2g} s, over "
            f"max_seconds={request.contraction.max_seconds:g}; take fewer, or raise that limit"
        )


class NoisyPepsEngine:
    name, title = "peps", "the PEPS with noise"

    def options(self, kind: type[Question]) -> set[str] | None:
        return {"executor"} if kind is Shots else None

    def declines(self, request: Request) -> str | None:
        found = obstacle(request.program, for_shots=True)
        return found and f"the circuit has {found}"

    def offers(self, request: Request) -> Iterator[Offer]:
        assert isinstance(request.question, Shots)
        shots, steps = request.question.shots, len(request.program.steps)
        least = _CALL_SECONDS + _STEP_SECONDS * steps
        yield Offer(least + _MOVE_SHOT_SECONDS * shots * steps / 4)
        try:
            for sampler in prepare(request, shots):
                yield Offer(least + shots * sampler.shot_seconds)
        except (BudgetError, InputError) as error:
            yield Offer(least, obstacle=str(error))
        yield Offer(least + shots * sampler.shot_seconds, functools.partial(_shots, request, sampler))

    def answer(self, request: Request) -> Answer:
        assert isinstance(request.question, Shots)
        if found := self.declines(request):
            raise InputError(f"the PEPS needs one fixed channel, but {found}; use method='mps'")
        *_, sampler = prepare(request, request.question.shots)
        return _shots(request, sampler)


def _shots(request: Request, sampler: NoisyShots) -> Answer:
    question, program = request.question, request.program
    assert isinstance(question, Shots)
    packed = draw_exact(sampler, question.shots, question.rng, request.contraction, request.progress).packed
    return Answer(packed_as_clbits(program, packed))
