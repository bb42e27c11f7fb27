"""Evaluates an OpenQASM expression or type in a scope of names."""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Duration, ParameterExpression, Qubit, Register
from qiskit.circuit.classical import expr

from quenc_tn.formats.qasm import operators, runtime_expressions
from quenc_tn.formats.qasm.source import Source
from quenc_tn.formats.qasm.syntax_trees import describe_node, nodes
from quenc_tn.formats.qasm.values import (
    LoopCounter,
    MeasuredReal,
    Type,
    Word,
    converted,
    is_measured,
    number_of,
    truth,
    word_of,
)
from quenc_tn.formats.qasm.variables import Variable
from quenc_tn.support import limits

_KINDS = {
    ast.BoolType: "bool",
    ast.BitType: "uint",
    ast.UintType: "uint",
    ast.IntType: "int",
    ast.AngleType: "angle",
    ast.FloatType: "float",
    ast.ComplexType: "complex",
    ast.DurationType: "duration",
}
SELECTIONS = (ast.DiscreteSet, ast.RangeDefinition)


@dataclass(frozen=True)
class Evaluator:
    """`hardware` gives the qubit `$n`, and `call` inlines a subroutine. In OpenQASM 2, numbers in angles are real."""

    names: ChainMap[str, Any]
    source: Source
    hardware: Callable[[int], Any]
    call: Callable[[str, Sequence[Any]], Any]
    _qubits: dict[int, tuple[Any, Any]] = field(default_factory=dict)
    """By a node's identity, the one qubit that it always names, and the node, which must stay alive."""

    def operand(self, node: Any) -> Any:
        if known := self._qubits.get(id(node)):
            return known[0]
        value = self.of(node)
        if isinstance(value, Qubit) and self.is_outermost and _has_fixed_place(node):
            self._qubits[id(node)] = value, node
        return value

    @property
    def is_outermost(self) -> bool:
        """Whether this is the scope of the file or of a gate's body, where no name is ever hidden by a later one."""
        return len(self.names.maps) == 2

    def angle(self, node: Any) -> Any:
        """A float, an expression of inputs or a `MeasuredReal`."""
        value = self.of(node, is_real=True)
        if not isinstance(value, float):
            if is_measured(value):
                return MeasuredReal.of(value)
            if isinstance(value, ParameterExpression):
                return value
            value = float(number_of(value)) if isinstance(value, int | Word) else math.nan
        if not math.isfinite(value):
            raise ValueError("an angle must be a finite real number, or an expression of inputs")
        return value

    def whole(self, node: Any, least: float = -math.inf) -> int:
        return _as_index(self.of(node), least)

    def bits(self, node: Any, kind: type) -> list[Any]:
        value = self.operand(node)
        if isinstance(value, kind):
            return [value]
        bits = list(value) if isinstance(value, list | Register) else [value]
        if not all(isinstance(bit, kind) for bit in bits):
            raise ValueError(f"expected a {kind.__name__.lower().removeprefix('cl')}, or a register of them")
        return bits

    def sequence(self, node: Any, length: int | None = None) -> Sequence[int]:
        """The values of a set or an inclusive range. Given a length, they are places, and may count from the back."""
        if isinstance(node, ast.DiscreteSet):
            values = [self.whole(each) for each in node.values]
            return values if length is None else [place_in(length, value) for value in values]
        if length is None and None in (node.start, node.end):
            raise ValueError("expected a set such as {1, 3}, or a range such as [0:3]")
        step = 1 if node.step is None else self.whole(node.step)
        sign = 1 if step > 0 else -1
        ends = [
            default if end is None else self.whole(end)
            for end, default in zip((node.start, node.end), (0, -1)[::sign], strict=True)
        ]
        first, last = ends if length is None else [place_in(length, end) for end in ends]
        return range(first, last + sign, step)

    def type_of(self, node: Any) -> Type:
        if isinstance(node, ast.ArrayType):
            shape = tuple(self.whole(each, 1) for each in node.dimensions)
            limits.check_limit(math.prod(shape), limits.CLBITS, "elements in an array")
            return self.type_of(node.base_type)._replace(shape=shape)
        if type(node) not in _KINDS:
            raise ValueError(f"{describe_node(node)} is not supported here")
        if getattr(node, "size", None) is None:
            return Type("bool" if isinstance(node, ast.BitType) else _KINDS[type(node)])
        width = self.whole(node.size, 1)
        limits.check_limit(width, limits.CLBITS, "bits in a type")
        return Type(_KINDS[type(node)], width)

    def of(self, node: Any, *, is_real: bool = False) -> Any:
        """Evaluate a node. `is_real` says that a real number is wanted, so an inexact integer division warns."""
        match node:
            case ast.IndexedIdentifier():
                value = self._named(node.name.name, False)
                for index in node.indices:
                    value = self._indexed(value, index)
                return value
            case ast.Identifier():
                return self._named(node.name, is_real)
            case ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.IntegerLiteral():
                return float(node.value) if is_real and self.source.is_version_2 else node.value
            case ast.BinaryExpression():
                return self._chain(node, is_real)
            case ast.UnaryExpression():
                return operators.unary(node.op.name, self.of(node.expression, is_real=is_real))
            case ast.IndexExpression():
                return self._indexed(self.of(node.collection), node.index)
            case ast.BitstringLiteral():
                return Word("uint", node.width, node.value, is_constant=True)
            case ast.ImaginaryLiteral():
                return complex(0, node.value)
            case ast.DurationLiteral():
                count = round(node.value) if node.unit.name == "dt" else node.value
                return expr.lift(getattr(Duration, node.unit.name)(count))
            case ast.ArrayLiteral():
                return tuple(self.of(each, is_real=is_real) for each in node.values)
            case ast.Concatenation():
                return self._joined(self.of(node.lhs), self.of(node.rhs))
            case ast.FunctionCall() if node.name.name in self.source.subroutines:
                return self.call(node.name.name, node.arguments)
            case ast.FunctionCall():
                arguments = [self.of(each, is_real=is_real) for each in node.arguments]
                return self.source.counted(operators.function(node.name.name, arguments, self.source.warn))
            case ast.Cast():
                target = self.type_of(node.type)
                return converted(self.of(node.argument, is_real=target.is_real), target)
            case ast.SizeOf():
                return _length(self.of(node.target), 0 if node.index is None else self.whole(node.index, 0))
        raise ValueError(f"{describe_node(node)} is not supported")

    def binary(self, name: str, left: Any, right: Any, is_real: bool) -> Any:
        if name == "^" and is_real and not any(isinstance(side, Word) or is_measured(side) for side in (left, right)):
            raise ValueError("^ is an exclusive or here; write a power as **")
        result = operators.binary(name, left, right, self.source.warn)
        if name == "/" and is_real and _is_known_integer(left) and _is_known_integer(right):
            dividend, divisor = number_of(left), number_of(right)
            if dividend % divisor:
                self.source.warn(
                    f"{dividend}/{divisor} divides whole numbers, which gives {number_of(result)}; "
                    f"write {dividend}.0/{divisor} for a fraction"
                )
        return self.source.counted(result)

    def calls_subroutine(self, tree: Any) -> bool:
        return bool(self.source.subroutines) and any(
            isinstance(node, ast.FunctionCall) and node.name.name in self.source.subroutines for node in nodes(tree)
        )

    def _chain(self, node: Any, is_real: bool) -> Any:
        """A long sum is a tree that leans left, which is walked without recursion."""
        steps = []
        while isinstance(node, ast.BinaryExpression):
            steps.append(node)
            node = node.lhs
        value = self.of(node, is_real=is_real)
        is_negated = isinstance(node, ast.UnaryExpression) and node.op.name == "-"
        if is_negated and getattr(value, "kind", None) == "angle" and steps[-1].op.name in ("*", "/"):
            self.source.warn("the negative of an angle wraps to 2 pi less it, and is then scaled; or write -(a / 2)")
        for step in reversed(steps):
            name = step.op.name
            if name in ("&&", "||"):
                if (value := truth(value)) is (name == "||"):
                    continue
                if is_measured(value) and self.calls_subroutine(step.rhs):
                    raise ValueError(f"a subroutine cannot be called after a measured value and {name}; use an if")
            value = self.binary(name, value, self.of(step.rhs, is_real=is_real), is_real)
        return value

    def _named(self, name: str, is_real: bool) -> Any:
        if name.startswith("$"):
            return self.hardware(int(name[1:]))
        for scope in self.names.maps:
            if name in scope:
                value = scope[name]
                if isinstance(value, Variable):
                    return value.read()
                return float(value) if is_real and isinstance(value, LoopCounter) else value
        raise ValueError(f"'{name}' is not defined")

    def _joined(self, left: Any, right: Any) -> Any:
        if isinstance(left, tuple) and isinstance(right, tuple):
            return left + right
        return [bit for side in (left, right) for bit in (side if isinstance(side, list | Register) else [side])]

    def _indexed(self, collection: Any, index: Any) -> Any:
        """`index` is a set, or a list with an entry for each dimension."""
        first, *others = index if isinstance(index, list) else [index]
        is_sequence = isinstance(collection, Register | list | tuple)
        if isinstance(first, SELECTIONS):
            if not is_sequence:
                return _bit_slice(word := _with_bits(collection), self.sequence(first, word.width))
            chosen = [collection[place] for place in self.sequence(first, len(collection))]
            chosen = [self._indexed(each, others) for each in chosen] if others else chosen
            return tuple(chosen) if isinstance(collection, tuple) else chosen
        place = first.value if isinstance(first, ast.IntegerLiteral) else self.of(first)
        if not isinstance(place, int) and is_measured(place):
            if not isinstance(collection, Word) and not is_measured(collection):
                raise ValueError("only bits can be indexed by a measured value")
            position = word_of(place)
            bits = word_of(collection).expression, position.resized("uint", position.width).bits
            found: Any = Word("bool", 1, expr.index(*bits))
        elif is_sequence:
            found = collection[place_in(len(collection), _as_index(place))]
        elif isinstance(collection, int):
            found = bool(collection >> _as_index(place, 0) & 1)
        else:
            word = _with_bits(collection)
            found = word.bit(place_in(word.width, _as_index(place)))
        return self._indexed(found, others) if others else found


def place_in(length: int, index: int) -> int:
    if not -length <= index < length:
        raise ValueError(f"the index {index} is out of range for {length} elements")
    return index % length


def _has_fixed_place(operand: Any) -> bool:
    match operand:
        case ast.Identifier() | ast.IndexedIdentifier(indices=[[ast.IntegerLiteral()]]):
            return True
    return False


def _is_known_integer(value: Any) -> bool:
    return value.is_known and value.kind != "angle" if isinstance(value, Word) else isinstance(value, int)


def _as_index(value: Any, least: float = -math.inf) -> int:
    if not isinstance(value, int):
        if not _is_known_integer(value):
            cause = "must not depend on a measured value" if is_measured(value) else "must be a whole number"
            raise ValueError(f"an index, a size or a bound {cause}")
        value = value.number
    if value < least:
        raise ValueError(f"expected a number of at least {least}, not {value}")
    return int(value)


def _with_bits(value: Any) -> Word:
    if not isinstance(value, Word | int):
        raise ValueError("only a register, an array, an angle or a whole number can be indexed")
    return value if isinstance(value, Word) else word_of(value).resized("int", max(value.bit_length() + 1, 64))


def _bit_slice(word: Word, places: Sequence[int]) -> Word:
    if not places:
        raise ValueError("the slice is empty")
    if word.is_known:
        bits = sum(word.bit(place) << number for number, place in enumerate(places))
    else:
        bits = runtime_expressions.joined([word.bit(place).bits for place in places])
    return replace(word, kind="uint", width=len(places), bits=bits)


def _length(array: Any, dimension: int) -> int:
    if not isinstance(array, tuple | list | Register):
        raise ValueError("sizeof needs an array that has this dimension")
    return _length(array[0], dimension - 1) if dimension else len(array)
