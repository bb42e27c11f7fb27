"""The clbits of every shot, from the branches of a run."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.questions import Samples
from quenc_tn.mps import scripts
from quenc_tn.mps.branches import Branch, Interpreter
from quenc_tn.mps.evolution import Evolution
from quenc_tn.mps.kernels.sampling import sample_batches
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.executors import open_executor
from quenc_tn.support.types import Array

_SEEN_LEAVES, _FEW_SHOTS, _SMALL_BOND = 6, 8, 32
"""After so many leaves, of few shots and a small bond, the other branches go to the compiled loop."""


@dataclass
class _Tally:
    """The shots that are done, the sums of their fidelities and discarded weights, and their largest bond."""

    shots: int = 0
    fidelity: float = 0.0
    discarded: float = 0.0
    bond: int = 1

    def add(self, shots: int, fidelity: float, discarded: float, bond: float) -> None:
        self.shots += shots
        self.fidelity += fidelity
        self.discarded += discarded
        self.bond = max(self.bond, int(bond))


def draw_shots(request: Request, question: Samples) -> Answer:
    program, shots, rng = request.program, question.shots, question.rng
    packed, tally = np.empty((shots, -(-program.num_clbits // 8)), np.uint8), _Tally()

    def report(branch: Branch, share: float) -> None:
        request.report((tally.shots + share * branch.shots) / shots)

    interpreter, rest = Interpreter(program, rng, report), list[Branch]()
    with open_executor(request.contracting.executor, 1) as executor:
        leaves = interpreter.leaves(Evolution.of_zeros(program.num_qubits, request.settings), shots)
        for seen, leaf in enumerate(leaves, 1):
            _read_out(leaf, program.num_clbits, rng, packed[tally.shots : tally.shots + leaf.shots], executor)
            report(leaf, 1)
            ledger = leaf.evolution.ledger
            fidelity, discarded = math.exp(ledger["log_fidelity"]), float(ledger["discarded"])
            tally.add(leaf.shots, leaf.shots * fidelity, leaf.shots * discarded, ledger["largest_bond"])
            is_scattered = seen == _SEEN_LEAVES and tally.shots < _FEW_SHOTS * seen
            if is_scattered and tally.bond <= _SMALL_BOND and scripts.is_scriptable(program):
                rest = interpreter.take_waiting()
    for bits, *totals in scripts.finish(program, rest, rng):
        packed[tally.shots : tally.shots + len(bits)] = pack_bits(bits)
        tally.add(len(bits), *totals)
        request.report(tally.shots / shots)
    if leaf.shots < shots:
        packed = rng.permutation(packed)
    return Answer(packed, tally.bond, tally.fidelity / shots, tally.discarded / shots)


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
