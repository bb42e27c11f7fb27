"""The clbits of every shot, from the branches of a run."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor

import numpy as np

from quenc_tn.circuits.program import Save
from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.mps import compiled_shots
from quenc_tn.engines.mps.branching import Branch, Interpreter
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kernels.sampling import sample_batches
from quenc_tn.engines.questions import Shots
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.executors import open_executor
from quenc_tn.support.types import Array

_SEEN_LEAVES, _FEW_SHOTS, _SMALL_BOND = 6, 8, 32
"""After so many leaves, of few shots and a small bond, the other branches go to the compiled loop."""

OnSave = Callable[[Branch, Save, int], None]
"""It also gets the number of the branch's first shot. The others follow that one."""


class _Tally:
    """The shots that are done, the sums of their fidelities and discarded weights, and their largest bond."""

    def __init__(self, request: Request, total: int) -> None:
        self._request, self._total = request, total
        self._packed = np.empty((total, -(-request.program.num_clbits // 8)), np.uint8)
        self.shots, self.bond, self._fidelity, self._discarded = 0, 1, 0.0, 0.0

    def next_rows(self, count: int) -> Array:
        return self._packed[self.shots : self.shots + count]

    def report(self, branch: Branch, share: float) -> None:
        self._request.report((self.shots + share * branch.shots) / self._total)

    def add(self, shots: int, fidelity: float, discarded: float, bond: float) -> None:
        self.shots += shots
        self._fidelity += fidelity
        self._discarded += discarded
        self.bond = max(self.bond, int(bond))
        self._request.report(self.shots / self._total)

    def add_batches(self, batches: Iterable[compiled_shots.ShotBatch]) -> None:
        for batch in batches:
            self.next_rows(len(batch.bits))[:] = pack_bits(batch.bits)
            self.add(len(batch.bits), batch.fidelity, batch.discarded, batch.bond)

    def answer(self, shuffler: np.random.Generator | None) -> Answer:
        packed = self._packed if shuffler is None else shuffler.permutation(self._packed)
        return Answer(packed, self.bond, self._fidelity / self._total, self._discarded / self._total)


def draw_shots(request: Request, question: Shots, on_save: OnSave | None = None) -> Answer:
    """With `on_save` the shots are left in the order of their branches, for the caller to shuffle."""
    program, rng = request.program, question.rng
    tally, rest = _Tally(request, question.shots), list[Branch]()
    saving = None if on_save is None else lambda branch, step: on_save(branch, step, tally.shots)
    interpreter = Interpreter(program, rng, tally.report, saving)
    with open_executor(request.contraction.executor, 1) as executor:
        leaves = interpreter.leaves(Evolution.of_zeros(program.num_qubits, request.settings), question.shots)
        for seen, leaf in enumerate(leaves, 1):
            _read_out(leaf, program.num_clbits, rng, tally.next_rows(leaf.shots), executor)
            status = leaf.evolution.status
            fidelity, discarded = math.exp(status["log_fidelity"]), float(status["discarded"])
            tally.add(leaf.shots, leaf.shots * fidelity, leaf.shots * discarded, status["largest_bond"])
            is_scattered = seen == _SEEN_LEAVES and tally.shots < _FEW_SHOTS * seen
            if is_scattered and tally.bond <= _SMALL_BOND and compiled_shots.can_compile(program):
                rest = interpreter.take_waiting()
        tally.add_batches(compiled_shots.run_branches(program, rest, rng, executor))
    return tally.answer(rng if leaf.shots < question.shots and on_save is None else None)


def draw_compiled_shots(request: Request, question: Shots, diverging: float) -> Answer:
    """For a program whose shots are known to branch. About the share `diverging` of them leave the likeliest path."""
    program, tally = request.program, _Tally(request, question.shots)
    start = Branch(Evolution.of_zeros(program.num_qubits, request.settings), question.shots)
    tally.add_batches(
        compiled_shots.run_branches(program, [start], question.rng, request.contraction.executor, diverging)
    )
    return tally.answer(None)


def _read_out(
    leaf: Branch, num_clbits: int, rng: np.random.Generator, packed: Array, executor: Executor | None
) -> None:
    known = (leaf.memory & (1 << num_clbits) - 1).to_bytes(packed.shape[1], "big")
    packed[:] = np.frombuffer(known, np.uint8)
    if not leaf.awaited:
        return
    clbits, qubits = np.array(list(leaf.awaited.items())).T
    leaf.evolution.center_on(0)
    settled, done = unpack_bits(packed[:1]), 0
    for sampled in sample_batches(leaf.evolution.chain, leaf.shots, rng, executor):
        bits = np.repeat(settled.T, len(sampled), axis=1)
        bits[clbits] = sampled.T[qubits]
        packed[done : done + len(sampled)] = pack_bits(bits.T)
        done += len(sampled)
