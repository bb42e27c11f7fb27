"""Classical variables, and the stores and measurements that a circuit needs for them.

A variable is followed while the file is read, and leaves no trace in the circuit as long as its value is known. It gets
one of Qiskit's variables once it may depend on a measurement.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr

from quenc_tn.formats.qasm.values import MACHINE_WIDTH, MeasuredReal, Type, Word, converted, is_measured, word_of


@dataclass(eq=False)
class Variable:
    """`value` is None where only `storage` has it. `depth` counts the measured branches around the declaration."""

    name: str
    type: Type
    depth: int
    value: Any = None
    storage: Any = None

    def __post_init__(self) -> None:
        if self.type.kind in ("int", "uint", "angle"):
            self.type = self.type._replace(width=self.type.width or MACHINE_WIDTH)

    def read(self) -> Any:
        if self.value is not None:
            return self.value
        if self.storage is None:
            raise ValueError(f"'{self.name}' has no value yet")
        return Word(self.type.kind, self.type.width or 1, self.storage)


class Memory:
    """Writes to a circuit's classical bits and variables. `depth` counts the measured branches and loops now open."""

    def __init__(self, circuit: QuantumCircuit, *, declares_bits: bool) -> None:
        self._circuit, self._declares_bits, self.depth = circuit, declares_bits, 0
        self._taken: set[str] = set()
        self.written: set[Clbit] = set()
        self._spare: list[Clbit] = []
        self._last_outcomes: dict[Any, Clbit] = {}

    def fresh_name(self, name: str) -> str:
        """A name that no register or variable of the circuit has."""
        choices = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(len(self._taken))))
        chosen = next(each for each in choices if each not in self._taken)
        self._taken.add(chosen)
        return chosen

    def spare_bits(self) -> list[Clbit]:
        """The bit that was lent before any was declared, if there is one. It must become the first declared bit."""
        spare, self._spare = self._spare, []
        return spare

    def held(self, value: Any, name: str = "held") -> Any:
        """The value as it is now, whatever is later stored in the bits that it reads."""
        if isinstance(value, MeasuredReal):
            weights = tuple((self.held(Word("bool", 1, bit)).bits, weight) for bit, weight in value.weights)
            return MeasuredReal(value.offset, weights)
        if not is_measured(value):
            return value
        word = word_of(value)
        return replace(word, bits=self._circuit.add_var(self.fresh_name(name), word.bits))

    def give_storage(self, variable: Variable) -> None:
        """Call it outside any branch that may assign to the variable. Real numbers and arrays get none."""
        if variable.storage is None and variable.type.is_word and isinstance(variable.value, Word | bool):
            initial = word_of(variable.value).expression
            variable.storage = self._circuit.add_var(self.fresh_name(variable.name), initial)

    def assign(self, variable: Variable, value: Any) -> None:
        kind = variable.type
        is_stored = kind.is_word and is_measured(value)
        self.update(variable, converted(value, kind) if is_stored else self.kept(value, kind))

    def kept(self, value: Any, kind: Type) -> Any:
        """A value as a variable or an element of this type holds it."""
        return self._held_all(converted(value, kind))

    def _held_all(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._held_all, value))
        return self.held(replace(value, is_constant=False) if isinstance(value, Word) else value)

    def update(self, variable: Variable, value: Any) -> None:
        """`value` has the variable's type."""
        if variable.storage is None and variable.depth < self.depth:
            what = "an array" if variable.type.shape else "a real number"
            raise ValueError(f"'{variable.name}' is {what}, which cannot change in a branch that a measurement picks")
        is_stored = variable.type.is_word and is_measured(value)
        if variable.storage is not None:
            self._circuit.store(variable.storage, word_of(value).expression)
        elif is_stored:
            variable.storage = self.held(value, variable.name).bits
        variable.value = None if is_stored else value

    def store(self, target: Any, value: Any) -> None:
        """Into a clbit, a register, or a list of clbits and of single bits of variables."""
        if isinstance(target, Clbit | expr.Expr):
            self._circuit.store(target, word_of(converted(value, Type("bool"))).expression)
        elif isinstance(target, list):
            word = converted(value, Type("uint", len(target)))
            word = self.held(word) if len(target) > 1 else word
            for place, bit in enumerate(target):
                self._circuit.store(bit, word_of(word.bit(place)).expression)
        else:
            self._circuit.store(target, converted(value, Type("uint", len(target))).expression)
        self.written.update([target] if isinstance(target, Clbit) else _clbits_in(target))

    def measured(self, qubits: Sequence[Any], *, is_kept: bool = True) -> list[Any]:
        """Measure into new variables, which the counts do not show.

        Qiskit measures only into a clbit, so a declared one is borrowed and then restored. A file that declares none
        gets a clbit for each qubit that it measures.
        """
        borrowed = self._borrowed_bit() if self._declares_bits else None
        before, outcomes = self.held(borrowed), []
        for qubit in qubits:
            if borrowed is None and qubit not in self._last_outcomes:
                self._last_outcomes[qubit] = Clbit()
                self._circuit.add_bits([self._last_outcomes[qubit]])
            clbit = self._last_outcomes.get(qubit, borrowed)
            self._circuit.measure(qubit, clbit)
            if is_kept:
                outcomes.append(self.held(clbit, "outcome").bits)
        if borrowed is not None:
            self._circuit.store(borrowed, before.bits)
        return outcomes

    def _borrowed_bit(self) -> Any:
        if not self._circuit.num_clbits:
            self._spare = [Clbit()]
            self._circuit.add_bits(self._spare)
        return self._circuit.clbits[0]


def _clbits_in(target: Any) -> list[Clbit]:
    return [] if isinstance(target, expr.Expr) else [bit for bit in target if isinstance(bit, Clbit)]
