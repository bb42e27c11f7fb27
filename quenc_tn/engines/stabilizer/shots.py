"""Shots of a Clifford program: all at once as Pauli frames where Stim can do that, and otherwise one by one.

Frames need every random choice and every branch to be a Pauli. A reset by chance, any other branch, a loop and a
readout error that depends on the bit all need each shot's own tableau.
"""

import functools
import operator
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quenc_tn.circuits.channels import Channel
from quenc_tn.circuits.program import Jump, Measure, Noise, Program, ReadoutError, Reset, Save, Step, Store
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.stabilizer.instructions import Mixture, as_mixture, gate_text, is_gate, load_stim
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.feedback import Correction, with_corrections
from quenc_tn.support import limits
from quenc_tn.support.bits import pack_bits
from quenc_tn.support.memory import format_bytes
from quenc_tn.support.types import Array

_BATCH_BITS, _BATCH_SECONDS = 2**24, 0.2
_STEP_SECONDS, _FRAME_STEP_SECONDS, _TABLEAU_STEP_SECONDS = 3e-6, 2e-10, 1e-6
_FRAME_BIT_SECONDS, _COLLAPSE_SECONDS = 5e-9, 2e-10
"""For each outcome of each shot; and for each measurement on a tableau, times the square of its qubits."""

_TABLEAU_BYTES = 1.5
"""Times the square of the qubits, with the copy that a measurement makes."""


def check_tableau_fits(num_qubits: int, budget: int) -> None:
    if (needed := _TABLEAU_BYTES * num_qubits**2) > budget:
        raise InputError(f"its tableau needs {format_bytes(needed)}, over the memory budget")


class StabilizerShots:
    """`distance` bounds what running relaxation as a mixture changes. Only `draw` loads Stim."""

    def __init__(self, program: Program) -> None:
        self._program, self._mixtures, self.distance = program, dict[Channel, Mixture | None](), 0.0
        loop_ends = [n for n, step in enumerate(program.steps) if isinstance(step, Jump) and step.target <= n]
        for number, step in enumerate(program.steps):
            if isinstance(step, Noise) and (mixture := self._mixture(step)) and mixture.distance:
                self.distance += 1 if loop_ends and number < loop_ends[-1] else mixture.distance
        self.distance = min(self.distance, 1.0)
        steps = with_corrections(program)
        self._frame_steps = steps if steps is not None and all(map(self._suits_frames, steps)) else None

    @property
    def suits_frames(self) -> bool:
        return self._frame_steps is not None

    @property
    def channels(self) -> set[Channel]:
        """Those that are not gates."""
        return {channel for channel, mixture in self._mixtures.items() if mixture}

    def _mixture(self, step: Noise) -> Mixture | None:
        """Nothing, for a gate."""
        channel = step.channel
        if channel not in self._mixtures:
            if is_gate(channel):
                self._mixtures[channel] = None
            elif mixture := as_mixture(channel):
                self._mixtures[channel] = mixture
            else:
                raise InputError(f"the noise on qubits {list(step.qubits)} is no mixture of Paulis and a reset")
        return self._mixtures[channel]

    def _suits_frames(self, step: Step | Correction) -> bool:
        if isinstance(step, Noise):
            return not ((mixture := self._mixture(step)) and mixture.reset_chance)
        return step.of_zero == step.of_one if isinstance(step, ReadoutError) else not isinstance(step, Store)

    def seconds(self, shots: int) -> float:
        once, each = self._costs
        return once + shots * each

    @functools.cached_property
    def _costs(self) -> tuple[float, float]:
        """Seconds once, and for each shot."""
        steps, width = self._program.steps, self._program.num_qubits
        collapses = sum(isinstance(step, Measure | Reset) for step in steps)
        once, tableau = _STEP_SECONDS * len(steps), _COLLAPSE_SECONDS * collapses * width**2
        if self._frame_steps is None:
            return once, tableau + _TABLEAU_STEP_SECONDS * (len(steps) + 1)
        return once + tableau, _FRAME_STEP_SECONDS * (len(steps) + 1) + _FRAME_BIT_SECONDS * collapses

    def draw(self, shots: int, rng: np.random.Generator, budget: int) -> Iterator[Array]:
        """Batches of clbits, in the bytes of a `BitArray`."""
        seed = int(rng.integers(2**63))
        draw = self._by_tableaus(seed) if self._frame_steps is None else self._by_frames(self._frame_steps, seed)
        bits = sum(isinstance(step, Measure | ReadoutError) for step in self._program.steps) + self._program.num_clbits
        size = max(int(min(_BATCH_SECONDS / self._costs[1], min(_BATCH_BITS, budget / 8) / (bits + 1))), 1)
        for start in range(0, shots, size):
            check_stop()
            yield draw(min(size, shots - start))

    def saved_tableaus(self, seed: int) -> Iterator[Any]:
        """One shot's simulator, at each `Save`."""
        stim = load_stim()
        rng = random.Random(seed)
        tableau = stim.TableauSimulator(seed=rng.getrandbits(63))
        return (tableau for memory in _run(self._events, tableau, rng) if memory is None)

    def _text(self, step: Noise | Reset) -> str:
        if isinstance(step, Reset):
            return f"R {step.qubit}"
        mixture = self._mixture(step)
        return (mixture.text if mixture else gate_text(step.channel)).format(*step.qubits)

    def _by_frames(self, steps: list[Step | Correction], seed: int) -> Callable[[int], Array]:
        stim = load_stim()
        lines, memory, count = ["MPAD 1"], defaultdict[int, frozenset[int]](frozenset), 1
        for step in steps:  # the first record is a constant 1
            if isinstance(step, Measure):
                lines.append(f"M {step.qubit}")
                memory[step.clbit], count = frozenset([count]), count + 1
            elif isinstance(step, ReadoutError):
                lines.append(f"MPAD({step.of_zero!r}) 0")
                memory[step.clbit], count = memory[step.clbit] ^ {count}, count + 1
            elif isinstance(step, Correction):
                offset = frozenset([0] * step.parity.offset)
                records = functools.reduce(operator.xor, [memory[clbit] for clbit in step.parity.clbits], offset)
                for qubit, pauli in step.paulis.items():
                    lines += [f"C{'IXZY'[pauli]} rec[{record - count}] {qubit}" for record in sorted(records)]
            else:
                assert isinstance(step, Noise | Reset)
                lines.append(self._text(step))
        sampler = stim.Circuit("\n".join(lines)).compile_sampler(seed=seed)

        def draw(shots: int) -> Array:
            outcomes, bits = sampler.sample(shots).T, np.zeros((self._program.num_clbits, shots), bool)
            for clbit, records in memory.items():
                for record in records if clbit < len(bits) else ():
                    bits[clbit] ^= outcomes[record]
            return pack_bits(bits.T)

        return draw

    def _by_tableaus(self, seed: int) -> Callable[[int], Array]:
        stim = load_stim()
        rng, events, width = random.Random(seed), self._events, -(-self._program.num_clbits // 8)

        def draw(shots: int) -> Array:
            runs = (_run(events, stim.TableauSimulator(seed=rng.getrandbits(63)), rng) for _ in range(shots))
            memories = [memory for run in runs for memory in run if memory is not None]
            packed = b"".join((memory % (1 << self._program.num_clbits)).to_bytes(width) for memory in memories)
            return np.frombuffer(packed, np.uint8).reshape(shots, width)

        return draw

    @functools.cached_property
    def _events(self) -> list[tuple[Any, Any]]:
        """Each has a Stim circuit, and then a step, a chance with another circuit, or nothing."""
        stim = load_stim()
        steps, events, lines = self._program.steps, list[tuple[Any, Any]](), list[str]()
        landings = dict.fromkeys([step.target for step in steps if isinstance(step, Jump)], 0)

        def end_with(action: Any) -> None:
            events.append((stim.Circuit("\n".join(lines)), action))
            lines.clear()

        for number, step in enumerate([*steps, None]):
            if number in landings or step is None:
                end_with(None)
                landings[number] = len(events)
            if isinstance(step, Noise | Reset):
                lines.append(self._text(step))
                if isinstance(step, Noise) and (mixture := self._mixture(step)) and mixture.reset_chance:
                    end_with([mixture.reset_chance, stim.Circuit(mixture.reset.format(*step.qubits))])
            elif step is not None:
                end_with(step)
        return [(gates, Jump(a.unless, landings[a.target]) if isinstance(a, Jump) else a) for gates, a in events]


def _run(events: list[tuple[Any, Any]], tableau: Any, rng: random.Random) -> Iterator[int | None]:
    """Pause with nothing at each `Save`, and end with the shot's classical memory."""
    memory, number, repeats = 0, 0, 0
    while number < len(events):
        (gates, action), number = events[number], number + 1
        tableau.do_circuit(gates)
        if isinstance(action, list):
            if rng.random() < action[0]:
                tableau.do_circuit(action[1])
        elif isinstance(action, Measure):
            memory = memory & ~(1 << action.clbit) | tableau.measure(action.qubit) << action.clbit
        elif isinstance(action, ReadoutError):
            memory ^= (rng.random() < (action.of_one if memory >> action.clbit & 1 else action.of_zero)) << action.clbit
        elif isinstance(action, Save):
            check_stop()
            yield None
        elif isinstance(action, Store):
            value = action.value.evaluate(memory)
            for place, clbit in enumerate(action.clbits):
                memory = memory & ~(1 << clbit) | (value >> place & 1) << clbit
        elif action and not (action.unless and action.unless.evaluate(memory)):
            repeats, number = repeats + (action.target < number), action.target
            if repeats > limits.WHILE_ITERATIONS:
                raise BudgetError(f"'while_loop' ran past the limit of {limits.WHILE_ITERATIONS:,} iterations")
            check_stop()
    yield memory
