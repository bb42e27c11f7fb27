"""Lowering a circuit with a noise model, whose errors become steps beside each instruction."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit import circuit as instructions
from qiskit.circuit import Instruction

from quenc_tn.circuits import aer_instructions
from quenc_tn.circuits.aer_instructions import ErrorPart
from quenc_tn.circuits.gate_matrices import IDLE, definition_of
from quenc_tn.circuits.noise_models import NoiseSource, measurement_steps
from quenc_tn.circuits.program import Noise, ReadoutError, Reset
from quenc_tn.circuits.program_builder import MEASURE_RESET, ProgramBuilder, is_plain_measurement
from quenc_tn.circuits.size_limits import module_of

_NEVER_OVERLOOKED = (
    "delay",
    "global_phase",
    "reset",
    "store",
    "break_loop",
    "continue_loop",
    *aer_instructions.CHANNELS,
    *aer_instructions.SETS,
)


class NoisyProgramBuilder(ProgramBuilder):
    """A gate of the user's own with no error of its own gets those of its parts. Any other is taken whole."""

    def __init__(self, circuit: QuantumCircuit, fresh: set[int], noise: NoiseSource) -> None:
        super().__init__(circuit, fresh)
        self._noise, self._is_inside = noise, False
        self._overlooked: dict[str, tuple[int, ...]] = {}
        self._measured_alone: set[int] = set()

    def finish(self) -> None:
        self.flush()
        if self._overlooked:
            gates = ", ".join(f"'{name}' on {list(qubits)}" for name, qubits in [*self._overlooked.items()][:4])
            advice = "transpile the circuit for the device first"
            warnings.warn(f"{self._noise.name} lacks {gates}, so such gates run with no error; {advice}", stacklevel=2)
        if unused := [qubits for qubits in self._noise.joint_readout_errors if self._measured_alone >= set(qubits)]:
            warnings.warn(
                f"as in Aer, the readout error on qubits {list(unused[0])} does not apply to separate measurements; "
                "append it to the circuit, on their classical bits",
                stacklevel=2,
            )

    def _instructions(self, circuit: QuantumCircuit, wire_of: Callable[[Any], int], scope: dict[Any, Any]) -> Any:
        """Each is lowered while it is yielded, so that its errors can go on either side."""
        for instruction in circuit.data:
            if self._is_inside or instruction.is_control_flow() or instruction.is_directive():
                yield instruction
                continue
            qubits = tuple(map(wire_of, instruction.qubits))
            clbits = [scope[clbit] for clbit in instruction.clbits]
            if is_plain_measurement(instruction):
                self._add_measurement(qubits, [clbit for (clbit,) in clbits], instruction.name)
                if instruction.name.startswith(MEASURE_RESET):
                    self._emit(Reset(qubits[0]))
                if instruction.name != "measure":
                    self._add_errors(instruction, self._noise.errors(instruction, qubits), qubits)
                continue
            errors = self._noise.errors(instruction, qubits)
            if not errors and not instruction.is_standard_gate() and _is_users_own(instruction.operation):
                self._check_size()
                self.add_block(definition_of(instruction.operation), qubits, clbits, {})
            else:
                self._is_inside = True
                yield instruction
                self._is_inside = False
                self._add_errors(instruction, errors, qubits)

    def _add_measurement(self, qubits: tuple[int, ...], clbits: list[int], name: str) -> None:
        """As in Aer, a joint readout error is for one instruction on just its qubits, and replaces their own."""
        joint = self._noise.joint_readout_errors.get(qubits)
        for qubit, clbit in zip(qubits, clbits, strict=True):
            steps = measurement_steps(self._noise, qubit, clbit, name)
            if isinstance(steps[0], Noise):
                self._fresh.discard(qubit)
            self._held += [step for step in steps if joint is None or not isinstance(step, ReadoutError)]
        self._held_qubits.update(qubits)
        if joint is None:
            self._measured_alone.update(qubits)
        else:
            self._add_readout_error(aer_instructions.readout_chances(joint, len(qubits)), clbits)

    def _add_errors(self, instruction: Any, errors: Sequence[ErrorPart], qubits: tuple[int, ...]) -> None:
        name = instruction.name
        for error in errors:
            self._add_step(error._replace(cause="idle") if name == "delay" and isinstance(error, Noise) else error)
        if not errors and name not in (*_NEVER_OVERLOOKED, *self._overlooked) and self._noise.overlooks(name, qubits):
            self._overlooked[name] = qubits


def _is_users_own(operation: Any) -> bool:
    if operation.name.startswith("reset_") and getattr(operation, "definition", None) is None:
        return False
    is_plain = type(operation) in (Instruction, instructions.Gate) or module_of(operation).startswith("qiskit.qasm")
    return (
        is_plain
        and not aer_instructions.is_aers(operation)
        and not isinstance(operation, IDLE)
        and operation.name != "multiplexer"
    )
