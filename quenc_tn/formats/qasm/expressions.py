"""Evaluates an OpenQASM expression to a number, a parameter expression, bits, or a run-time expression."""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Duration, ParameterExpression, Register
from qiskit.circuit.classical import expr, types

from quenc_tn.formats.qasm import runtime_expressions
from quenc_tn.support import limits

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor, "<<": operator.lshift, ">>": operator.rshift}
_OTHERS: dict[str, Callable[[Any, Any], Any]] = {
    "%": operator.mod,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&&": lambda left, right: bool(left and right),
    "||": lambda left, right: bool(left or right),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ceiling": math.ceil,
    "abs": abs,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "conjugate": float,
    "mod": operator.mod,
    "popcount": int.bit_count,
}
_SPELLINGS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "ln": "log", "conj": "conjugate"}


class LoopCounter(int):
    """A loop's variable. In an angle it divides as a real number, which is what Qiskit means by it."""


@dataclass
class ClassicalVariable:
    """A real number or a duration that the file may assign to. `depth` counts the run-time branches around it."""

    kind: Any
    depth: int
    value: Any = None


@dataclass(frozen=True)
class Evaluator:
    """Evaluates expressions in a scope. `hardware` gives the qubit `$n`. In OpenQASM 2, numbers in angles are real."""

    names: ChainMap[str, Any]
    warn: Callable[[str], None]
    hardware: Callable[[int], Any]
    is_version_2: bool

    def angle(self, node: Any) -> Any:
        value = self.of(node, is_real=True)
        if isinstance(value, ParameterExpression):
            return value
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError("an angle must be a finite real number, or an expression of inputs")
        return float(value)

    def whole(self, node: Any, least: float = -math.inf) -> int:
        value = self.of(node)
        if not isinstance(value, int):
            raise ValueError("an index, a size or a bound must be a whole number that is known before the circuit runs")
        if value < least:
            raise ValueError(f"expected a number of at least {least}, not {value}")
        return int(value)

    def bits(self, node: Any, kind: type) -> list[Any]:
        value = self.of(node)
        bits = list(value) if isinstance(value, list | Register) else [value]
        if not all(isinstance(bit, kind) for bit in bits):
            raise ValueError(f"expected a {kind.__name__.lower().removeprefix('cl')}, or a register of them")
        return bits

    def sequence(self, node: Any, length: int | None = None) -> Sequence[int]:
        """The values of a set or an inclusive range. Given a length, an end may be omitted or count from the back."""
        if isinstance(node, ast.DiscreteSet):
            return tuple(self.whole(each) for each in node.values)
        if not isinstance(node, ast.RangeDefinition) or (length is None and None in (node.start, node.end)):
            raise ValueError("expected a set such as {1, 3}, or a range such as [0:3]")
        step = 1 if node.step is None else self.whole(node.step)
        sign = 1 if step > 0 else -1
        ends = [
            default if end is None else self.whole(end)
            for end, default in zip((node.start, node.end), (0, -1)[::sign], strict=True)
        ]
        first, last = ends if length is None else [_place(end, length) for end in ends]
        return range(first, last + sign, step)

    def of(self, node: Any, *, is_real: bool = False) -> Any:
        """Evaluate a node. `is_real` says that a real number is wanted, so an inexact integer division warns."""
        match node:
            case ast.IntegerLiteral():
                return float(node.value) if is_real and self.is_version_2 else node.value
            case ast.FloatLiteral() | ast.BooleanLiteral() | ast.BitstringLiteral():
                return node.value
            case ast.DurationLiteral():
                count = round(node.value) if node.unit.name == "dt" else node.value
                return expr.lift(getattr(Duration, node.unit.name)(count))
            case ast.Identifier():
                return self._named(node.name, is_real)
            case ast.ArrayLiteral():
                return tuple(self.of(each, is_real=is_real) for each in node.values)
            case ast.IndexExpression():
                return self._indexed(self.of(node.collection), node.index)
            case ast.IndexedIdentifier():
                value = self.of(node.name)
                for index in node.indices:
                    value = self._indexed(value, index)
                return value
            case ast.Concatenation():
                return self.bits(node.lhs, object) + self.bits(node.rhs, object)
            case ast.UnaryExpression():
                return _unary(node.op.name, self.of(node.expression, is_real=is_real))
            case ast.BinaryExpression():
                left, right = self.of(node.lhs, is_real=is_real), self.of(node.rhs, is_real=is_real)
                return self.binary(node.op.name, left, right, is_real)
            case ast.FunctionCall():
                return _call(node.name.name, [self.of(each, is_real=is_real) for each in node.arguments])
            case ast.Cast():
                return self.converted(self.of(node.argument, is_real=is_real_type(node.type)), node.type)
        raise ValueError(f"{describe_node(node)} is not supported")

    def binary(self, name: str, left: Any, right: Any, is_real: bool) -> Any:
        if runtime_expressions.is_runtime(left) or runtime_expressions.is_runtime(right):
            return runtime_expressions.binary(name, left, right)
        if not all(isinstance(side, int | float | ParameterExpression) for side in (left, right)):
            raise ValueError(f"the operator {name} needs numbers")
        if isinstance(left, ParameterExpression) or isinstance(right, ParameterExpression):
            if name not in _ARITHMETIC:
                raise ValueError(f"the operator {name} is not supported on an input")
            return _ARITHMETIC[name](left, right)
        if name == "^" and is_real:
            raise ValueError("^ is an exclusive or here; write a power as **")
        if name in _BITWISE:
            left, right = _as_whole(left), _as_whole(right)
        if isinstance(left, int) and isinstance(right, int):
            growth = {"**": right * left.bit_length(), "<<": right, "*": left.bit_length() + right.bit_length()}
            limits.check_limit(growth.get(name, 0), limits.CLBITS, "bits in a constant")
            if name == "/":
                return self._quotient(left, right, is_real)
        return (_ARITHMETIC.get(name) or _BITWISE.get(name) or _OTHERS[name])(left, right)

    def converted(self, value: Any, kind: Any) -> Any:
        """Convert a value to the OpenQASM type `kind`."""
        if isinstance(kind, ast.ArrayType) and isinstance(value, tuple):
            return tuple(self.converted(each, kind if isinstance(each, tuple) else kind.base_type) for each in value)
        if isinstance(kind, ast.DurationType):
            return value
        size = None if getattr(kind, "size", None) is None else self.size(kind.size)
        if runtime_expressions.is_runtime(value):
            if isinstance(kind, ast.IntType):
                return runtime_expressions.as_signed(value, size)
            return runtime_expressions.cast(value, self.runtime_type(kind))
        if isinstance(kind, ast.FloatType | ast.AngleType) and isinstance(value, ParameterExpression):
            return value
        match kind:
            case ast.FloatType():
                return float(value)
            case ast.AngleType():
                turns = value / math.tau
                return math.tau * ((turns if size is None else round(turns * 2**size) / 2**size) % 1)
            case ast.BoolType():
                return bool(value)
            case ast.IntType():
                return int(value)
            case ast.UintType() | ast.BitType():
                return int(value) % 2 ** getattr(self.runtime_type(kind), "width", 1)
        raise ValueError(f"{describe_node(kind)} is not supported")

    def runtime_type(self, kind: Any) -> Any:
        if isinstance(kind, ast.BoolType) or (isinstance(kind, ast.BitType) and kind.size is None):
            return types.Bool()
        if isinstance(kind, ast.IntType):
            return types.Uint(runtime_expressions.SIGNED)
        if isinstance(kind, ast.UintType | ast.BitType):
            return types.Uint(64 if kind.size is None else self.size(kind.size))
        raise ValueError(f"{describe_node(kind)} is not supported for a value that is known only at run time")

    def size(self, node: Any) -> int:
        size = self.whole(node, 1)
        limits.check_limit(size, limits.CLBITS, "bits in a type")
        return size

    def _quotient(self, left: int, right: int, is_real: bool) -> int:
        quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        if is_real and left % right:
            self.warn(
                f"{left}/{right} divides whole numbers, which gives {quotient}; write {left}.0/{right} for a fraction"
            )
        return quotient

    def _named(self, name: str, is_real: bool) -> Any:
        if name.startswith("$"):
            return self.hardware(int(name[1:]))
        if name not in self.names:
            raise ValueError(f"'{name}' is not defined")
        value = self.names[name]
        if isinstance(value, ClassicalVariable):
            if value.value is None:
                raise ValueError(f"'{name}' has no value yet")
            return value.value
        return float(value) if is_real and isinstance(value, LoopCounter) else value

    def _indexed(self, collection: Any, index: Any) -> Any:
        for each in index if isinstance(index, list) else [index]:
            is_sized = isinstance(collection, list | tuple | Register)
            if isinstance(each, ast.DiscreteSet | ast.RangeDefinition) and is_sized:
                places = self.sequence(each, len(collection))
                collection = [collection[_place(place, len(collection))] for place in places]
            elif isinstance(collection, expr.Expr) or runtime_expressions.is_runtime(self.of(each)):
                if not runtime_expressions.is_runtime(collection):
                    raise ValueError("only bits can be indexed by a measured value")
                collection = expr.index(
                    runtime_expressions.lifted(collection), runtime_expressions.lifted(self.of(each))
                )
            elif is_sized:
                collection = collection[_place(self.whole(each), len(collection))]
            elif isinstance(collection, int):
                collection = collection >> self.whole(each, 0) & 1
            else:
                raise ValueError("only a register, an array or a whole number can be indexed")
        return collection


def is_real_type(kind: Any) -> bool:
    return isinstance(getattr(kind, "base_type", kind), ast.FloatType | ast.AngleType)


def describe_node(node: Any) -> str:
    """A syntax node's class in words for an error message, such as "the subroutine definition"."""
    return "".join(f" {letter.lower()}" if letter.isupper() else letter for letter in f"the{type(node).__name__}")


def _place(index: int, length: int) -> int:
    if not -length <= index < length:
        raise ValueError(f"the index {index} is out of range for {length} elements")
    return index % length


def _as_whole(value: float) -> int:
    if value != int(value):
        raise ValueError(f"expected a whole number, not {value}")
    return value if isinstance(value, int) else int(value)


def _unary(name: str, value: Any) -> Any:
    if runtime_expressions.is_runtime(value):
        return runtime_expressions.unary(name, value)
    if name == "-":
        return -value
    if not isinstance(value, int | float):
        raise ValueError(f"the operator {name} needs a constant or a measured value")
    return not value if name == "!" or isinstance(value, bool) else ~_as_whole(value)


def _call(written: str, arguments: list[Any]) -> Any:
    name = _SPELLINGS.get(written, written)
    if name not in _FUNCTIONS:
        raise ValueError(f"the function '{written}' is not supported")
    if all(isinstance(each, int | float) for each in arguments):
        return _FUNCTIONS[name](*arguments)
    if len(arguments) == 1 and isinstance(arguments[0], ParameterExpression):
        if name == "sqrt":
            return arguments[0] ** 0.5
        if hasattr(arguments[0], name):
            return getattr(arguments[0], name)()
    raise ValueError(f"the function '{written}' is supported only on constants")
