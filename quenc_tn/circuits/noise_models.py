"""What `noise=` adds to each instruction: the errors of an Aer `NoiseModel`, or those of a backend's calibration."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, Gate, library

from quenc_tn.circuits.aer_instructions import ErrorPart, channels_of, circuit_channels, placed
from quenc_tn.circuits.channels import depolarizing, relaxation
from quenc_tn.circuits.delays import delay_length, delay_seconds
from quenc_tn.circuits.program import Measure, Noise, ReadoutError, Step
from quenc_tn.errors import InputError
from quenc_tn.support.extras import is_instance
from quenc_tn.support.types import Array

_MEASUREMENT = CircuitInstruction(library.Measure())


class NoiseSource(Protocol):
    """`num_qubits` is the most that a circuit may have. `joint_readout_errors` are those on several qubits."""

    name: str
    num_qubits: float
    joint_readout_errors: dict[tuple[int, ...], Array]

    def errors(self, instruction: Any, qubits: tuple[int, ...]) -> Sequence[ErrorPart]:
        """They come after the instruction, or before it if it is a measurement."""

    def readout_error(self, qubit: int, name: str) -> tuple[float, float] | None:
        """The chances that a 0 and a 1 are read as the other, by the measurement of this name."""

    def overlooks(self, name: str, qubits: tuple[int, ...]) -> bool:
        """Whether a gate with no error lacks it only because the circuit was not transpiled."""


def as_noise(given: Any) -> NoiseSource | None:
    """A simulator stands for its own noise model."""
    if given is None or isinstance(given, ModelNoise | DeviceNoise):
        return given
    if isinstance(given, type):
        raise InputError(f"noise must be an object, not a class; write {given.__name__}()")
    if hasattr(given, "_local_quantum_errors"):
        return ModelNoise(given)
    if is_instance(given, "AerBackend", "MPSBackend"):
        return as_noise(given.options.get("noise_model") or given.options.get("noise"))
    if hasattr(given, "target"):
        return DeviceNoise(given)
    hint = "; for a fake device, give the object, such as FakeFez()" if isinstance(given, str) else ""
    raise InputError(f"noise must be an Aer NoiseModel or a Qiskit backend, not {type(given).__name__}{hint}")


def measurement_steps(noise: NoiseSource | None, qubit: int, clbit: int, name: str = "measure") -> list[Step]:
    if noise is None:
        return [Measure(qubit, clbit)]
    errors, chances = noise.errors(_MEASUREMENT, (qubit,)), noise.readout_error(qubit, name)
    after = [ReadoutError(clbit, *chances)] if chances and any(chances) else []
    before = [error._replace(cause="readout") for error in errors if isinstance(error, Noise)]
    return [*before, Measure(qubit, clbit), *after]


class ModelNoise:
    """As in Aer, a gate's label stands in for its name, and an error for some qubits for the one for all."""

    name, num_qubits = "the noise model", math.inf

    def __init__(self, model: Any) -> None:
        self.model = model
        self._passes = model._custom_noise_passes
        for each in self._passes:
            if getattr(each, "_method", None) != "append":
                raise InputError(f"the noise model's {type(each).__name__} is not supported; run it on the circuit")
        sized = [(name, error.num_qubits) for name, error in model._default_quantum_errors.items()]
        sized += [(name, len(qubits)) for name, errors in model._local_quantum_errors.items() for qubits in errors]
        self._noisy_widths = {min(width, 2) for name, width in sized if name not in ("measure", "reset", "delay")}
        # Only `NoiseModel.from_backend` adds passes, or lists these instructions among the gates.
        self._is_of_device = bool(self._passes) or {"measure", "delay"} <= set(model._basis_gates)
        readout = model._local_readout_errors
        self.joint_readout_errors = {qubits: readout[qubits].probabilities for qubits in readout if len(qubits) > 1}

    def errors(self, instruction: Any, qubits: tuple[int, ...]) -> Sequence[ErrorPart]:
        is_labelled = instruction.label and instruction.name not in ("reset", "delay")
        key = instruction.label if is_labelled else instruction.name
        error = self.model._local_quantum_errors.get(key, {}).get(qubits) or self.model._default_quantum_errors.get(key)
        if error is not None and error.num_qubits != len(qubits):
            raise InputError(f"the error of '{key}' is for {error.num_qubits} qubits, but it acts on {len(qubits)}")
        found = [] if error is None else placed(channels_of(error), qubits)
        if self._passes and (instruction.name == "delay" or any(each._ops != (Delay,) for each in self._passes)):
            found += self._from_passes(instruction.operation, qubits)
        return found

    def _from_passes(self, operation: Any, qubits: tuple[int, ...]) -> list[ErrorPart]:
        found = []
        for each in self._passes:
            if each._ops and not isinstance(operation, each._ops):
                continue
            if isinstance(operation, Delay) and operation.unit == "expr":
                operation = Delay(delay_seconds(operation, getattr(each, "_dt", None), self.name), "s")
            elif isinstance(operation, Delay):
                delay_length(operation)
            added = each._func(operation, list(qubits))
            if added is not None:
                found += placed(channels_of(added) if hasattr(added, "ideal") else circuit_channels(added), qubits)
        return found

    def readout_error(self, qubit: int, name: str) -> tuple[float, float] | None:
        error = self.model._local_readout_errors.get((qubit,)) or self.model._default_readout_error
        return None if error is None else (float(error.probabilities[0, 1]), float(error.probabilities[1, 0]))

    def overlooks(self, name: str, qubits: tuple[int, ...]) -> bool:
        is_foreign, has_noisy_kin = name not in self.model._basis_gates, min(len(qubits), 2) in self._noisy_widths
        if self._passes:
            return is_foreign or (len(qubits) > 1 and has_noisy_kin)
        return self._is_of_device and is_foreign and has_noisy_kin


class DeviceNoise:
    """The model of Aer's `NoiseModel.from_backend`, worked out only for the gates that a circuit has.

    Each qubit relaxes for the length of the instruction. A gate is depolarized before that, by as much as brings it to
    its reported error.
    """

    def __init__(self, backend: Any) -> None:
        self.name, self.target = backend.name, backend.target
        self.num_qubits = math.inf if self.target.num_qubits is None else self.target.num_qubits
        self._known: dict[tuple[str, tuple[int, ...]], list[Noise]] = {}
        self.joint_readout_errors: dict[tuple[int, ...], Array] = {}

    def errors(self, instruction: Any, qubits: tuple[int, ...]) -> Sequence[Noise]:
        if instruction.name == "delay":
            return self._relaxations(delay_seconds(instruction.operation, self.target.dt, self.name), qubits)
        key = instruction.name, qubits
        if key not in self._known:
            self._known[key] = self._errors(*key)
        return self._known[key]

    def readout_error(self, qubit: int, name: str) -> tuple[float, float] | None:
        properties = self._properties(name, (qubit,)) or self._properties("measure", (qubit,))
        if properties is None:
            return None
        error = properties.error or 0.0
        return getattr(properties, "prob_meas1_prep0", error), getattr(properties, "prob_meas0_prep1", error)

    def overlooks(self, name: str, qubits: tuple[int, ...]) -> bool:
        return not self.target.instruction_supported(name, qubits)

    def _properties(self, name: str, qubits: tuple[int, ...]) -> Any:
        return self.target[name].get(qubits) if name in self.target else None

    def _errors(self, name: str, qubits: tuple[int, ...]) -> list[Noise]:
        properties = self._properties(name, qubits)
        if properties is None or name.startswith("measure"):
            return []
        relaxations, size = self._relaxations(properties.duration or 0, qubits), 2 ** len(qubits)
        process_fidelity = math.prod(each.channel.transfer.trace() / 4 for each in relaxations)
        fidelity = (size * process_fidelity + 1) / (size + 1)
        if (properties.error or 0) <= 1 - fidelity or not isinstance(self.target.operation_from_name(name), Gate):
            return relaxations
        excess = min(properties.error, size / (size + 1)) - (1 - fidelity)
        strength = min(size * excess / (size * fidelity - 1), size**2 / (size**2 - 1))
        return [Noise(depolarizing(len(qubits), 1 - strength), qubits), *relaxations]

    def _relaxations(self, seconds: float, qubits: tuple[int, ...]) -> list[Noise]:
        found = []
        for qubit in qubits if seconds and self.target.qubit_properties else ():
            properties = self.target.qubit_properties[qubit]
            t1, t2 = (getattr(properties, name, None) or np.inf for name in ("t1", "t2"))
            found.append(Noise(relaxation(seconds, t1, min(t2, 2 * t1)), (qubit,)))
        return found
