"""Reads gate definitions, gate calls and the other statements that a gate's body may hold."""

import contextlib
import functools
import math
from collections import ChainMap
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, ParameterExpression, Qubit, Register
from qiskit.circuit.classical import expr
from qiskit.circuit.library import GlobalPhaseGate
from qiskit.exceptions import QiskitError

from quenc_tn.errors import FileError
from quenc_tn.formats.qasm import runtime_expressions
from quenc_tn.formats.qasm.expressions import Evaluator
from quenc_tn.formats.qasm.gate_libraries import ROTATIONS, DeferredGate, library_gate, phase_over_qiskits, wrapped
from quenc_tn.formats.qasm.gate_modifiers import modified
from quenc_tn.formats.qasm.source import Definition, Source
from quenc_tn.formats.qasm.syntax_trees import called_gates, describe_node
from quenc_tn.formats.qasm.values import LoopCounter, MeasuredReal, converted, is_measured, word_of
from quenc_tn.support import limits

_QUBITS_A_STEP = 10


class GateReader:
    """Appends statements to `circuit`. They may call the file's first `visible` gates.

    With `shows_phase`, the circuit will be controlled or have its root taken, so its global phase matters.
    """

    def __init__(
        self, source: Source, circuit: QuantumCircuit, names: dict[str, Any], visible: float, shows_phase: bool = False
    ) -> None:
        self.source, self.circuit, self._visible, self._shows_phase = source, circuit, visible, shows_phase
        self.values = Evaluator(ChainMap(names, source.constants), source, self.hardware, self.call)
        self.readers: dict[type, Callable[[Any], None]] = {
            ast.QuantumGate: self.gate_call,
            ast.QuantumPhase: self._phase,
            ast.QuantumBarrier: self._barrier,
            ast.DelayInstruction: self._delay,
            ast.ForInLoop: self.for_loop,
        }

    def read(self, statements: Sequence[Any], names: dict[str, Any]) -> None:
        """Read statements in a scope of their own, which starts with `names`."""
        with self.scope(self.values.names.new_child(names)):
            self.read_block(statements)

    @contextlib.contextmanager
    def scope(self, names: ChainMap[str, Any]) -> Iterator[None]:
        outer, self.values = self.values, Evaluator(names, self.source, self.hardware, self.call)
        yield
        self.values = outer

    def read_block(self, statements: Sequence[Any]) -> None:
        """Report any failure as a `FileError`, with the line of the innermost statement."""
        source, outer = self.source, self.source.line
        source.count(len(statements) or 1)
        try:
            for node in statements:
                source.line = node.span.start_line
                for annotation in getattr(node, "annotations", ()):
                    source.warn(f"the annotation @{annotation.keyword} is not used")
                if type(node) not in self.readers:
                    raise ValueError(f"{describe_node(node)} is not supported")
                self.readers[type(node)](node)
        except (ValueError, TypeError, ArithmeticError, LookupError, QiskitError) as error:
            raise FileError(f"{source.path}, line {source.line}: {getattr(error, 'message', error)}") from error
        source.line = outer

    def hardware(self, index: int) -> Any:
        raise ValueError(f"a gate's body cannot name the qubit ${index}")

    def call(self, name: str, arguments: Sequence[Any]) -> Any:
        raise ValueError(f"a gate's body cannot call the subroutine '{name}'")

    def append(self, operation: Any, qubits: Sequence[Any], clbits: Sequence[Any] = ()) -> None:
        """Without Qiskit's checks and copies, which take most of the time of `QuantumCircuit.append`."""
        self.circuit._current_scope().append(CircuitInstruction(operation, qubits, clbits))

    def for_loop(self, node: Any) -> None:
        for value in self.unrolled(node, self.loop_values(node)):
            self.read(node.block, {node.identifier.name: value})

    def loop_values(self, loop: Any) -> Sequence[Any]:
        """A `range` stays one, however long it is."""
        kind, over = self.values.type_of(loop.type), loop.set_declaration
        if isinstance(over, ast.RangeDefinition):
            if kind.kind not in ("int", "uint"):
                raise ValueError("the variable of a loop over a range must be an int or a uint")
            return self.values.sequence(over)
        if isinstance(over, ast.DiscreteSet):
            found = tuple(self.values.of(each, is_real=kind.is_real) for each in over.values)
        else:
            found = self.values.of(over)
        if not isinstance(found, tuple):
            word = word_of(found)
            found = tuple(word.bit(place) for place in range(word.width))
        return [converted(each, kind._replace(width=None) if kind.kind == "int" else kind) for each in found]

    def unrolled(self, loop: Any, values: Sequence[Any]) -> Generator[Any, None, None]:
        """The loop is refused as soon as its last two rounds show that it would end far past the limit."""
        source, outer, last = self.source, self.source.repeats, 0
        count = (values.stop - values.start) // values.step if isinstance(values, range) else len(values)
        limits.check_limit(outer * count * max(len(loop.block), 1), limits.GATES, "gates after unrolling loops")
        source.repeats *= len(values)
        kind = self.values.type_of(loop.type)
        try:
            for done, value in enumerate(values, 1):
                before = source.steps
                yield LoopCounter.of(value, kind) if type(value) is int else value
                forecast, last = min(last, source.steps - before) * (len(values) - done), source.steps - before
                if forecast > 2 * limits.GATES:
                    limits.check_limit(forecast, limits.GATES, "gates after unrolling loops")
        finally:
            source.repeats = outer

    def duration(self, node: Any) -> tuple[Any, str | None]:
        value = self.values.of(node)
        if isinstance(value, expr.Value):
            return value.value.value(), value.value.unit()
        if not isinstance(value, expr.Expr):
            raise ValueError("expected a duration with its unit, such as 100ns")
        return value, None

    def define(self, node: Any) -> None:
        formals = [each.name for each in (*node.arguments, *node.qubits)]
        self.source.define(self.source.gates, node, called_gates(node.body), formals)

    def gate_call(self, node: Any) -> None:
        if node.duration is not None:
            raise ValueError("a gate with a duration is not supported")
        angles = [self.values.angle(each) for each in node.arguments]
        modifiers = self._modifiers(node) if node.modifiers else ()
        shows_phase = self._shows_phase or (bool(modifiers) and any(_shows_phase(*each) for each in modifiers))
        if MeasuredReal in map(type, angles):
            make = functools.partial(self._gate, node.name.name, shows_phase=shows_phase)
            self._measured_rotation(make, angles, node.qubits, modifiers)
        else:
            self.apply(self._gate(node.name.name, angles, shows_phase), node.qubits, modifiers)

    def _phase(self, node: Any) -> None:
        angle, modifiers = self.values.angle(node.argument), self._modifiers(node)
        controls = sum(argument for name, argument in modifiers if name.endswith("ctrl"))
        operands = node.qubits[:controls] if controls else node.qubits
        if isinstance(angle, MeasuredReal):
            self._measured_rotation(lambda angles: GlobalPhaseGate(*angles), [angle], operands, modifiers)
        else:
            self.apply(GlobalPhaseGate(angle), operands, modifiers)

    def _modifiers(self, node: Any) -> list[tuple[str, Any]]:
        """Their names and arguments, the innermost first."""
        modifiers = []
        for modifier in reversed(node.modifiers):
            name, argument = modifier.modifier.name, modifier.argument
            if name == "pow" and is_measured(argument := self.values.angle(argument)):
                raise ValueError("a power cannot depend on a measured value")
            if name.endswith("ctrl"):
                argument = 1 if argument is None else self.values.whole(argument, 1)
            modifiers.append((name, argument))
        return modifiers

    def _measured_rotation(
        self, make: Callable[[list[Any]], Any], angles: list[Any], operands: Sequence[Any], modifiers: Sequence[Any]
    ) -> None:
        """One rotation for each bit that the angle depends on, if that bit is set."""
        sample = make([0.0] * len(angles))
        has_root = any(name == "pow" and _shows_phase(name, argument) for name, argument in modifiers)
        if sample.name not in ROTATIONS or sample.name in self.source.gates or has_root:
            raise ValueError("an angle that depends on a measurement needs a standard rotation, such as rz or p")
        if angles[0].offset:
            self.apply(make([angles[0].offset]), operands, modifiers)
        for bit, weight in angles[0].weights:
            with self.circuit.if_test(runtime_expressions.condition(bit)):
                self.apply(make([weight]), operands, modifiers)

    def apply(self, gate: Any, operands: Sequence[Any], modifiers: Sequence[tuple[str, Any]] = ()) -> None:
        """Append a gate with its modifiers. It is broadcast over any registers among the operands."""
        for name, argument in modifiers:
            if name.endswith("ctrl") and gate.num_qubits + argument > len(operands):
                raise ValueError(f"there are too few qubits for {name}({argument})")
            gate = modified(gate, name, argument)
        if not gate.num_qubits:
            self.circuit.global_phase += gate.params[0]
            return
        if len(operands) != gate.num_qubits:
            raise ValueError(f"the gate '{gate.name}' takes {gate.num_qubits} qubits, not {len(operands)}")
        values = [self.values.operand(operand) for operand in operands]
        if all(isinstance(value, Qubit) for value in values):
            self._append_gate(gate, values)
            return
        values = [value[0] if isinstance(value, list | Register) and len(value) == 1 else value for value in values]
        lengths = {len(value) for value in values if isinstance(value, list | Register)}
        if len(lengths) > 1:
            raise ValueError("the registers of one gate differ in length")
        self.source.count(max(lengths, default=0))
        for place in range(max(lengths, default=1)):
            qubits = [value[place] if isinstance(value, list | Register) else value for value in values]
            if not all(isinstance(qubit, Qubit) for qubit in qubits):
                raise ValueError(f"the gate '{gate.name}' acts on something that is not a qubit")
            self._append_gate(gate.copy() if gate.is_parameterized() else gate, qubits)

    def _append_gate(self, gate: Any, qubits: list[Any]) -> None:
        if len(qubits) > 1 and len(set(qubits)) < len(qubits):
            raise ValueError(f"the gate '{gate.name}' has duplicate qubit arguments")
        self.append(gate, qubits)

    def _barrier(self, node: Any) -> None:
        if qubits := self._qubits(node.qubits):
            self.source.count(len(qubits) // _QUBITS_A_STEP)
            self.append(Barrier(len(qubits)), qubits)

    def _delay(self, node: Any) -> None:
        (duration, unit), qubits = self.duration(node.duration), self._qubits(node.qubits)
        self.source.count(len(qubits) - 1)
        if unit is None:
            self.circuit.delay(duration, qubits)
            return
        for qubit in qubits:
            self.append(Delay(duration, unit), [qubit])

    def _qubits(self, operands: Sequence[Any]) -> list[Any]:
        """The qubits that the operands name, or all qubits if there are no operands."""
        named = [qubit for operand in operands for qubit in self.values.bits(operand, Qubit)]
        return list(dict.fromkeys(named if operands else self.circuit.qubits))

    def _gate(self, name: str, angles: list[Any], shows_phase: bool) -> Any:
        own = self.source.gates.get(name)
        if own and own.number < self._visible:
            _check_angles(name, len(own.node.arguments), angles)
            return self._defined_gate(own, angles, shows_phase)
        known = library_gate(self.source.library, name)
        _check_angles(name, known.angles, angles)
        gate = known.make(*angles)
        return self._with_language_phase(name, gate) if shows_phase and not self.source.is_version_2 else gate

    def _with_language_phase(self, name: str, gate: Any) -> Any:
        """Elsewhere a gate keeps Qiskit's phase, so that the files that Qiskit writes keep their amplitudes."""
        phase = phase_over_qiskits(name, gate.params)
        if not isinstance(phase, ParameterExpression) and not math.remainder(phase, math.tau):
            return gate
        self.source.warn(
            f"{name} is controlled or has its root taken, so its global phase matters; it has the phase that "
            "OpenQASM 3 defines, which differs from Qiskit's. The gate u has Qiskit's"
        )
        body = QuantumCircuit(1, global_phase=phase)
        body.append(gate, [0])
        return wrapped(f"{name}_with_phase", gate.params, body)

    def _defined_gate(self, definition: Definition, angles: list[Any], shows_phase: bool) -> Any:
        """Build a gate that the file defines. It is cached unless it has free parameters, since binding mutates it."""
        source, node, key = self.source, definition.node, (definition.number, shows_phase, *angles)
        if key in source.bound_gates:
            return source.bound_gates[key]
        if definition.number in source.deferred and not shows_phase:
            body = functools.partial(_deferred_body, source, definition)
            gate = DeferredGate(node.name.name, len(node.qubits), angles, body)
        else:
            name = node.name.name + "_own" * shows_phase  # Qiskit's `control` knows standard gates by their names
            gate = wrapped(name, angles, _body(source, definition, angles, shows_phase))
            if not any(isinstance(statement, ast.ForInLoop) for statement in node.body):
                source.deferred.setdefault(definition.number, dict(source.constants))
        if not any(isinstance(angle, ParameterExpression) for angle in angles):
            source.bound_gates[key] = gate
        return gate


def _body(source: Source, definition: Definition, angles: list[Any], shows_phase: bool = False) -> QuantumCircuit:
    node = definition.node
    body = QuantumCircuit(len(node.qubits))
    formals = [each.name for each in (*node.arguments, *node.qubits)]
    names = dict(zip(formals, [*angles, *body.qubits], strict=True))
    GateReader(source, body, names, definition.number, shows_phase).read_block(node.body)
    return body


def _deferred_body(source: Source, definition: Definition, angles: list[Any]) -> QuantumCircuit:
    """It leaves nothing in `source`, since a circuit may be bound any number of times."""
    constants = source.deferred[definition.number]
    own = replace(source, constants=constants, bound_gates=ChainMap({}, source.bound_gates), steps=0)
    is_free = [isinstance(angle, ParameterExpression) and angle.parameters for angle in angles]
    return _body(own, definition, [a if free else float(a) for a, free in zip(angles, is_free, strict=True)])


def _shows_phase(modifier: str, argument: Any) -> bool:
    return not (isinstance(argument, float) and argument.is_integer()) if modifier == "pow" else modifier != "inv"


def _check_angles(name: str, count: int, angles: list[Any]) -> None:
    if len(angles) != count:
        raise ValueError(f"the gate '{name}' takes {count} angles, not {len(angles)}")
