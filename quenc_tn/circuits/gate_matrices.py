"""Expanding any Qiskit unitary into small matrices with controls."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlledGate,
    ControlModifier,
    Delay,
    InverseModifier,
    ParameterExpression,
)
from qiskit.circuit.library import (
    GlobalPhaseGate,
    PauliEvolutionGate,
    PermutationGate,
    PhaseGate,
    UnitaryGate,
    XGate,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.quantum_info.operators.predicates import is_unitary_matrix

from quenc_tn.circuits.parameter_binding import Slot, standard_class
from quenc_tn.circuits.program import TARGET, Gates
from quenc_tn.circuits.size_limits import GateCounter, built_definition, module_of
from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.types import Array

IDLE = (Barrier, Delay)

Controls = tuple[tuple[int, int], ...]
"""Pairs of a qubit and the value that it must have."""


_X, _SWAP = np.eye(2, dtype=complex)[[1, 0]], np.eye(4, dtype=complex)[[0, 2, 1, 3]]
_ROUNDING, _TYPING_ERROR = 1e-12, 1e-6


class NeedsValues(InputError):
    """A gate has no matrix or definition until its parameters are bound."""


class GateTable:
    """Collects gates, and slots for those whose angles are still open."""

    def __init__(self) -> None:
        self.qubits: list[Sequence[int]] = []
        self.matrices: list[Array] = []
        self.controls: dict[int, list[int]] = {}
        self.slots: list[Slot] = []

    def add(self, matrix: Array, targets: Sequence[int], controls: Controls = ()) -> None:
        if controls:
            self.controls[len(self.qubits)] = [value for _, value in controls]
            targets = [*(qubit for qubit, _ in controls), *targets]
        self.qubits.append(targets)
        self.matrices.append(np.ascontiguousarray(matrix, complex))

    def add_slot(
        self, maker: str | Callable[..., Array], angles: Any, targets: Sequence[int], controls: Controls = ()
    ) -> None:
        self.slots.append(Slot(len(self.qubits), maker, tuple(angles)))
        self.add(np.zeros(4 ** len(targets)), targets, controls)

    def finish(self) -> Gates:
        starts = np.fromiter(itertools.accumulate(map(len, self.qubits), initial=0), np.int64, len(self.qubits) + 1)
        qubits = np.fromiter(itertools.chain.from_iterable(self.qubits), np.int64, starts[-1])
        roles = np.full(len(qubits), TARGET)
        targets = np.diff(starts)
        for gate, values in self.controls.items():
            roles[starts[gate] : starts[gate] + len(values)] = values
            targets[gate] -= len(values)
        entries = np.frombuffer(bytearray().join(map(np.ndarray.tobytes, self.matrices)), complex)
        gates = Gates(starts, qubits, roles, np.concatenate(([0], np.cumsum(4**targets))), entries)
        for entry in np.flatnonzero(~np.isfinite(entries)):
            operands, _ = gates.operands(int(np.searchsorted(gates.offsets, entry, "right")) - 1)
            place = f"a gate on qubits {operands}" if operands else "the global phase"
            raise InputError(f"{place} has an angle that is NaN or infinite")
        return gates


def add_wide_standard(table: GateTable, instruction: Any, qubits: Sequence[int]) -> None:
    """Arithmetic circuits are mostly Toffoli and Fredkin gates, whose Python objects are slow to build."""
    if instruction.name == "ccx":
        table.add(_X, qubits[2:], ((qubits[0], 1), (qubits[1], 1)))
    elif instruction.name == "cswap":
        table.add(_SWAP, qubits[1:], ((qubits[0], 1),))
    else:
        add_unitary(table, instruction.operation, qubits)


def add_unitary(table: GateTable, gate: Any, qubits: Sequence[int], controls: Controls = ()) -> None:
    """Add `gate`, applied only where `controls` hold. Controls never enter a dense matrix."""
    if isinstance(gate, IDLE):
        return
    if isinstance(gate, GlobalPhaseGate):
        add_phase(table, gate.params[0], controls)
    elif isinstance(gate, AnnotatedOperation):
        _add_annotated(table, gate.base_op, gate.modifiers, qubits, controls)
    elif isinstance(gate, ControlledGate) and _is_plainly_controlled(gate) and (qubits[2:] or controls):
        count = gate.num_ctrl_qubits
        add_unitary(table, gate.base_gate, qubits[count:], controls + _controls(qubits, count, gate.ctrl_state))
    elif isinstance(gate, PermutationGate):
        for pair in _swaps(list(gate.pattern)):
            table.add(_SWAP, [qubits[index] for index in pair], controls)
    elif isinstance(gate, PauliEvolutionGate):
        _add_evolution(table, gate, qubits, controls)
    elif isinstance(gate, Clifford):
        add_circuit(table, gate.to_circuit(), qubits, controls)
    elif _is_plain_multiplexer(gate):
        count = len(qubits) - len(gate.params).bit_length() + 1
        for value, matrix in enumerate(gate.params):
            own = _controls(qubits[count:], len(qubits) - count, value)
            table.add(_nearest_unitary(np.asarray(matrix, complex), gate.name), qubits[:count], controls + own)
    elif not _add_matrix(table, gate, qubits, controls):
        add_circuit(table, definition_of(gate), qubits, controls)


def add_circuit(table: GateTable, circuit: QuantumCircuit, qubits: Sequence[int], controls: Controls) -> None:
    add_phase(table, circuit.global_phase, controls)
    wires = dict(zip(circuit.qubits, qubits, strict=True))
    for instruction in circuit.data:
        operands = [wires[qubit] for qubit in instruction.qubits]
        if 0 < len(operands) <= 2 and instruction.is_standard_gate() and not instruction.is_parameterized():
            table.add(instruction.matrix, operands, controls)
        else:
            add_unitary(table, instruction.operation, operands, controls)
    limits.check_limit(len(table.qubits), limits.GATES, "gates after expansion")


def add_phase(table: GateTable, angle: Any, controls: Controls = ()) -> None:
    if isinstance(angle, ParameterExpression) or angle != 0:
        if not controls:
            _add_matrix(table, GlobalPhaseGate(angle), [], ())
            return
        qubit, value = controls[-1]
        for gate in [PhaseGate(angle)] if value else [XGate(), PhaseGate(angle), XGate()]:
            _add_matrix(table, gate, [qubit], controls[:-1])


def is_open(gate: Any) -> bool:
    return any(isinstance(angle, ParameterExpression) and angle.parameters for angle in getattr(gate, "params", ()))


def definition_of(gate: Any) -> QuantumCircuit:
    failure = NeedsValues if is_open(gate) else InputError
    try:
        definition = built_definition(gate)
    except (QiskitError, ArithmeticError, ValueError, TypeError, RuntimeError) as error:
        raise failure(f"the instruction '{gate.name}' cannot be expanded: {error}") from error
    if definition is None:
        raise failure(f"the instruction '{gate.name}' is not supported: it has no matrix or definition")
    return definition


def _add_matrix(table: GateTable, gate: Any, qubits: Sequence[int], controls: Controls) -> bool:
    """Add the gate's own matrix, unless it has none or is wide and better expanded."""
    if not hasattr(gate, "__array__"):
        return False
    is_library = module_of(gate).startswith("qiskit")
    if len(qubits) > 3 and is_library and not isinstance(gate, UnitaryGate):
        return False
    if is_open(gate):
        if gate.base_class is not standard_class(gate.name):
            return False
        table.add_slot(gate.name, gate.params, qubits, controls)
        return True
    if module_of(gate).startswith("qiskit.qasm2"):
        return False  # its matrix is multiplied out from its definition, slowly
    table.add(_nearest_unitary(np.asarray(gate.to_matrix(), dtype=complex), gate.name), qubits, controls)
    return True


def _nearest_unitary(matrix: Array, name: str) -> Array:
    """A matrix typed to five digits passes Qiskit's check. The engines rely on more, so they get its polar factor."""
    defect = np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()
    if not defect > _ROUNDING:
        return matrix
    if defect > _TYPING_ERROR and not is_unitary_matrix(matrix):
        raise InputError(f"the matrix of '{name}' is not unitary")
    left, _, right = np.linalg.svd(matrix if matrix.imag.any() else matrix.real)
    return left @ right


def _is_plainly_controlled(gate: ControlledGate) -> bool:
    """False for gates with ancillas or many targets, and for CU, whose base gate lacks its phase.

    It is false too where the base gate's definition has parameters, since Qiskit does not bind those.
    """
    base = gate.base_gate
    if not module_of(base).startswith("qiskit.circuit.library") and getattr(base._definition, "parameters", None):
        return False
    return gate.num_qubits == gate.num_ctrl_qubits + base.num_qubits and not (base.name == "u" and gate.params[3:])


def _is_plain_multiplexer(gate: Any) -> bool:
    """One with a matrix on its first qubits for each value of the others."""
    if gate.name != "multiplexer" or getattr(gate, "up_to_diagonal", False):
        return False
    size = 2**gate.num_qubits // max(len(gate.params), 1)
    return size > 1 and size * len(gate.params) == 2**gate.num_qubits and np.shape(gate.params)[1:] == (size, size)


def _controls(qubits: Sequence[int], count: int, state: int) -> Controls:
    return tuple((qubits[index], state >> index & 1) for index in range(count))


def _add_annotated(
    table: GateTable, base: Any, modifiers: list[Any], qubits: Sequence[int], controls: Controls
) -> None:
    """Controls commute with inverses and powers, so they come off first."""
    for modifier in reversed(modifiers):
        if isinstance(modifier, ControlModifier):
            controls += _controls(qubits, modifier.num_ctrl_qubits, modifier.ctrl_state)
            qubits = qubits[modifier.num_ctrl_qubits :]
    rest = [modifier for modifier in modifiers if not isinstance(modifier, ControlModifier)]
    powers = [-1 if isinstance(modifier, InverseModifier) else modifier.power for modifier in rest]
    is_bound = not is_open(base)
    if any(abs(power) != 1 for power in powers) and is_bound and len(qubits) <= limits.DENSE_QUBITS:
        table.add(Operator(AnnotatedOperation(base, rest)).data, qubits, controls)
    elif all(float(power).is_integer() for power in powers):
        power = int(np.prod(powers, dtype=float))
        limits.check_limit(abs(power) * GateCounter().of(base), limits.GATES, "gates after expansion")
        repeated = base if power > 0 else base.inverse()
        for _ in range(abs(power)):
            add_unitary(table, repeated, qubits, controls)
    elif not is_bound:
        raise NeedsValues(f"a fractional power of '{base.name}' needs bound angles")
    else:
        raise InputError(f"a fractional power of '{base.name}' needs at most {limits.DENSE_QUBITS} qubits")


def _swaps(pattern: list[int]) -> list[tuple[int, int]]:
    holder = list(range(len(pattern)))
    swaps = []
    for place, wanted in enumerate(pattern):
        if (source := holder.index(wanted, place)) != place:
            holder[place], holder[source] = holder[source], holder[place]
            swaps.append((place, source))
    return swaps


def _add_evolution(table: GateTable, gate: Any, qubits: Sequence[int], controls: Controls) -> None:
    from quenc_tn.circuits.pauli_evolution import exact_factors, warn_if_inexact

    if (factors := exact_factors(gate)) is None:
        warn_if_inexact(gate, "runs")
        factors = [], definition_of(gate)
    exponentials, rest = factors
    for matrix, targets, own_controls in exponentials:
        every = controls + tuple((qubits[index], value) for index, value in own_controls)
        wires = [qubits[index] for index in targets]
        if is_open(gate):
            table.add_slot(matrix, [gate.time], wires, every)
        else:
            table.add(matrix(float(gate.time)), wires, every)
    add_circuit(table, rest, qubits, controls)
