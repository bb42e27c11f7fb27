"""Describing `MPSBackend`: its `Target` for the transpiler, and its configuration for scripts written for Aer."""

from types import SimpleNamespace
from typing import Any

from qiskit import circuit as instructions
from qiskit.circuit import library
from qiskit.transpiler import CouplingMap, Target

from quenc_tn.circuits import aer_instructions
from quenc_tn.support import limits

_WIDE_GATES = {
    "unitary": library.UnitaryGate,
    "mcx": library.MCXGate,
    "mcphase": library.MCPhaseGate,
    "multiplexer": library.UCGate,
}
_OTHERS = {
    "if_else": instructions.IfElseOp,
    "switch_case": instructions.SwitchCaseOp,
    "for_loop": instructions.ForLoopOp,
    "while_loop": instructions.WhileLoopOp,
    "break_loop": instructions.BreakLoopOp,
    "continue_loop": instructions.ContinueLoopOp,
    "box": instructions.BoxOp,
    **dict.fromkeys(
        (*aer_instructions.CHANNELS, *aer_instructions.SAVES, *aer_instructions.SETS), instructions.Instruction
    ),
}
_ALWAYS = ("measure", "reset", "delay")


def simulator_target(basis_gates: Any, coupling_map: Any, num_qubits: int | None) -> Any:
    """A target with these gates on these edges. None means all standard gates, or all-to-all connectivity."""
    edges = None if coupling_map is None else CouplingMap(list(coupling_map))
    width = (num_qubits or limits.QUBITS) if edges is None else max(edges.size(), num_qubits or 0)
    target = Target(num_qubits=min(width, limits.QUBITS))
    for name, gate in library.get_standard_gate_name_mapping().items():
        if basis_gates is not None and name not in (*basis_gates, *_ALWAYS):
            continue
        if edges is None:
            target.add_instruction(gate)
        elif gate.num_qubits in (1, 2):
            places = [(qubit,) for qubit in range(target.num_qubits)] if gate.num_qubits == 1 else edges.get_edges()
            target.add_instruction(gate, dict.fromkeys(places))
    for name, kind in _WIDE_GATES.items():
        if edges is None and (basis_gates is None or name in basis_gates):
            target.add_instruction(kind, name=name)
    for name, kind in _OTHERS.items():
        target.add_instruction(kind, name=name)
    return target


class _Configuration(SimpleNamespace):
    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def configuration_of(backend: Any) -> Any:
    target, edges = backend.target, backend.target.build_coupling_map()
    return _Configuration(
        backend_name=backend.name,
        backend_version=backend.backend_version,
        description=backend.description,
        n_qubits=target.num_qubits,
        num_qubits=target.num_qubits,
        basis_gates=sorted(target.operation_names),
        custom_instructions=sorted(_OTHERS.keys() & set(target.operation_names)),
        gates=[],
        coupling_map=None if edges is None else list(edges.get_edges()),
        max_shots=limits.SHOTS,
        simulator=True,
        local=True,
        conditional=True,
        memory=True,
        open_pulse=False,
        dynamic_reprate_enabled=False,
    )
