"""Builds a circuit from an OpenQASM syntax tree: declarations, measurements, assignments and control flow."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import Any

from openqasm3 import ast
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter, Qubit
from qiskit.circuit.classical import expr, types
from qiskit.transpiler import Layout, TranspileLayout

from quenc_tn.formats.parameter_order import in_declared_order
from quenc_tn.formats.qasm import runtime_expressions
from quenc_tn.formats.qasm.braket_pragmas import read_pragma
from quenc_tn.formats.qasm.expressions import ClassicalVariable, is_real_type
from quenc_tn.formats.qasm.gate_libraries import gate_library
from quenc_tn.formats.qasm.gate_statements import GateReader, Source, nodes
from quenc_tn.support import limits

_SWITCH_TARGET = re.compile(r"switch_dummy(_\d+)?")
"""Qiskit first copies a switch's target into an int of this name. It is read as the target itself, at any width."""


def circuit_of(tree: Any, path: str, *, is_version_2: bool) -> QuantumCircuit:
    includes = [node.filename for node in tree.statements if isinstance(node, ast.Include)]
    reader = _ProgramReader(Source(path, gate_library(includes), is_version_2), _assigned_names(tree))
    reader.read(tree.statements)
    return reader.finished()


def _assigned_names(tree: Any) -> set[str]:
    targets: list[Any] = [node.lvalue for node in nodes(tree) if isinstance(node, ast.ClassicalAssignment)]
    return {getattr(target.name, "name", target.name) for target in targets}


class _ProgramReader(GateReader):
    """Reads a whole file. A variable never assigned to is a constant; other integers and booleans are run-time ones."""

    def __init__(self, source: Source, assigned: set[str]) -> None:
        super().__init__(source, QuantumCircuit(), {}, None)
        self._assigned, self._inputs = assigned, list[Parameter]()
        self._has_hardware, self._depth = False, 0
        self._taken: set[str] = set()
        self._stop_flags: list[Any] = []

    def finished(self) -> QuantumCircuit:
        circuit = self.circuit
        if self._has_hardware:
            places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
            circuit._layout = TranspileLayout(Layout(places), places)
        for parameter in self._inputs:
            if not circuit.has_parameter(parameter):
                circuit.global_phase += parameter - parameter  # an unused input keeps its place in a list of angles
        return in_declared_order(circuit, [parameter.name for parameter in self._inputs])

    def statement(self, node: Any) -> None:
        match node:
            case ast.Include():
                pass
            case ast.Pragma():
                if found := read_pragma(node.command, self.source.warn):
                    self.apply(*found)
            case ast.QuantumGateDefinition():
                self.define(node)
            case ast.QubitDeclaration():
                self._declare_qubits(node)
            case ast.IODeclaration() if node.io_identifier.name == "input":
                self._declare_input(node)
            case ast.IODeclaration() | ast.ClassicalDeclaration():
                self._declare(node.type, node.identifier, getattr(node, "init_expression", None))
            case ast.ConstantDeclaration():
                self._bind(node.identifier.name, self._typed(node.init_expression, node.type))
            case ast.AliasStatement():
                self._alias(node)
            case ast.QuantumMeasurementStatement():
                self._measure(node.measure, node.target)
            case ast.QuantumReset():
                self.circuit.reset(self.values.bits(node.qubits, Qubit))
            case ast.ClassicalAssignment():
                self._assign(node.lvalue, node.op.name[:-1], node.rvalue)
            case _:
                self._control(node)

    def _control(self, node: Any) -> None:
        match node:
            case ast.CompoundStatement():
                self.read(node.statements, {})
            case ast.Box():
                duration, unit = (None, None) if node.duration is None else self.duration(node.duration)
                with self.circuit.box(duration=duration, unit=unit):
                    self.read(node.body, {})
            case ast.BranchingStatement():
                self._branch(node)
            case ast.SwitchStatement():
                self._switch(node)
            case ast.WhileLoop():
                with self._loop(
                    self.circuit.while_loop(runtime_expressions.condition(self.values.of(node.while_condition)))
                ):
                    self.read(node.block, {})
            case ast.ForInLoop():
                self._for(node)
            case ast.BreakStatement():
                if self._stop_flags[-1] is not None:
                    self.circuit.store(self._stop_flags[-1], True)
                self.circuit.break_loop()
            case ast.ContinueStatement():
                self.circuit.continue_loop()
            case _:
                super().statement(node)

    def hardware(self, index: int) -> Any:
        if self.circuit.num_qubits and not self._has_hardware:
            raise ValueError(f"the hardware qubit ${index} cannot be mixed with declared qubits")
        limits.check_limit(index + 1, limits.QUBITS, f"qubits in {self.source.path}")
        self._has_hardware = True
        if index >= self.circuit.num_qubits:
            self.circuit.add_bits([Qubit() for _ in range(self.circuit.num_qubits, index + 1)])
        return self.circuit.qubits[index]

    def _bind(self, name: str, value: Any) -> None:
        scopes = self.values.names.maps
        if name in scopes[0]:
            raise ValueError(f"'{name}' is already defined")
        scopes[0][name] = value
        if len(scopes) == 2 and isinstance(value, int | float):
            self.source.constants[name] = value

    def _fresh(self, name: str) -> str:
        """A name that no register or variable of the circuit has."""
        choices = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(len(self._taken))))
        chosen = next(each for each in choices if each not in self._taken)
        self._taken.add(chosen)
        return chosen

    def _register(self, kind: Any, name: str, **contents: Any) -> Any:
        """Add a register, named as Qiskit's own importer would name it, so that OpenQASM 2 can write it."""
        plain = re.sub(r"\W", "_", name)
        register = kind(name=self._fresh(plain if "a" <= plain[0] <= "z" else f"esc_{plain}"), **contents)
        self.circuit.add_register(register)
        return register

    def _add_bits(self, name: str, size_node: Any, is_quantum: bool) -> None:
        size = 1 if size_node is None else self.values.whole(size_node, 0)
        if is_quantum:
            limits.check_limit(self.circuit.num_qubits + size, limits.QUBITS, f"qubits in {self.source.path}")
        else:
            limits.check_limit(self.circuit.num_clbits + size, limits.CLBITS, f"classical bits in {self.source.path}")
        if size_node is None:
            self._bind(name, bit := Qubit() if is_quantum else Clbit())
            self.circuit.add_bits([bit])
        else:
            self._bind(name, self._register(QuantumRegister if is_quantum else ClassicalRegister, name, size=size))

    def _declare_qubits(self, node: Any) -> None:
        if self._has_hardware:
            raise ValueError("declared qubits cannot be mixed with hardware qubits")
        self._add_bits(node.qubit.name, node.size, is_quantum=True)

    def _declare_input(self, node: Any) -> None:
        name = node.identifier.name
        if isinstance(node.type, ast.FloatType | ast.AngleType):
            self._inputs.append(Parameter(name))
            self._bind(name, self._inputs[-1])
        else:
            self._bind(name, self.circuit.add_input(self._fresh(name), self.values.runtime_type(node.type)))

    def _declare(self, kind: Any, identifier: Any, initial: Any) -> None:
        name = identifier.name
        if isinstance(kind, ast.BitType):
            if len(self.values.names.maps) > 2:
                raise ValueError("bits must be declared outside every block")
            self._add_bits(name, kind.size, is_quantum=False)
            if isinstance(initial, ast.QuantumMeasurement):
                self._measure(initial, identifier)
            elif initial is not None and self.values.of(initial) != 0:
                self._assign(identifier, "", initial)
            return
        if isinstance(kind, ast.StretchType):
            self._bind(
                name, self.circuit.add_stretch(self._fresh(name)) if initial is None else self.values.of(initial)
            )
            return
        value = None if initial is None else self._typed(initial, kind)
        if name not in self._assigned and value is not None and not runtime_expressions.is_runtime(value):
            self._bind(name, value)
        elif not isinstance(kind, ast.BoolType | ast.IntType | ast.UintType):
            self._bind(name, ClassicalVariable(kind, self._depth, value))
        elif _SWITCH_TARGET.fullmatch(name):
            self._bind(name, ClassicalVariable(None, self._depth, value))
        else:
            held = runtime_expressions.cast(0 if value is None else value, self.values.runtime_type(kind))
            self._bind(name, self.circuit.add_var(self._fresh(name), held))

    def _typed(self, node: Any, kind: Any) -> Any:
        return self.values.converted(self.values.of(node, is_real=is_real_type(kind)), kind)

    def _alias(self, node: Any) -> None:
        is_classical = runtime_expressions.is_runtime(self.values.of(node.value))
        bits, name = self.values.bits(node.value, Clbit if is_classical else Qubit), node.target.name
        self._bind(name, self._register(ClassicalRegister if is_classical else QuantumRegister, name, bits=bits))

    def _measure(self, measurement: Any, target: Any) -> None:
        if target is None or not isinstance(measurement, ast.QuantumMeasurement):
            raise ValueError("a measurement must be 'measure', and must store its result")
        qubits, clbits = self.values.bits(measurement.qubit, Qubit), self.values.bits(target, Clbit)
        if len(qubits) != len(clbits):
            raise ValueError(f"{len(qubits)} qubits are measured into {len(clbits)} bits")
        self.circuit.measure(qubits, clbits)

    def _assign(self, target: Any, operator: str, node: Any) -> None:
        """Read an assignment. `operator` is the "+" of `+=` and the like, or empty for plain `=`."""
        variable = self.values.names.get(target.name) if isinstance(target, ast.Identifier) else None
        is_real = isinstance(variable, ClassicalVariable) and is_real_type(variable.kind)
        value = self.values.of(node, is_real=is_real)
        if operator:
            value = self.values.binary(operator, self.values.of(target), value, is_real)
        if not isinstance(variable, ClassicalVariable):
            self._store(self.values.of(target), value)
        elif variable.kind is None:
            variable.value = value
        elif variable.depth < self._depth:
            raise ValueError(
                f"'{target.name}' is a real number, which cannot change in a branch that a measurement picks"
            )
        else:
            variable.value = self.values.converted(value, variable.kind)

    def _store(self, place: Any, value: Any) -> None:
        if not runtime_expressions.is_runtime(place):
            raise ValueError("only bits and variables can be assigned to")
        if not isinstance(place, list):
            self.circuit.store(place, runtime_expressions.cast(value, runtime_expressions.lifted(place).type))
            return
        whole = self.circuit.add_var(self._fresh("slice"), runtime_expressions.cast(value, types.Uint(len(place))))
        for index, bit in enumerate(place):
            self.circuit.store(bit, expr.index(whole, index))

    @contextlib.contextmanager
    def _at_run_time(self, scope: Any) -> Iterator[Any]:
        self._depth += 1
        with scope as entered:
            yield entered
        self._depth -= 1

    @contextlib.contextmanager
    def _loop(self, scope: Any, stop_flag: Any = None) -> Iterator[None]:
        self._stop_flags.append(stop_flag)
        with self._at_run_time(scope):
            yield
        self._stop_flags.pop()

    def _branch(self, node: Any) -> None:
        value = self.values.of(node.condition)
        if isinstance(value, int | float):
            self.read(node.if_block if value else node.else_block, {})
            return
        with self._at_run_time(self.circuit.if_test(runtime_expressions.condition(value))) as otherwise:
            self.read(node.if_block, {})
        if node.else_block:
            with self._at_run_time(otherwise):
                self.read(node.else_block, {})

    def _switch(self, node: Any) -> None:
        target = self.values.of(node.target)
        cases = [([self.values.whole(label) for label in labels], block) for labels, block in node.cases]
        if isinstance(target, int):
            chosen = next((block for labels, block in cases if target in labels), node.default)
            self.read(chosen.statements if chosen else [], {})
            return
        target = runtime_expressions.lifted(target) if isinstance(target, list) else target
        with self._at_run_time(self.circuit.switch(target)) as case:
            for labels, block in cases + ([([case.DEFAULT], node.default)] if node.default else []):
                with case(*labels):
                    self.read(block.statements, {})

    def _for(self, node: Any) -> None:
        """Unroll a loop whose iterations differ. With `break` or `continue`, each becomes a loop that runs once."""
        inside, name = list(nodes(node.block)), node.identifier.name
        named = {part.name for part in inside if isinstance(part, ast.Identifier)}
        changing = [
            each for each in named & self._assigned if isinstance(self.values.names.get(each), ClassicalVariable)
        ]
        if name not in named and not changing:
            with self._loop(self.circuit.for_loop(self.indices(node))):
                self.read(node.block, {})
        elif not any(isinstance(part, ast.BreakStatement | ast.ContinueStatement) for part in inside):
            super().statement(node)
        else:
            has_stopped = self.circuit.add_var(self._fresh("has_stopped"), False)
            for counter in self.counters(node):
                with (
                    self.circuit.if_test(expr.logic_not(has_stopped)),
                    self._loop(self.circuit.for_loop([0]), has_stopped),
                ):
                    self.read(node.block, {name: counter})
