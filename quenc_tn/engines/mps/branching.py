"""Running a program's steps on the MPS, with shots split into branches at measurements and channels.

A measurement is put off until something depends on it: a gate or reset on its qubit, or a read of its clbit.
Those still open at the end are sampled together.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from quenc_tn.circuits.program import (
    Apply,
    Classical,
    Measure,
    Noise,
    Program,
    ReadoutError,
    Reset,
    Save,
    SetState,
    Step,
    Store,
)
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kraus_tables import outcomes_of
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.compiled_merging import MergedGates
from quenc_tn.passes.simplifying import simplified
from quenc_tn.support import limits
from quenc_tn.support.types import Array


@dataclass
class Branch:
    """The shots that have had the same outcomes so far."""

    evolution: Evolution
    shots: int
    step: int = 0
    memory: int = 0
    awaited: dict[int, int] = field(default_factory=dict)
    """The qubit that each clbit is still to be read from."""
    measured: set[int] = field(default_factory=set)
    """Qubits that were measured, and have not collapsed yet."""
    repeats: int = 0

    def write(self, clbit: int, value: int) -> None:
        self.memory = self.memory & ~(1 << clbit) | value << clbit
        self.awaited.pop(clbit, None)

    def copy(self) -> "Branch":
        return replace(self, evolution=self.evolution.copy(), awaited=dict(self.awaited), measured=set(self.measured))


class RandomOutcome(InputError):
    """The circuit has no single final state."""


class ShotSplitter(Protocol):
    """Shares shots among outcomes, as NumPy's generator does."""

    def binomial(self, shots: int, chance: float, /) -> Any: ...

    def multinomial(self, shots: int, chances: Array, /) -> Any: ...


class Interpreter:
    """Without `rng`, a circuit that would branch is refused; and without `on_save`, one that saves."""

    def __init__(
        self,
        program: Program,
        rng: ShotSplitter | None,
        on_pause: Callable[[Branch, float], None],
        on_save: Callable[[Branch, Save], None] | None = None,
    ) -> None:
        self._on_save = on_save
        self._program = program
        self._rng = rng
        self._on_pause = on_pause
        self._blocks: dict[Apply, tuple[MergedGates, frozenset[int]]] = {}
        self._waiting: list[Branch] = []

    def leaves(self, evolution: Evolution, shots: int) -> Iterator[Branch]:
        """Run to the end. The smaller part of a split goes first, so at most log2(shots) states wait."""
        self._waiting = [Branch(evolution, shots)]
        while self._waiting:
            branch = self._waiting.pop()
            self._share_budget(branch)
            self.run_until(branch, len(self._program.steps))
            yield branch

    def run_until(self, branch: Branch, stop: int) -> None:
        while branch.step < stop:
            check_stop()
            branch.step = self._run(branch, self._program.steps[branch.step])

    def take_waiting(self) -> list[Branch]:
        """The branches that have yet to run, which `leaves` then leaves out."""
        waiting, self._waiting = self._waiting, []
        return waiting

    def _run(self, branch: Branch, step: Step) -> int:
        """Return the next step. A branch that splits off midway repeats this one, which is harmless."""
        if isinstance(step, Measure):
            branch.awaited[step.clbit] = step.qubit
            branch.measured.add(step.qubit)
            self._settle(branch, [step.qubit] if step.must_collapse else [])
        elif isinstance(step, Apply):
            self._apply(branch, step)
        elif isinstance(step, Reset):
            self._settle(branch, branch.measured & {step.qubit})
            if not branch.evolution.reset_if_unentangled(step.qubit):
                self._collapse(branch, step.qubit, "reset")
                branch.evolution.reset_if_unentangled(step.qubit)
        elif isinstance(step, Store):
            value = self._evaluate(branch, step.value)
            for place, clbit in enumerate(step.clbits):
                branch.write(clbit, value >> place & 1)
        elif isinstance(step, Noise):
            self._pass_through(branch, step)
        elif isinstance(step, ReadoutError):
            self._flip_clbit(branch, step)
        elif isinstance(step, SetState):
            self._settle(branch, set(branch.measured))
            branch.evolution.overwrite(step.sites)
        elif isinstance(step, Save):
            if self._on_save is None:
                raise InputError(f"'{step.instruction.name}' needs MPSBackend.run, whose result has a place for it")
            self._settle(branch, set(branch.measured))
            self._on_save(branch, step)
        elif step.unless is None or not self._evaluate(branch, step.unless):
            branch.repeats += step.target <= branch.step
            if branch.repeats > limits.WHILE_ITERATIONS:
                raise BudgetError(f"'while_loop' ran past the limit of {limits.WHILE_ITERATIONS:,} iterations")
            return step.target
        return branch.step + 1

    def _apply(self, branch: Branch, step: Apply) -> None:
        gates = self._program.gates
        if step not in self._blocks:
            merged_gates = simplified(self._program, step)
            self._blocks[step] = merged_gates, frozenset(merged_gates.gates.qubits.tolist())
        merged_gates, qubits = self._blocks[step]
        self._settle(branch, branch.measured & qubits)
        branch.evolution.apply(
            merged_gates,
            lambda share: self._on_pause(branch, (step.start + share * (step.stop - step.start)) / gates.size),
        )

    def _pass_through(self, branch: Branch, step: Noise) -> None:
        self._settle(branch, branch.measured.intersection(step.qubits))
        outcomes = outcomes_of(self._program, step)
        chances = branch.evolution.outcome_chances(outcomes)
        for part, outcome in self._parts(branch, chances, f"the noise on qubits {list(step.qubits)}"):
            part.evolution.apply_outcome(outcomes, outcome, chances[outcome])

    def _flip_clbit(self, branch: Branch, step: ReadoutError) -> None:
        value = self._evaluate(branch, Classical(lambda memory: memory >> step.clbit & 1, frozenset([step.clbit])))
        chance = step.of_one if value else step.of_zero
        for part, flip in self._parts(branch, np.array([1 - chance, chance]), "a readout error"):
            part.write(step.clbit, value ^ flip)

    def _parts(self, branch: Branch, chances: Array, cause: str) -> list[tuple[Branch, int]]:
        """A branch for each outcome that occurs. The smallest is `branch`, and the others wait at the next step."""
        if np.count_nonzero(chances) == 1:
            return [(branch, int(chances.argmax()))]
        counts = self._splitter(cause).multinomial(branch.shots, chances / chances.sum())
        *larger, smallest = sorted(np.flatnonzero(counts).tolist(), key=lambda outcome: -counts[outcome])
        parts = [(replace(branch.copy(), shots=int(counts[each]), step=branch.step + 1), each) for each in larger]
        self._waiting += [part for part, _ in parts]
        branch.shots = int(counts[smallest])
        if parts:
            self._share_budget(branch)
        return [*parts, (branch, smallest)]

    def _splitter(self, cause: str) -> ShotSplitter:
        if self._rng is None:
            raise RandomOutcome(
                f"{cause} has a random outcome, so the circuit has no single final state; "
                "sample it with run, or --shots"
            )
        return self._rng

    def _evaluate(self, branch: Branch, value: Classical) -> int:
        self._settle(branch, {branch.awaited[clbit] for clbit in branch.awaited.keys() & value.reads})
        return value.evaluate(branch.memory)

    def _settle(self, branch: Branch, qubits: Iterable[int]) -> None:
        for qubit in sorted(qubits, key=branch.evolution.chain.position.__getitem__):
            self._collapse(branch, qubit, "measure")

    def _collapse(self, branch: Branch, qubit: int, cause: str) -> None:
        chance = branch.evolution.chance_of_one(qubit)
        if chance in (0, 1):
            _keep(branch, qubit, int(chance))
            return
        ones = int(self._splitter(f"the mid-circuit '{cause}' on qubit {qubit}").binomial(branch.shots, chance))
        if ones in (0, branch.shots):
            _keep(branch, qubit, int(ones > 0))
            return
        larger = branch.copy()
        rarer = int(2 * ones < branch.shots)
        branch.shots, larger.shots = sorted((ones, branch.shots - ones))
        _keep(branch, qubit, rarer)
        _keep(larger, qubit, 1 - rarer)
        self._waiting.append(larger)
        self._share_budget(branch)

    def _share_budget(self, branch: Branch) -> None:
        evolution = branch.evolution
        held = sum(waiting.evolution.nbytes for waiting in self._waiting)
        evolution.status["budget"] = evolution.settings.budget - held


def _keep(branch: Branch, qubit: int, outcome: int) -> None:
    branch.evolution.collapse(qubit, outcome)
    branch.measured.discard(qubit)
    for clbit in [clbit for clbit, source in branch.awaited.items() if source == qubit]:
        branch.write(clbit, outcome)
