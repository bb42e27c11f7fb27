"""Aer's `save_*` instructions: recording their values, and returning them in Aer's formats."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit.result import ProbDistribution

from quenc_tn.circuits.program import Apply, Measure, Program, Save, SetState
from quenc_tn.engines.mps.branching import Branch
from quenc_tn.engines.mps.conversion import vidal_form
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.engines.mps.state import State
from quenc_tn.errors import InputError
from quenc_tn.passes.measurements import mid_circuit_measurements
from quenc_tn.support.extras import import_extra
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array

_METHODS = (
    *("save_amplitudes", "save_amplitudes_squared", "save_density_matrix", "save_state", "save_statevector"),
    *("save_expectation_value", "save_expectation_value_variance", "save_probabilities", "save_probabilities_dict"),
    *("save_matrix_product_state", "set_matrix_product_state", "set_statevector"),
)
_VALUE_BYTES = 100


def add_save_methods() -> None:
    """Give `QuantumCircuit` the methods that importing Aer adds, as stubs that import Aer on first use."""
    for name in _METHODS:
        if not hasattr(QuantumCircuit, name):
            setattr(QuantumCircuit, name, functools.partialmethod(_from_aer, name))


def _from_aer(circuit: QuantumCircuit, name: str, /, *arguments: Any, **options: Any) -> Any:
    import_extra("qiskit_aer.library", "ibm")
    return getattr(circuit, name)(*arguments, **options)


class _Saved(NamedTuple):
    """A saved value that `shots` consecutive shots share, starting at `first_shot`."""

    value: Any
    shots: int
    first_shot: int


class Recorder:
    """Collects the saved values and their shot counts, by label and, for conditional saves, by classical bits."""

    def __init__(self, program: Program, budget: int, chop: float) -> None:
        self._program, self._budget, self._chop = program, budget, chop
        self._is_one_run, self._held = _is_one_run(program), 0
        self._values: dict[str, dict[int | None, list[_Saved]]] = defaultdict(lambda: defaultdict(list))
        self._kinds: dict[str, Any] = {}
        for step in program.steps:
            if isinstance(step, Save):
                first = self._kinds.setdefault(label := _label(step.instruction), step.instruction)
                if _kind(first) != _kind(step.instruction):
                    raise InputError(f"saves of different kinds have the label '{label}'; give each its own")

    def __call__(self, branch: Branch, step: Save, first_shot: int) -> None:
        instruction, shots = step.instruction, 1 if self._is_one_run else branch.shots
        value = _value(State(SiteTensors.of(branch.evolution), self._budget), step)
        memory = branch.memory & (1 << self._program.num_clbits) - 1
        kept = self._values[_label(instruction)][memory if instruction._subtype.startswith("c_") else None]
        if kept and instruction._subtype.endswith(("average", "accum")):
            ((earlier, count, _),) = kept
            kept[0] = _Saved((count * earlier + shots * value) / (count + shots), count + shots, 0)
        elif kept and instruction._subtype.endswith("single"):
            kept[0] = _Saved(value, shots, first_shot)
        else:
            kept.append(_Saved(value, shots, first_shot))
            self._held += _VALUE_BYTES + _size_of(value)
            require_memory(self._held, self._budget, "keeping the saved values", "take fewer shots")

    def data(self, places: Array) -> dict[str, Any]:
        """The saved data by label. `places` gives each shot's position in the shuffled result."""
        found = {}
        for label, by_memory in self._values.items():
            parts = {memory: self._gathered(self._kinds[label], kept, places) for memory, kept in by_memory.items()}
            found[label] = parts[None] if None in parts else {hex(memory or 0): part for memory, part in parts.items()}
        return found

    def _gathered(self, instruction: Any, kept: list[_Saved], places: Array) -> Any:
        shape: Callable[[Any], Any] = self._shapes().get(instruction.name, lambda value: value)
        if instruction._subtype.endswith("list"):
            values = [shaped for value, shots, _ in kept for shaped in [shape(value)] * shots]
            own_places = np.concatenate([places[first : first + shots] for _, shots, first in kept])
            each_shot = [values[number] for number in np.argsort(own_places, kind="stable")]
            return np.array(each_shot) if instruction.name == "save_expval" else each_shot
        ((value, shots, _),) = kept
        return shape(value * shots if instruction._subtype.endswith("accum") else value)

    def _shapes(self) -> dict[str, Callable[[Any], Any]]:
        def as_distribution(chances: Any) -> Any:
            return ProbDistribution({key: float(chances[key]) for key in np.flatnonzero(chances > self._chop).tolist()})

        return {
            "save_statevector": Statevector,
            "save_density_matrix": DensityMatrix,
            "save_probabilities_dict": as_distribution,
        }


def _label(instruction: Any) -> str:
    """By default, `save_state` has a placeholder for the name of the simulation method."""
    return "matrix_product_state" if instruction.label == "_method_" else instruction.label


def _kind(instruction: Any) -> tuple[str, str]:
    return "save_matrix_product_state" if instruction.name == "save_state" else instruction.name, instruction._subtype


def _size_of(value: Any) -> int:
    return sum(map(_size_of, value)) if isinstance(value, tuple | list) else getattr(value, "nbytes", 8)


def _is_one_run(program: Program) -> bool:
    """Whether Aer would simulate once for all shots, which it does if only the final measurements are random."""
    is_deterministic = all(isinstance(step, Apply | Save | SetState | Measure) for step in program.steps)
    return is_deterministic and not mid_circuit_measurements(program)


def _value(state: State, step: Save) -> Any:
    name, parameters, qubits = step.instruction.name, step.instruction.params, list(step.qubits)
    if name.startswith("save_probabilities"):
        return state.marginal(qubits)
    if name == "save_density_matrix":
        return state.reduced_density_matrix(qubits)
    if name.startswith("save_expval"):
        labels, weights = zip(*parameters, strict=True)
        sums = [SparsePauliOp(labels, column).apply_layout(qubits, state.num_qubits) for column in np.array(weights).T]
        mean = state.expectation(sums[0])
        return mean if name == "save_expval" else np.array([mean, state.expectation(sums[1]) - mean**2])
    if qubits != list(range(state.num_qubits)):
        raise InputError(f"'{name}' must act on all the qubits, in their order")
    if name.startswith("save_amplitudes"):
        amplitudes = np.array([state.amplitude(f"{index:0{state.num_qubits}b}") for index in parameters])
        return amplitudes if name == "save_amplitudes" else np.abs(amplitudes) ** 2
    if name == "save_statevector":
        return state.to_statevector()
    return vidal_form(state._canonical_sites(), state._tensors.phase)
