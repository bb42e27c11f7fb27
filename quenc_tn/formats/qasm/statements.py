"""Builds a circuit from the statements of an OpenQASM file, with its subroutines inlined."""

from collections import ChainMap
from collections.abc import Sequence
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit
from qiskit.transpiler import Layout, TranspileLayout

from quenc_tn.formats.parameter_order import in_declared_order
from quenc_tn.formats.qasm.braket_pragmas import read_pragma
from quenc_tn.formats.qasm.control_flow import ControlFlowReader
from quenc_tn.formats.qasm.gate_libraries import gate_library
from quenc_tn.formats.qasm.source import Source
from quenc_tn.formats.qasm.syntax_trees import RESULT, RETURN, assigned_names, name_of, nodes
from quenc_tn.formats.qasm.values import Type, is_clbits
from quenc_tn.formats.qasm.variables import Variable
from quenc_tn.support import limits


def circuit_of(statements: Sequence[Any], path: str, *, is_version_2: bool) -> QuantumCircuit:
    includes = [node.filename for node in statements if isinstance(node, ast.Include)]
    reader = _ProgramReader(Source(path, gate_library(includes), is_version_2), statements)
    reader.read_block(statements)
    return reader.finished()


class _ProgramReader(ControlFlowReader):
    """Reads a whole file. A subroutine sees its arguments, and the file's constants and qubits."""

    def __init__(self, source: Source, statements: Sequence[Any]) -> None:
        super().__init__(source, statements)
        self._calls: list[Any] = []
        self.readers |= {
            ast.Include: lambda _: None,
            ast.Pragma: self._pragma,
            ast.QuantumGateDefinition: self.define,
            ast.SubroutineDefinition: self._define_subroutine,
            ast.ExpressionStatement: self._expression_statement,
            ast.ReturnStatement: self._return,
        }

    def finished(self) -> QuantumCircuit:
        circuit = self.circuit
        if self.has_hardware:
            places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
            circuit._layout = TranspileLayout(Layout(places), places)
        for parameter in self.inputs:
            if not circuit.has_parameter(parameter):
                circuit.global_phase += parameter - parameter  # an unused input keeps its place in a list of angles
        return in_declared_order(circuit, [parameter.name for parameter in self.inputs])

    def _pragma(self, node: Any) -> None:
        if found := read_pragma(node.command, self.source.warn):
            self.apply(*found)

    def _expression_statement(self, node: Any) -> None:
        if not self.values.calls_subroutine(node.expression):
            name = getattr(getattr(node.expression, "name", None), "name", None)
            if name in self.source.gates or name in self.source.library:
                raise ValueError(f"the gate '{name}' has no qubits")
            self.values.of(node.expression)
            raise ValueError("this statement has no effect")
        self.values.of(node.expression)

    def _define_subroutine(self, node: Any) -> None:
        calls = [each for each in nodes(node.body) if isinstance(each, ast.FunctionCall | ast.QuantumGate)]
        called, formals = [each.name.name for each in calls], [each.name.name for each in node.arguments]
        self.source.define(self.source.subroutines, node, called, formals)

    def gate_call(self, node: Any) -> None:
        """The language's own examples also call a subroutine as they would a gate."""
        name = node.name.name
        if name in self.source.subroutines and not (name in self.source.gates or name in self.source.library):
            if node.modifiers:
                raise ValueError(f"the subroutine '{name}' cannot take a modifier, as only a gate can")
            self.call(name, [*node.arguments, *node.qubits])
        else:
            super().gate_call(node)

    def assign(self, target: Any, node: Any, operator: str = "") -> None:
        """A subroutine's result goes straight into clbits, so that its measurements are the circuit's own."""
        is_call = isinstance(node, ast.FunctionCall) and node.name.name in self.source.subroutines
        if is_call and not operator and not isinstance(self.values.names.get(name_of(target)), Variable):
            returned, place = self.source.subroutines[node.name.name].node.return_type, self.values.of(target)
            if isinstance(returned, ast.BitType) and self._fits(returned, place):
                self.call(node.name.name, node.arguments, place)
                return
        super().assign(target, node, operator)

    def _fits(self, bit_type: Any, place: Any) -> bool:
        width = self.values.type_of(bit_type).width
        return is_clbits(place) and width == (None if isinstance(place, Clbit) else len(place))

    def declare(self, type_node: Any, identifier: Any, initial: Any) -> None:
        """The bits that a subroutine ends by returning are the clbits that its result goes into, if it has any."""
        scope = self.values.names.maps[0]
        last = self._calls[-1].body[-1] if RESULT in scope else None
        is_returned = isinstance(last, ast.ReturnStatement) and last.expression == identifier
        if not (is_returned and isinstance(type_node, ast.BitType) and self._fits(type_node, scope[RESULT])):
            super().declare(type_node, identifier, initial)
            return
        self.bind(identifier.name, scope[RESULT])
        if initial is not None:
            self.assign_or_measure(identifier, initial)
        elif self.memory.depth or not self.memory.written.isdisjoint(self.values.bits(identifier, Clbit)):
            self.store(identifier, 0)

    def call(self, name: str, arguments: Sequence[Any], result_bits: Any = None) -> Any:
        node = self.source.subroutines[name].node
        if len(arguments) != len(node.arguments):
            raise ValueError(f"the subroutine '{name}' takes {len(node.arguments)} arguments, not {len(arguments)}")
        limits.check_limit(len(self._calls) + 1, limits.NESTING, "levels of calls")
        given = [self._argument(formal, each) for formal, each in zip(node.arguments, arguments, strict=True)]
        scope = self.exit_flag(RETURN)
        outer, self.assigned = self.assigned, assigned_names(node.body) | {RESULT}
        self._calls.append(node)
        with self.scope(ChainMap(scope, self.qubit_names, self.source.constants)):
            for formal, value in zip(node.arguments, given, strict=True):
                self._bind_argument(formal, value)
            if result_bits is not None:
                scope[RESULT] = result_bits
            elif node.return_type is not None:
                self.bind_value(RESULT, self.values.type_of(node.return_type), None)
            self.read_block(node.body)
        self._calls.pop()
        self.assigned = outer
        if node.return_type is not None and scope[RETURN].value is False:
            raise ValueError(f"the subroutine '{name}' ends without returning its value")
        for formal, argument in zip(node.arguments, arguments, strict=True):
            if getattr(getattr(formal, "access", None), "name", None) == "mutable":
                self.store(_as_target(argument), scope[formal.name.name].read())
        return scope[RESULT].read() if isinstance(scope.get(RESULT), Variable) else None

    def _argument(self, formal: Any, node: Any) -> Any:
        if isinstance(formal, ast.QuantumArgument):
            return self.values.bits(node, Qubit)
        is_real = isinstance(formal.type, ast.FloatType | ast.AngleType | ast.ComplexType)
        return self.values.of(node, is_real=is_real)

    def _bind_argument(self, formal: Any, value: Any) -> None:
        name = formal.name.name
        if isinstance(formal, ast.QuantumArgument):
            size = 1 if formal.size is None else self.values.whole(formal.size)
            if len(value) != size:
                raise ValueError(f"the argument '{name}' takes {size} qubits, not {len(value)}")
            self.bind(name, value[0] if formal.size is None else value)
        elif isinstance(formal.type, ast.ArrayReferenceType):
            if name in self.assigned and formal.access.name != "mutable":
                raise ValueError(f"the array '{name}' is assigned to, so it must be mutable")
            self.bind_value(name, self._array_type(formal.type, value), value)
        else:
            self.bind_value(name, self.values.type_of(formal.type), value)

    def _array_type(self, reference: Any, value: Any) -> Type:
        """`#dim = 2` leaves the lengths to the argument."""
        if isinstance(reference.dimensions, list):
            return self.values.type_of(ast.ArrayType(reference.base_type, reference.dimensions))
        shape = []
        for _ in range(self.values.whole(reference.dimensions, 1)):
            if not isinstance(value, tuple):
                raise ValueError("expected an array of more dimensions")
            shape.append(len(value))
            value = value[0]
        return self.values.type_of(reference.base_type)._replace(shape=tuple(shape))

    def _return(self, node: Any) -> None:
        names, value = self.values.names, node.expression
        if (value is None) == (RESULT in names):
            raise ValueError("a subroutine returns a value if, and only if, it has a return type")
        is_in_place = isinstance(value, ast.Identifier) and names.get(value.name) is names[RESULT]
        if value is not None and not is_in_place:
            self.assign_or_measure(ast.Identifier(RESULT), value)
        self.memory.assign(names[RETURN], True)


def _as_target(node: Any) -> Any:
    if isinstance(node, ast.IndexExpression) and isinstance(node.collection, ast.Identifier):
        return ast.IndexedIdentifier(node.collection, [node.index])
    if not isinstance(node, ast.Identifier):
        raise ValueError("a mutable argument must be an array, or a slice of one")
    return node
