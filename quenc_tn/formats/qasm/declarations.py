"""Reads declarations, assignments, measurements and resets."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from openqasm3 import ast
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Measure, Parameter, Qubit, Reset
from qiskit.circuit.classical import expr, types

from quenc_tn.formats.qasm import runtime_expressions
from quenc_tn.formats.qasm.expressions import SELECTIONS, place_in
from quenc_tn.formats.qasm.gate_statements import GateReader
from quenc_tn.formats.qasm.source import Source
from quenc_tn.formats.qasm.syntax_trees import assigned_names, name_of
from quenc_tn.formats.qasm.values import MACHINE_WIDTH, Type, Word, converted, is_clbits, is_measured, word_of
from quenc_tn.formats.qasm.variables import Memory, Variable
from quenc_tn.support import limits

_SWITCH_TARGET = re.compile(r"switch_dummy(_\d+)?")
"""Qiskit first copies a switch's target into an int of this name. It is read as the target itself, at any width."""

_ELEMENTS_A_STEP = 100
_UNTYPED = Type("untyped")
_MEASURE, _RESET = Measure(), Reset()


class DeclarationReader(GateReader):
    """Only bits that are declared outside every block are the circuit's clbits. Any others are variables."""

    def __init__(self, source: Source, statements: Sequence[Any]) -> None:
        super().__init__(source, QuantumCircuit(), {}, math.inf)
        declarations = [node for node in statements if isinstance(node, ast.ClassicalDeclaration | ast.IODeclaration)]
        self.memory = Memory(self.circuit, declares_bits=any(map(_declares_clbits, declarations)))
        self.assigned, self.inputs = assigned_names(statements), list[Parameter]()
        self.qubit_names: dict[str, Any] = {}
        self.has_hardware = False
        self.readers |= {
            ast.QubitDeclaration: self._declare_qubits,
            ast.IODeclaration: self._declare_io,
            ast.ClassicalDeclaration: lambda node: self.declare(node.type, node.identifier, node.init_expression),
            ast.ConstantDeclaration: self._declare_constant,
            ast.AliasStatement: self._alias,
            ast.QuantumMeasurementStatement: lambda node: self.measure(node.measure, node.target),
            ast.QuantumReset: self._reset,
            ast.ClassicalAssignment: lambda node: self.assign(node.lvalue, node.rvalue, node.op.name[:-1]),
        }

    def hardware(self, index: int) -> Any:
        if self.circuit.num_qubits and not self.has_hardware:
            raise ValueError(f"the hardware qubit ${index} cannot be mixed with declared qubits")
        self.has_hardware = True
        if index >= self.circuit.num_qubits:
            limits.check_limit(index + 1, limits.QUBITS, f"qubits in {self.source.path}")
            self.circuit.add_bits([Qubit() for _ in range(self.circuit.num_qubits, index + 1)])
        return self.circuit.qubits[index]

    def bind(self, name: str, value: Any) -> None:
        scope = self.values.names.maps[0]
        if name in scope:
            raise ValueError(f"'{name}' is already defined")
        scope[name] = value
        is_constant = isinstance(value, int | float | complex | Word | expr.Expr) and not is_measured(value)
        if self.values.is_outermost and is_constant:
            self.source.constants[name] = value

    def bind_value(self, name: str, kind: Type, value: Any) -> None:
        """A name that is never assigned to is a constant. With no value, a variable or an array starts at zero."""
        if value is None and (kind.is_word or kind.shape):
            value = 0
            for length in reversed(kind.shape):
                value = (value,) * length
        if name in self.assigned or kind.shape or value is None:
            self.bind(name, variable := Variable(name, kind, self.memory.depth))
            if value is not None:
                self.memory.assign(variable, value)
        else:
            value = self.memory.held(converted(value, kind), name)
            self.bind(name, replace(value, is_constant=value.is_known) if isinstance(value, Word) else value)

    def _register(self, kind: Any, name: str, **contents: Any) -> Any:
        """Add a register, named as Qiskit's own importer would name it, so that OpenQASM 2 can write it."""
        plain = re.sub(r"\W", "_", name)
        register = kind(name=self.memory.fresh_name(plain if "a" <= plain[0] <= "z" else f"esc_{plain}"), **contents)
        self.circuit.add_register(register)
        return register

    def _declare_qubits(self, node: Any) -> None:
        if self.has_hardware:
            raise ValueError("declared qubits cannot be mixed with hardware qubits")
        name, size = node.qubit.name, 1 if node.size is None else self.values.whole(node.size, 0)
        limits.check_limit(self.circuit.num_qubits + size, limits.QUBITS, f"qubits in {self.source.path}")
        qubits = Qubit() if node.size is None else self._register(QuantumRegister, name, size=size)
        if node.size is None:
            self.circuit.add_bits([qubits])
        self.bind(name, qubits)
        self.qubit_names[name] = qubits

    def _declare_clbits(self, name: str, size_node: Any) -> None:
        size = 1 if size_node is None else self.values.whole(size_node, 0)
        limits.check_limit(self.circuit.num_clbits + size, limits.CLBITS, f"classical bits in {self.source.path}")
        spare = self.memory.spare_bits() if size else []
        if size_node is None:
            self.bind(name, bit := spare[0] if spare else Clbit())
            self.circuit.add_bits([] if spare else [bit])
        else:
            contents = {"bits": [*spare, *(Clbit() for _ in range(size - 1))]} if spare else {"size": size}
            self.bind(name, self._register(ClassicalRegister, name, **contents))

    def _declare_io(self, node: Any) -> None:
        name = node.identifier.name
        if node.io_identifier.name == "output":
            self.declare(node.type, node.identifier, None)
        elif isinstance(node.type, ast.FloatType | ast.AngleType):
            self.inputs.append(Parameter(name))
            self.bind(name, self.inputs[-1])
        elif (kind := self.values.type_of(node.type)).is_word:
            variable = Variable(name, kind, 0)
            own = types.Bool() if kind.kind == "bool" else types.Uint(kind.width or MACHINE_WIDTH)
            variable.storage = self.circuit.add_input(self.memory.fresh_name(name), own)
            self.bind(name, variable)
        else:
            raise ValueError("an input must be a float, an angle, an integer, a boolean or bits")

    def _declare_constant(self, node: Any) -> None:
        name, kind = node.identifier.name, self.values.type_of(node.type)
        value = self.memory.held(converted(self.value_of(node.init_expression, kind), kind), name)
        if not isinstance(value, Word | int | float) or self.values.names.maps[0].get(name) != value:
            self.bind(name, value)

    def declare(self, type_node: Any, identifier: Any, initial: Any) -> None:
        name = identifier.name
        if isinstance(type_node, ast.BitType) and self.values.is_outermost:
            self._declare_clbits(name, type_node.size)
            if initial is not None and getattr(initial, "value", None) != 0:  # clbits start at zero
                self.assign_or_measure(identifier, initial)
        elif isinstance(type_node, ast.StretchType) and initial is None:
            self.bind(name, self.circuit.add_stretch(self.memory.fresh_name(name)))
        elif isinstance(type_node, ast.StretchType):
            self.bind(name, self.values.of(initial))
        elif _SWITCH_TARGET.fullmatch(name) and initial is None:
            self.bind(name, Variable(name, _UNTYPED, self.memory.depth))
        else:
            kind = self.values.type_of(type_node)
            self.bind_value(name, kind, None if initial is None else self.value_of(initial, kind))

    def value_of(self, node: Any, kind: Type | None = None) -> Any:
        """Evaluate what stands right of an equals sign, where a measurement may."""
        if not isinstance(node, ast.QuantumMeasurement):
            return self.values.of(node, is_real=kind is not None and kind.is_real)
        qubits = self.values.bits(node.qubit, Qubit)
        self.source.count(len(qubits))
        if kind and kind.is_word and (width := kind.width or len(qubits)) != len(qubits):
            raise ValueError(f"{len(qubits)} qubits are measured into {width} bits")
        outcomes = self.memory.measured(qubits)
        if len(outcomes) == 1:
            return Word("bool", 1, outcomes[0])
        if not outcomes or (kind and kind.kind == "bool"):
            raise ValueError(f"{len(qubits)} qubits are measured into 1 bit")
        return Word("uint", len(outcomes), runtime_expressions.joined(outcomes))

    def _alias(self, node: Any) -> None:
        is_classical = is_measured(self.values.of(node.value))
        bits, name = self.values.bits(node.value, Clbit if is_classical else Qubit), node.target.name
        if is_classical or self.values.is_outermost:
            bits = self._register(ClassicalRegister if is_classical else QuantumRegister, name, bits=bits)
        self.bind(name, bits)

    def _reset(self, node: Any) -> None:
        qubits = self.values.bits(node.qubits, Qubit)
        self.source.count(len(qubits) - 1)
        for qubit in qubits:
            self.append(_RESET, [qubit])

    def measure(self, measurement: Any, target: Any) -> None:
        if not isinstance(measurement, ast.QuantumMeasurement):
            raise ValueError("only 'measure' can measure")
        if target is not None and isinstance(self.values.names.get(name_of(target)), Variable):
            self.assign(target, measurement)
            return
        qubits = self.values.bits(measurement.qubit, Qubit)
        self.source.count(len(qubits) - 1)
        if target is None:
            self.memory.measured(qubits, is_kept=False)
            return
        clbits = self.values.bits(target, Clbit)
        if len(qubits) != len(clbits):
            raise ValueError(f"{len(qubits)} qubits are measured into {len(clbits)} bits")
        for qubit, clbit in zip(qubits, clbits, strict=True):
            self.append(_MEASURE, [qubit], [clbit])
        self.memory.written.update(clbits)

    def assign_or_measure(self, target: Any, node: Any) -> None:
        if isinstance(node, ast.QuantumMeasurement):
            self.measure(node, target)
        else:
            self.assign(target, node)

    def assign(self, target: Any, node: Any, operator: str = "") -> None:
        """`operator` is the "+" of `+=` and the like."""
        variable = self.values.names.get(name_of(target))
        kind = variable.type if isinstance(variable, Variable) else None
        is_whole = isinstance(target, ast.Identifier)
        value = self.value_of(node, kind if is_whole or (kind and kind.shape) else None)
        if operator:
            value = self.values.binary(operator, self.values.of(target), value, kind is not None and kind.is_real)
        self.store(target, value)

    def store(self, target: Any, value: Any) -> None:
        variable = self.values.names.get(name_of(target))
        if not isinstance(variable, Variable):
            place = self.values.of(target)
            is_one_bit = isinstance(place, Word) and isinstance(place.bits, expr.Index)
            if not is_clbits(place) and not is_one_bit:
                raise ValueError(f"'{name_of(target)}' cannot be assigned to, as it is neither bits nor a variable")
            self.memory.store(place.bits if is_one_bit else place, value)
        elif variable.type == _UNTYPED:
            variable.value = value
        elif isinstance(target, ast.Identifier):
            self.memory.assign(variable, value)
        else:
            indices = [each for index in target.indices for each in (index if isinstance(index, list) else [index])]
            self.memory.update(variable, self._replaced(variable.read(), variable.type, indices, value))

    def _replaced(self, whole: Any, kind: Type, indices: Sequence[Any], value: Any) -> Any:
        """An array or a word, with `value` in the place that the indices select."""
        if not indices:
            return self.memory.kept(value, kind)
        index, is_array = indices[0], isinstance(whole, tuple)
        length = len(whole) if is_array else word_of(whole).width
        self.source.count(length // _ELEMENTS_A_STEP)
        is_slice = isinstance(index, SELECTIONS)
        places = self.values.sequence(index, length) if is_slice else [place_in(length, self.values.whole(index))]
        if not is_array:
            bits = converted(value if is_slice else converted(value, Type("bool")), Type("uint", len(places)))
            word = _with_bits_replaced(word_of(whole), places, self.memory.held(bits) if is_slice else bits)
            return self.memory.kept(word, kind)
        if is_slice and (not isinstance(value, tuple) or len(value) != len(places)):
            raise ValueError(f"expected an array of {len(places)} elements")
        elements, inner = list(whole), kind._replace(shape=kind.shape[1:])
        for place, each in zip(places, value if is_slice else [value], strict=True):
            elements[place] = self._replaced(elements[place], inner, indices[1:], each)
        return tuple(elements)


def _with_bits_replaced(word: Word, places: Sequence[int], bits: Word) -> Word:
    kept = ~sum(1 << place for place in set(places)) % 2**word.width
    new = {place: bits.bit(number) for number, place in enumerate(places)}
    if word.is_known and bits.is_known:
        return Word(word.kind, word.width, word.bits & kept | sum(bit << place for place, bit in new.items()))
    old = expr.bit_and(runtime_expressions.unsigned(word.bits, word.width), kept)
    flags = {place: word_of(bit).expression for place, bit in new.items()}
    joined = expr.bit_or(old, runtime_expressions.placed(flags, word.width))
    return Word("uint" if word.kind == "bool" else word.kind, word.width, joined)


def _declares_clbits(node: Any) -> bool:
    is_input = isinstance(node, ast.IODeclaration) and node.io_identifier.name == "input"
    return isinstance(node.type, ast.BitType) and not is_input
