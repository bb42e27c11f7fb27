"""Checking a circuit against the limits on its size, before it is copied or expanded."""

from collections.abc import Hashable, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlFlowOp, ForLoopOp
from qiskit.circuit.library import PauliEvolutionGate, QFTGate

from quenc_tn.circuits.aer_instructions import is_aers
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support import limits


def check_circuit(circuit: Any) -> None:
    check_width(circuit)
    limits.check_limit(GateCounter().of_circuit(circuit), limits.GATES, "gates after expansion")


def check_width(circuit: Any) -> None:
    """Enough for reading `num_qubits`."""
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"expected a QuantumCircuit, not {type(circuit).__name__}; read_circuit reads a file")
    if not circuit.num_qubits:
        raise InputError("the circuit has no qubits")
    limits.check_limit(circuit.num_qubits, limits.QUBITS, "qubits")
    limits.check_limit(circuit.num_clbits, limits.CLBITS, "classical bits")


def module_of(gate: Any) -> str:
    """The module that defines a gate's class."""
    return getattr(gate, "base_class", type(gate)).__module__ or ""


def built_definition(gate: Any) -> Any:
    """A gate that fails halfway through its definition must not keep the half."""
    try:
        return getattr(gate, "definition", None)
    except Exception:
        gate._definition = None
        raise


def loop_indices(loop: Any) -> Sequence[int]:
    indices = loop.params[0]
    if not isinstance(indices, Sequence):
        raise InputError("the instruction 'for_loop' is not supported with bounds that are not constant")
    return indices


class GateCounter:
    """Counts gates with definitions and loops expanded, and reads each definition once."""

    def __init__(self) -> None:
        self._known: dict[Hashable, int] = {}
        self._alive: list[Any] = []

    def of_circuit(self, circuit: QuantumCircuit, depth: int = 0) -> int:
        others = [part.operation for part in circuit._data if not part.is_standard_gate() and part.name != "measure"]
        return len(circuit) - len(others) + sum(self.of(operation, depth) for operation in others)

    def of(self, gate: Any, depth: int = 0) -> int:
        if depth > limits.NESTING:
            raise BudgetError(f"gates are nested past the limit of {limits.NESTING} levels")
        if isinstance(gate, ControlFlowOp):
            size = 1 + sum(self.of_circuit(block, depth + 1) for block in gate.blocks)
            size *= len(loop_indices(gate)) if isinstance(gate, ForLoopOp) else 1
            limits.check_limit(size, limits.GATES, "gates after unrolling loops")
            return size
        if isinstance(gate, AnnotatedOperation):
            return self.of(gate.base_op, depth + 1)
        if (base := getattr(gate, "base_gate", None)) is not None:
            return self.of(base, depth + 1)
        if isinstance(gate, QFTGate):
            return gate.num_qubits * (gate.num_qubits + 1) // 2
        if isinstance(gate, PauliEvolutionGate):
            parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
            return sum(map(len, parts)) * getattr(gate.synthesis, "reps", 1)
        if module_of(gate).startswith(("qiskit.circuit.library", "qiskit.quantum_info")):
            return 1
        if is_aers(gate):  # the definition of an error is its dense form
            return 1
        return self._of_definition(gate, depth)

    def _of_definition(self, gate: Any, depth: int) -> int:
        """A gate that builds its definition on demand makes new gates each time, so those go by class and name."""
        built = getattr(gate, "_definition", None)
        key: Any = id(built)
        if built is None:
            counts = [value for value in getattr(gate, "params", ()) if isinstance(value, int)]
            key = (type(gate), gate.name, gate.num_qubits, *counts)
        if key not in self._known:
            try:
                body = built_definition(gate)
            except Exception:
                body = None  # reported when the gate is expanded
            self._alive.append(body)
            self._known[key] = 1 if body is None else max(self.of_circuit(body, depth + 1), 1)
            limits.check_limit(self._known[key], limits.GATES, f"gates in the expansion of '{gate.name}'")
        return self._known[key]
