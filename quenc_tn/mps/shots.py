"""The clbits of every shot, from the branches of a run."""

import math
from concurrent.futures import Executor

import numpy as np

from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.questions import Samples
from quenc_tn.mps.branches import Branch, Interpreter
from quenc_tn.mps.evolution import Evolution
from quenc_tn.mps.kernels.sampling import sample_batches
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.executors import open_executor
from quenc_tn.support.types import Array


def draw_shots(request: Request, question: Samples) -> Answer:
    program, shots, rng = request.program, question.shots, question.rng
    packed = np.empty((shots, -(-program.num_clbits // 8)), np.uint8)
    done, fidelity, discarded, bond = 0, 0.0, 0.0, 1

    def report(branch: Branch, share: float) -> None:
        request.report((done + share * branch.shots) / shots)

    start = Evolution.of_zeros(program.num_qubits, request.settings)
    with open_executor(request.contracting.executor, 1) as executor:
        for leaf in Interpreter(program, rng, report).leaves(start, shots):
            _read_out(leaf, program.num_clbits, rng, packed[done : done + leaf.shots], executor)
            ledger = leaf.evolution.ledger
            fidelity += leaf.shots * math.exp(ledger["log_fidelity"])
            discarded += leaf.shots * float(ledger["discarded"])
            bond = max(bond, int(ledger["largest_bond"]))
            report(leaf, 1)
            done += leaf.shots
    if leaf.shots < shots:
        packed = rng.permutation(packed)
    return Answer(packed, bond, fidelity / shots, discarded / shots)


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
