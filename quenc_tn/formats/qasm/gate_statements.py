"""Reads gate definitions, gate calls and the other statements that a gate's body may hold."""

import contextlib
import warnings
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression, Qubit, Register
from qiskit.circuit.classical import expr
from qiskit.circuit.library import GlobalPhaseGate
from qiskit.exceptions import QiskitError

from quenc_tn.errors import FileError
from quenc_tn.formats.qasm.expressions import CONSTANTS, Evaluator, LoopCounter, describe_node
from quenc_tn.formats.qasm.gate_libraries import LibraryGate, wrapped
from quenc_tn.formats.qasm.gate_modifiers import modified
from quenc_tn.support import limits


class Definition(NamedTuple):
    """A gate that the file defines. Its body may call those with a lower `number`; `calls` counts its nested calls."""

    node: Any
    number: int
    calls: int


@dataclass
class Source:
    """The state that all readers of one file share. `repeats` is how often unrolled loops repeat this statement."""

    path: str
    library: dict[str, LibraryGate]
    is_version_2: bool
    definitions: dict[str, Definition] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=CONSTANTS.copy)
    bound_gates: dict[tuple[Any, ...], Any] = field(default_factory=dict)
    warned: set[int] = field(default_factory=set)
    line: int = 1
    repeats: int = 1

    def warn(self, message: str) -> None:
        if self.line not in self.warned:
            self.warned.add(self.line)
            warnings.warn(f"{self.path}, line {self.line}: {message}", stacklevel=2)

    @contextlib.contextmanager
    def at(self, statement: Any) -> Iterator[None]:
        """Report any failure as a `FileError`, with the line of the innermost statement."""
        outer, self.line = self.line, statement.span.start_line
        try:
            yield
        except (ValueError, TypeError, ArithmeticError, LookupError, QiskitError) as error:
            raise FileError(f"{self.path}, line {self.line}: {getattr(error, 'message', error)}") from error
        self.line = outer


class GateReader:
    """Appends statements to `circuit`. They may call the file's first `visible` definitions, or all if it is None."""

    def __init__(self, source: Source, circuit: QuantumCircuit, names: dict[str, Any], visible: int | None) -> None:
        self.source, self.circuit, self._visible = source, circuit, visible
        self.values = Evaluator(ChainMap(names, source.constants), source.warn, self.hardware, source.is_version_2)

    def read(self, statements: Sequence[Any], names: dict[str, Any] | None = None) -> None:
        """Read statements. Given `names`, they get a scope of their own that starts with those."""
        outer = self.values
        if names is not None:
            self.values = replace(outer, names=outer.names.new_child(names))
        for statement in statements:
            with self.source.at(statement):
                for annotation in getattr(statement, "annotations", ()):
                    self.source.warn(f"the annotation @{annotation.keyword} is not used")
                self.statement(statement)
        self.values = outer

    def statement(self, node: Any) -> None:
        match node:
            case ast.QuantumGate():
                if node.duration is not None:
                    raise ValueError("a gate with a duration is not supported")
                gate = self._gate(node.name.name, [self.values.angle(each) for each in node.arguments])
                self.apply(gate, node.qubits, node.modifiers)
            case ast.QuantumPhase():
                self.apply(GlobalPhaseGate(self.values.angle(node.argument)), node.qubits, node.modifiers)
            case ast.QuantumBarrier():
                if qubits := self._qubits(node.qubits):
                    self.circuit.barrier(qubits)
            case ast.DelayInstruction():
                duration, unit = self.duration(node.duration)
                self.circuit.delay(duration, self._qubits(node.qubits), unit)
            case ast.ForInLoop():
                for counter in self.counters(node):
                    self.read(node.block, {node.identifier.name: counter})
            case _:
                raise ValueError(f"{describe_node(node)} is not supported")

    def hardware(self, index: int) -> Any:
        raise ValueError(f"a gate's body cannot name the qubit ${index}")

    def counters(self, loop: Any) -> Iterator[LoopCounter]:
        """The values of a loop that is being unrolled."""
        indices, outer = self.indices(loop), self.source.repeats
        self.source.repeats *= len(indices)
        limits.check_limit(self.source.repeats * max(len(loop.block), 1), limits.GATES, "gates after unrolling loops")
        yield from map(LoopCounter, indices)
        self.source.repeats = outer

    def indices(self, loop: Any) -> Sequence[int]:
        if not isinstance(loop.type, ast.IntType | ast.UintType):
            raise ValueError("a loop's variable must be an int or a uint")
        return self.values.sequence(loop.set_declaration)

    def duration(self, node: Any) -> tuple[Any, str | None]:
        value = self.values.of(node)
        if isinstance(value, expr.Value):
            return value.value.value(), value.value.unit()
        if not isinstance(value, expr.Expr):
            raise ValueError("expected a duration with its unit, such as 100ns")
        return value, None

    def define(self, node: Any) -> None:
        definitions, name = self.source.definitions, node.name.name
        if name in definitions:
            raise ValueError(f"the gate '{name}' is already defined, on line {definitions[name].node.span.start_line}")
        formals = [each.name for each in (*node.arguments, *node.qubits)]
        if len(set(formals)) < len(formals):
            raise ValueError(f"two arguments of the gate '{name}' have the same name")
        called = [part.name.name for part in nodes(node.body) if isinstance(part, ast.QuantumGate)]
        calls = 1 + sum(definitions[each].calls for each in called if each in definitions)
        limits.check_limit(calls, limits.NESTED_CALLS, f"nested calls in the gate {name}")
        definitions[name] = Definition(node, len(definitions), calls)

    def apply(self, gate: Any, operands: Sequence[Any], modifiers: Sequence[Any] = ()) -> None:
        """Append a gate with its modifiers. It is broadcast over any registers among the operands."""
        for modifier in reversed(modifiers):
            name, argument = modifier.modifier.name, modifier.argument
            if name == "pow":
                argument = self.values.angle(argument)
            elif name != "inv":
                argument = 1 if argument is None else self.values.whole(argument, 1)
                if gate.num_qubits + argument > len(operands):
                    raise ValueError(f"there are too few qubits for {name}({argument})")
            gate = modified(gate, name, argument)
        if not gate.num_qubits:
            self.circuit.global_phase += gate.params[0]
            return
        if len(operands) != gate.num_qubits:
            raise ValueError(f"the gate '{gate.name}' takes {gate.num_qubits} qubits, not {len(operands)}")
        values = [self.values.of(operand) for operand in operands]
        lengths = {len(value) for value in values if isinstance(value, list | Register)}
        if len(lengths) > 1:
            raise ValueError("the registers of one gate differ in length")
        for place in range(lengths.pop() if lengths else 1):
            qubits = [value[place] if isinstance(value, list | Register) else value for value in values]
            if not all(isinstance(qubit, Qubit) for qubit in qubits):
                raise ValueError(f"the gate '{gate.name}' acts on something that is not a qubit")
            self.circuit.append(gate, qubits)

    def _qubits(self, operands: Sequence[Any]) -> list[Any]:
        """The qubits that the operands name, or all qubits if there are no operands."""
        named = [qubit for operand in operands for qubit in self.values.bits(operand, Qubit)]
        return list(dict.fromkeys(named if operands else self.circuit.qubits))

    def _gate(self, name: str, angles: list[Any]) -> Any:
        own = self.source.definitions.get(name)
        if own and (self._visible is None or own.number < self._visible):
            _check_angles(name, len(own.node.arguments), angles)
            return self._defined_gate(own, angles)
        if name not in self.source.library:
            raise ValueError(f"the gate '{name}' is not defined")
        known = self.source.library[name]
        _check_angles(name, known.angles, angles)
        return known.make(*angles)

    def _defined_gate(self, definition: Definition, angles: list[Any]) -> Any:
        """Build a gate that the file defines. It is cached unless it has free parameters, since binding mutates it."""
        node, key = definition.node, (definition.number, *angles)
        if key in self.source.bound_gates:
            return self.source.bound_gates[key]
        body = QuantumCircuit(len(node.qubits))
        formals = [each.name for each in (*node.arguments, *node.qubits)]
        names = dict(zip(formals, [*angles, *body.qubits], strict=True))
        GateReader(self.source, body, names, definition.number).read(node.body)
        gate = wrapped(node.name.name, angles, body)
        if not any(isinstance(angle, ParameterExpression) for angle in angles):
            self.source.bound_gates[key] = gate
        return gate


def nodes(tree: Any) -> Iterator[Any]:
    """Every node in a tree, or in a list of trees."""
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, ast.QASMNode):
            yield item
            waiting += vars(item).values()
        elif isinstance(item, list | tuple):
            waiting += item


def _check_angles(name: str, count: int, angles: list[Any]) -> None:
    if len(angles) != count:
        raise ValueError(f"the gate '{name}' takes {count} angles, not {len(angles)}")
