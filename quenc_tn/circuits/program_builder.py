"""Lowering a circuit instruction by instruction: gates go into a table, and control flow becomes jumps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from qiskit import QuantumCircuit
from qiskit import circuit as instructions
from qiskit.circuit import CASE_DEFAULT, Instruction, Parameter
from qiskit.circuit import controlflow as flow

from quenc_tn.circuits import aer_instructions
from quenc_tn.circuits.classical_expressions import compile_classical, is_among, locate, width_of
from quenc_tn.circuits.gate_matrices import IDLE, GateTable, add_phase, add_unitary, add_wide_standard, definition_of
from quenc_tn.circuits.joint_readout import readout_steps
from quenc_tn.circuits.program import Apply, Jump, Measure, Noise, Reset, Step, Store
from quenc_tn.circuits.size_limits import check_circuit, loop_indices
from quenc_tn.circuits.wide_paulis import BasisChange
from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.types import Array

MEASURE_RESET = "measure_reset"


@dataclass
class _Loop:
    breaks: list[Jump] = field(default_factory=list)
    continues: list[Jump] = field(default_factory=list)


class ProgramBuilder:
    """Measurements are held back until a gate touches their qubit, so that gates stay in long runs."""

    def __init__(self, circuit: QuantumCircuit, fresh: set[int]) -> None:
        self.table = GateTable()
        self.steps: list[Step] = []
        self.counters: set[Parameter] = set()
        self._unchecked: QuantumCircuit | None = circuit
        self._num_qubits = circuit.num_qubits
        self._memory_size = circuit.num_clbits
        self._fresh = fresh
        self._scanned = 0
        self._flushed = 0
        self._held: list[Step] = []
        self._held_qubits: set[int] = set()
        self._loops: list[_Loop] = []

    def add_block(
        self, circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[Any], outer: dict[Any, Any]
    ) -> None:
        wire_of = dict(zip(circuit.qubits, qubits, strict=True)).__getitem__
        scope = {**outer, **dict(zip(circuit.clbits, clbits, strict=True))}
        for variable in circuit.iter_declared_vars():
            start, self._memory_size = self._memory_size, self._memory_size + width_of(variable.type)
            limits.check_limit(self._memory_size, limits.CLBITS, "classical bits")
            scope[variable] = tuple(range(start, self._memory_size))
        add_phase(self.table, circuit.global_phase)
        held, add_qubits, add_matrix = self._held_qubits, self.table.qubits.append, self.table.matrices.append
        for instruction in self._instructions(circuit, wire_of, scope):
            operands = [*map(wire_of, instruction.qubits)]
            if instruction.is_standard_gate():
                if held and not held.isdisjoint(operands):
                    self.flush()
                if not 0 < len(operands) <= 2:
                    add_wide_standard(self.table, instruction, operands)
                elif (matrix := instruction.matrix) is None:
                    self.table.add_slot(instruction.name, instruction.params, operands)
                else:
                    add_qubits(operands)
                    add_matrix(matrix)
            elif is_plain_measurement(instruction):
                for qubit, clbit in zip(operands, instruction.clbits, strict=True):
                    self._held.append(Measure(qubit, scope[clbit][0]))
                held.update(operands)
                if instruction.name.startswith(MEASURE_RESET):
                    self._emit(Reset(operands[0]))
            elif not isinstance(instruction.operation, IDLE):
                self._add_operation(instruction.operation, operands, [scope[c] for c in instruction.clbits], scope)
        limits.check_limit(len(self.table.qubits) + len(self.steps), limits.GATES, "gates after expansion")

    def finish(self) -> None:
        self.flush()

    def flush(self) -> None:
        self._flush_gates()
        self.steps += self._held
        self._held.clear()
        self._held_qubits.clear()

    def _flush_gates(self) -> None:
        if self._flushed < len(self.table.qubits):
            self.steps.append(Apply(self._flushed, len(self.table.qubits)))
            self._flushed = len(self.table.qubits)

    def _instructions(self, circuit: QuantumCircuit, wire_of: Callable[[Any], int], scope: dict[Any, Any]) -> Any:
        return circuit.data

    def _add_step(self, step: Step | BasisChange) -> None:
        """One that is not Qiskit's own. Noise on a qubit whose measurement is held back waits with it."""
        if isinstance(step, BasisChange):
            if not self._held_qubits.isdisjoint(step.qubits):
                self.flush()
            self.table.add(step.matrix, step.qubits)
        elif not isinstance(step, Noise):
            self._fresh.clear()
            self._emit(step)
        elif len(step.qubits) == 1 and step.qubits[0] in self._held_qubits:
            self._fresh.difference_update(step.qubits)
            self._held.append(step)
        else:
            self._fresh.difference_update(step.qubits)
            if not self._held_qubits.isdisjoint(step.qubits):
                self.flush()
            self._flush_gates()
            self.steps.append(step)

    def _add_readout_error(self, chances: Array, clbits: Sequence[int]) -> None:
        steps = readout_steps(chances, clbits)
        if len(clbits) == 1:
            self._held += steps
            return
        self.flush()
        for step in steps:
            if isinstance(step, Jump):
                step.target += len(self.steps)
            self.steps.append(step)

    def _check_size(self) -> None:
        """Before anything that can expand, so that a circuit of plain gates is spared the walk."""
        if self._unchecked is not None:
            check_circuit(self._unchecked)
            self._unchecked = None

    def _add_operation(self, operation: Any, qubits: list[int], clbits: list[Any], scope: dict[Any, Any]) -> None:
        self._check_size()
        if isinstance(operation, flow.ControlFlowOp):
            self._add_control_flow(operation, qubits, clbits, scope)
        elif isinstance(operation, flow.BreakLoopOp | flow.ContinueLoopOp):
            if not self._loops:
                raise InputError(f"the instruction '{operation.name}' is outside any loop")
            loop = self._loops[-1]
            (loop.breaks if operation.name == "break_loop" else loop.continues).append(self._emit(Jump()))
        elif isinstance(operation, instructions.Reset) or _is_devices_own(operation, "reset_", 0):
            self._add_reset(qubits[0])
        elif isinstance(operation, instructions.Store):
            self._emit(Store(locate(operation.lvalue, scope), compile_classical(operation.rvalue, scope)))
        elif aer_instructions.is_aers(operation) and operation.name == "roerror":
            chances = aer_instructions.readout_chances(operation.params, len(clbits))
            self._add_readout_error(chances, [bits[0] for bits in clbits])
        elif aer_instructions.is_aers(operation):
            for step in aer_instructions.steps_of(operation, qubits, self._num_qubits):
                self._add_step(step)
        else:
            if (
                isinstance(operation, Instruction)
                and not hasattr(operation, "to_matrix")
                and operation.name != "multiplexer"
            ):
                self.add_block(definition_of(operation), qubits, clbits, {})
                return
            if not self._held_qubits.isdisjoint(qubits):
                self.flush()
            add_unitary(self.table, operation, qubits)

    def _add_reset(self, qubit: int) -> None:
        """A reset of an untouched qubit does nothing, which lets `initialize` open a unitary circuit."""
        self._fresh.difference_update(*self.table.qubits[self._scanned :])
        self._scanned = len(self.table.qubits)
        if qubit not in self._fresh:
            self._emit(Reset(qubit))

    def _add_control_flow(self, operation: Any, qubits: list[int], clbits: list[Any], scope: dict[Any, Any]) -> None:
        context = (qubits, clbits, scope)
        if isinstance(operation, flow.IfElseOp):
            cases = zip([compile_classical(operation.condition, scope), None], operation.blocks, strict=False)
            self._add_cases(list(cases), context)
        elif isinstance(operation, flow.SwitchCaseOp):
            target = compile_classical(operation.target, scope)
            switch = [
                (None if CASE_DEFAULT in values else is_among(target, set(map(int, values))), block)
                for values, block in operation.cases_specifier()
            ]
            self._add_cases(switch, context)
        elif isinstance(operation, flow.ForLoopOp):
            self._add_for(operation, context)
        elif isinstance(operation, flow.WhileLoopOp):
            self._add_while(operation, context)
        elif isinstance(operation, flow.BoxOp):
            self.add_block(operation.body, *context)
        else:
            raise InputError(f"the instruction '{operation.name}' is not supported")

    def _add_cases(self, cases: list[tuple[Any, QuantumCircuit]], context: tuple[Any, ...]) -> None:
        exits = []
        for number, (condition, block) in enumerate(cases, 1):
            skips = [] if condition is None else [self._emit(Jump(condition))]
            self.add_block(block, *context)
            if number < len(cases):
                exits.append(self._emit(Jump()))
            self._land(skips)
        self._land(exits)

    def _add_for(self, operation: Any, context: tuple[Any, ...]) -> None:
        _, counter, body = operation.params
        if not isinstance(counter, Parameter | None):
            raise InputError("the instruction 'for_loop' is not supported with a classical variable as its counter")
        self._loops.append(loop := _Loop())
        counts = counter is not None and counter in body.parameters
        if counts:
            self.counters.add(counter)
        for index in loop_indices(operation):
            self.add_block(body.assign_parameters({counter: index}) if counts else body, *context)
            self._land(loop.continues)
        self._land(self._loops.pop().breaks)

    def _add_while(self, operation: Any, context: tuple[Any, ...]) -> None:
        self._fresh.clear()
        leave = self._emit(Jump(compile_classical(operation.condition, context[2])))
        test = len(self.steps) - 1
        self._loops.append(loop := _Loop(breaks=[leave]))
        self.add_block(operation.blocks[0], *context)
        self._land(loop.continues)
        self._emit(Jump(target=test))
        self._land(self._loops.pop().breaks)

    def _emit(self, step: Any) -> Any:
        self.flush()
        self.steps.append(step)
        return step

    def _land(self, jumps: list[Jump]) -> None:
        if jumps:
            self.flush()
        while jumps:
            jumps.pop().target = len(self.steps)


def is_plain_measurement(instruction: Any) -> bool:
    """Qiskit's own, a bare instruction of that name with a bit for each qubit, or a device's, such as `measure_2`."""
    if instruction.name != "measure":
        return instruction.name.startswith("measure_") and _is_devices_own(instruction.operation, "measure_", 1)
    operation = instruction.operation
    is_bare = isinstance(operation, instructions.Measure) or operation.definition is None
    return is_bare and len(instruction.qubits) == len(instruction.clbits)


def _is_devices_own(operation: Any, prefix: str, num_clbits: int) -> bool:
    """Runtime tells these by their names, which they keep in a file, where they lose their classes."""
    has_shape = (operation.num_qubits, operation.num_clbits) == (1, num_clbits)
    return operation.name.startswith(prefix) and has_shape and operation.definition is None
