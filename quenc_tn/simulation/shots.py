"""`run`: the classical bits that a circuit measures."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import Measure, Program
from quenc_tn.mps.evolution import Evolution
from quenc_tn.mps.kernels.sampling import sample_batches
from quenc_tn.mps.settings import Settings, make_settings
from quenc_tn.simulation.branches import Branch, Interpreter
from quenc_tn.simulation.states import PROGRESS_STEPS
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.checks import generator, shot_count
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array, Memory, Progress, Seed


class Counts(dict[str, int]):
    """How often each outcome came, keyed as Qiskit keys it, with the error of the run.

    `fidelity_estimate` and `discarded_weight` are means over the shots.
    """

    fidelity_estimate = 1.0
    discarded_weight = 0.0
    largest_bond = 1

    def most_frequent(self) -> str:
        return max(self, key=self.__getitem__)

    def int_outcomes(self) -> dict[int, int]:
        return {int(key.replace(" ", ""), 2): count for key, count in self.items()}


@dataclass(frozen=True)
class Shots:
    """Each shot's clbits, in the bytes of a `BitArray`."""

    packed: Array
    num_clbits: int
    fidelity_estimate: float
    discarded_weight: float
    largest_bond: int

    def select(self, clbits: list[int]) -> Array:
        """The packed bytes of some of the clbits."""
        if clbits == list(range(self.num_clbits)):
            return self.packed
        parts = np.array_split(self.packed, 1 + self.packed.size // 2**22)
        return np.concatenate([pack_bits(unpack_bits(part)[:, clbits]) for part in parts])


def run(
    circuit: QuantumCircuit,
    shots: int = 1024,
    seed: Seed = 0,
    *,
    parameters: Any = None,
    max_bond: int | None = None,
    cutoff: float | None = None,
    max_memory: Memory = None,
    float_precision: str = "double",
    progress: Progress = None,
) -> Counts:
    """Run a circuit with its measurements, resets and control flow, and count the outcomes.

    A circuit with no measurement has every qubit measured at its end. The options are those of `simulate`.
    """
    settings = make_settings(max_bond=max_bond, cutoff=cutoff, max_memory=max_memory, float_precision=float_precision)
    shots, rng = shot_count(shots), generator(seed)
    program = lower(circuit).bind(parameters)
    widths = [register.size for register in circuit.cregs]
    if not any(isinstance(step, Measure) for step in program.steps):
        final = tuple(Measure(qubit, qubit) for qubit in range(program.num_qubits))
        program, widths = (Program(program.num_qubits, program.num_qubits, program.gates, program.steps + final), [])
    return _count(draw_shots(program, settings, shots, rng, progress), widths, settings.budget)


def draw_shots(
    program: Program, settings: Settings, shots: int, rng: np.random.Generator, progress: Progress = None
) -> Shots:
    width = -(-program.num_clbits // 8)
    require_memory(3 * shots * (width + 8), settings.budget, f"{shots:,} shots", "take fewer")
    packed = np.empty((shots, width), np.uint8)
    done, fidelity, discarded, bond = 0, 0.0, 0.0, 1

    def report(branch: Branch, share: float) -> None:
        if progress:
            progress(int(PROGRESS_STEPS * (done + share * branch.shots) / shots), PROGRESS_STEPS)

    start = Evolution.of_zeros(program.num_qubits, settings)
    for leaf in Interpreter(program, rng, report).leaves(start, shots):
        _read_out(leaf, program.num_clbits, rng, packed[done : done + leaf.shots])
        ledger = leaf.evolution.ledger
        fidelity += leaf.shots * math.exp(ledger["log_fidelity"])
        discarded += leaf.shots * float(ledger["discarded"])
        bond = max(bond, int(ledger["largest_bond"]))
        report(leaf, 1)
        done += leaf.shots
    if leaf.shots < shots:
        packed = rng.permutation(packed)
    return Shots(packed, program.num_clbits, fidelity / shots, discarded / shots, bond)


def _read_out(leaf: Branch, num_clbits: int, rng: np.random.Generator, packed: Array) -> None:
    known = (leaf.memory & (1 << num_clbits) - 1).to_bytes(packed.shape[1], "big")
    packed[:] = np.frombuffer(known, np.uint8)
    if not leaf.awaited:
        return
    clbits, qubits = np.array(list(leaf.awaited.items())).T
    leaf.evolution.center_on(0)
    settled, done = unpack_bits(packed[:1]), 0
    for sampled in sample_batches(leaf.evolution.chain, leaf.shots, rng):
        bits = np.repeat(settled.T, len(sampled), axis=1)
        bits[clbits] = sampled.T[qubits]
        packed[done : done + len(sampled)] = pack_bits(bits.T)
        done += len(sampled)


def _count(shots: Shots, widths: list[int], budget: int) -> Counts:
    """Registers are set apart by spaces, the last one first, if they make up all the clbits."""
    width = shots.packed.shape[1]
    outcomes, tallies = np.unique(shots.packed.view(f"V{width}").ravel(), return_counts=True)
    require_memory(len(outcomes) * (5 * shots.num_clbits + 200), budget, "counting the outcomes", "take fewer shots")
    digits = np.unpackbits(outcomes.view(np.uint8).reshape(-1, width), axis=1)[:, -shots.num_clbits :] + ord("0")
    if len(widths) > 1 and sum(widths) == shots.num_clbits:
        digits = np.insert(digits, np.cumsum(widths[:0:-1]), ord(" "), axis=1)
    counts = Counts(
        zip((row.tobytes().decode() for row in np.ascontiguousarray(digits)), tallies.tolist(), strict=True)
    )
    counts.fidelity_estimate, counts.discarded_weight = shots.fidelity_estimate, shots.discarded_weight
    counts.largest_bond = shots.largest_bond
    return counts
