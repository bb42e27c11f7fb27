"""What all readers of one OpenQASM file share: its definitions, the current line, and the work done so far."""

import math
import warnings
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit.circuit import ParameterExpression

from quenc_tn.formats.qasm.gate_libraries import LibraryGate
from quenc_tn.support import limits

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_CHARACTERS_A_STEP = 20


class Definition(NamedTuple):
    """A gate or a subroutine. A gate's body may call those with a lower `number`; `calls` counts its nested calls."""

    node: Any
    number: int
    calls: int


@dataclass
class Source:
    """`steps` counts statements and gates, and `repeats` is how often unrolled loops repeat the current statement."""

    path: str
    library: dict[str, LibraryGate]
    is_version_2: bool
    gates: dict[str, Definition] = field(default_factory=dict)
    subroutines: dict[str, Definition] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=_CONSTANTS.copy)
    bound_gates: MutableMapping[tuple[Any, ...], Any] = field(default_factory=dict)
    deferred: dict[int, dict[str, Any]] = field(default_factory=dict)
    """By its number, the constants of each gate whose body has been checked, and is now built only when needed."""
    warned: set[int] = field(default_factory=set)
    line: int = 1
    repeats: int = 1
    steps: int = 0

    def warn(self, message: str) -> None:
        if self.line not in self.warned:
            self.warned.add(self.line)
            warnings.warn(f"{self.path}, line {self.line}: {message}", stacklevel=2)

    def define(self, definitions: dict[str, Definition], node: Any, called: Iterable[str], formals: list[str]) -> None:
        name = node.name.name
        if name in definitions:
            raise ValueError(f"'{name}' is already defined, on line {definitions[name].node.span.start_line}")
        if len(set(formals)) < len(formals):
            raise ValueError(f"two arguments of '{name}' have the same name")
        calls = 1 + sum(definitions[each].calls for each in called if each in definitions)
        limits.check_limit(calls, limits.NESTED_CALLS, f"nested calls in {name}")
        definitions[name] = Definition(node, len(definitions), calls)

    def count(self, steps: int) -> None:
        self.steps += steps
        if self.steps > limits.GATES:
            limits.check_limit(self.steps, limits.GATES, f"gates and statements in {self.path}, with loops unrolled,")

    def counted(self, value: Any) -> Any:
        """An expression of inputs can double with each step."""
        if isinstance(value, ParameterExpression):
            size = len(str(value))
            limits.check_limit(size, limits.EXPRESSION_SIZE, f"characters in an expression of inputs in {self.path}")
            self.count(size // _CHARACTERS_A_STEP)
        return value
