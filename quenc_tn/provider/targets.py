"""Building the transpiler `Target` of `MPSBackend`."""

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


def simulator_target(basis_gates: Any, coupling_map: Any) -> Any:
    """A target with these gates on these edges. None means all standard gates, or all-to-all connectivity."""
    edges = None if coupling_map is None else CouplingMap(list(coupling_map))
    target = Target(num_qubits=limits.QUBITS if edges is None else edges.size())
    for name, gate in library.get_standard_gate_name_mapping().items():
        if basis_gates is not None and name not in (*basis_gates, *_ALWAYS):
            continue
        if edges is None:
            target.add_instruction(gate)
        elif gate.num_qubits in (1, 2):
            places = [(qubit,) for qubit in range(edges.size())] if gate.num_qubits == 1 else edges.get_edges()
            target.add_instruction(gate, dict.fromkeys(places))
    for name, kind in _WIDE_GATES.items():
        if edges is None and (basis_gates is None or name in basis_gates):
            target.add_instruction(kind, name=name)
    for name, kind in _OTHERS.items():
        target.add_instruction(kind, name=name)
    return target
