"""`Pretrained`: the result of `pretrain`, with methods to deepen, decode, save and load it."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from quenc_tn.circuits.ansatz import qaoa
from quenc_tn.circuits.ansatz.chain import identity_layers
from quenc_tn.circuits.ansatz.recognition import family_of
from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.parameter_binding import parameter_values
from quenc_tn.circuits.paulis import Observable, of_rows, pauli_rows, weights_of
from quenc_tn.errors import InputError
from quenc_tn.formats.parameter_order import DeclaredCircuit, in_declared_order, sorted_parameters
from quenc_tn.formats.portable_qpy import from_qpy, to_qpy
from quenc_tn.pretraining.layer_growth import with_zeros_in_front
from quenc_tn.pretraining.problem_hamiltonians import Decoded, decoded
from quenc_tn.problems.quadratic import Problem
from quenc_tn.problems.storage import format_version, load_problem, problem_contents
from quenc_tn.support.archive import Archive, write_archive
from quenc_tn.support.checks import whole_number
from quenc_tn.support.tables import Table
from quenc_tn.support.types import Array, PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Pretrained:
    """A trained circuit, as `pretrain` and `prepare` return it.

    Attributes:
        ansatz: the circuit with its parameters free.
        parameters: the trained values, in the order of `ansatz.parameters`.
        value: the energy or the fidelity at those values. A MaxCut's energy is minus its expected cut.
        observable: the Hamiltonian, or None after training for fidelity.
        history: the value after each step of the best restart; from `prepare`, that of each row of `frontier`.
        stop: why training ended, which is "converged", "steps", "time limit", "shot budget" or "interrupted". It is
            "stalled" if the slope is not zero, and yet L-BFGS finds no better point. From `prepare` it may also be
            "goal met" or "out of reach".
        target_fidelity: the fidelity estimate of the target state itself, which is below 1 if it was truncated.
            It is NaN for a ground state whose DMRG has not converged.
        error: the error of `value`. It is 0 for an exact engine, and as in `Estimate` after training on the PEPS.
            It is None if a device measured the value, or if a loaded file does not record it.
        method: the engine that trained it, as in `Objective`, or "device" after `finetune`. It is None if a loaded
            file does not record it.
        problem: the problem that was the objective, or None.
        fidelity: from `prepare`, that with the target. It is None on a lattice, and once the angles are trained again.
        frontier: from `prepare`, a `Table` of the best circuits by rising cost, of which this is the last. A row has
            the "layout", the "depth" and the "gates" in CZ, the "fidelity" and any "energy". With a backend it also has
            the "predicted_value" under noise, of the energy or else the fidelity, and its "predicted_error".

    Example:
        >>> trained = qt.pretrain(qt.sequential_ansatz(2, 1), "Z0 + Z1")
        >>> round(trained.value, 4), trained.circuit.num_parameters
        (-2.0, 0)
        >>> trained.save("trained.npz")
        >>> qt.load("trained.npz").value == trained.value
        True
    """

    ansatz: QuantumCircuit
    parameters: Array
    value: float
    observable: Observable | None
    history: Array
    stop: str
    target_fidelity: float = 1.0
    error: float | None = None
    method: str | None = None
    problem: Problem | None = None
    fidelity: float | None = None
    frontier: Table | None = None

    def __repr__(self) -> str:
        kind = "fidelity" if self.observable is None else "energy"
        error = f" +- {self.error:.2g}" if self.error else ""
        return f"<Pretrained on {self.ansatz.num_qubits} qubits: {kind} {self.value:.12g}{error}>"

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """The ansatz with the trained values bound."""
        circuit = self.ansatz.assign_parameters(self.parameters)
        circuit.name = self.ansatz.name
        return circuit

    def decode(self, counts: Mapping[str, float]) -> list[Decoded]:
        """Read measured outcomes as assignments of the problem's variables.

        Args:
            counts: how often each bitstring was measured, with qubit 0 on the right, from `run` or from a device.

        Returns:
            A list with a named tuple for each distinct outcome, the best first. Each has the `assignment` of bits by
            variable name, its `value` in the problem, and its number of `shots`.

        Raises:
            InputError: the circuit was not trained on a problem, or an outcome does not have one bit for each qubit.
        """
        if self.problem is None:
            raise InputError("the circuit was not trained on a problem, so its outcomes stand for no variables")
        return decoded(self.problem, counts)

    def grow(self, layers: int = 2) -> "Pretrained":
        """Add layers that leave the state unchanged, so that further training starts from this result.

        A `device_ansatz` or a `qaoa_ansatz` gets more of its own layers. Any other circuit gets layers of CZ gates
        and rotations along the chain of qubits, and stays real if it was.

        Args:
            layers: how many to add. For layers of CZ along the chain it must be even, so that they cancel.

        Returns:
            A new `Pretrained` with a deeper ansatz, whose new angles are zero.

        Raises:
            InputError: `layers` is not a valid number of layers, or is odd where it must be even.
            BudgetError: the deeper circuit is past the limit on gates.
        """
        family = family_of(self.ansatz)
        if family is None:
            return self._grown_along_the_chain(layers)
        depth = family.layers + whole_number(layers, "layers")
        deeper = family.with_layers(depth)
        if family.name == qaoa.NAME:
            parameters = qaoa.padded_angles(self.parameters, depth)
        else:  # the new layers come first, where CZ does not change the all-zero state
            parameters = with_zeros_in_front(self.parameters, deeper.num_parameters)
        return dataclasses.replace(self, ansatz=deeper, parameters=parameters)

    def _grown_along_the_chain(self, layers: int) -> "Pretrained":
        known = dict(zip(self.ansatz.parameters, self.parameters, strict=True))
        taken = {parameter.name.partition("[")[0] for parameter in known}
        name = next(name for number in range(len(taken) + 1) if (name := f"grown{number}") not in taken)
        is_real = not lower(self.circuit).bind(None).gates.entries.imag.any()
        added = identity_layers(self.ansatz.num_qubits, layers, ["ry"] if is_real else ["ry", "rz"], name)
        deeper = self.ansatz.compose(added)
        parameters = np.array([known.get(p, 0.0) for p in deeper.parameters])
        return dataclasses.replace(self, ansatz=deeper, parameters=parameters, frontier=None)

    def save(self, path: PathLike) -> None:
        """Write the result as an .npz file, which `load` opens.

        Args:
            path: the file to write.

        Raises:
            FileError: the file cannot be written.
        """
        known = dict(zip(self.ansatz.parameters, self.parameters.tolist(), strict=True))
        arrays = {
            "ansatz": np.frombuffer(to_qpy(self.ansatz), np.uint8),
            "parameters": np.array([known[parameter] for parameter in sorted_parameters(self.ansatz)]),
            "history": self.history,
        }
        header: dict[str, Any] = {"value": self.value, "stop": self.stop, "target_fidelity": self.target_fidelity}
        header |= {"error": self.error, "method": self.method}
        if self.frontier is not None or self.fidelity is not None:
            header |= {"fidelity": self.fidelity, "frontier": self.frontier}
        if self.problem is not None:
            header["problem"], contents = problem_contents(self.problem)
            arrays |= contents
        if isinstance(self.ansatz, DeclaredCircuit):
            header["order"] = [parameter.name for parameter in known]
        if isinstance(self.observable, SparsePauliOp):
            arrays |= {"x": self.observable.paulis.x, "z": self.observable.paulis.z, "weights": self.observable.coeffs}
        elif self.observable is not None:
            arrays |= {"letters": pauli_rows(self.observable), "weights": weights_of(self.observable)}
        version = max(2 if "letters" in arrays else 1, format_version(self.problem))
        write_archive(path, Archive("pretrained", header, arrays), version)


def load_pretrained(archive: Archive, path: PathLike) -> Pretrained:
    header, arrays = archive.header, archive.arrays
    (ansatz,) = from_qpy(arrays["ansatz"].tobytes(), path)
    known = dict(zip(ansatz.parameters, parameter_values(ansatz.parameters, arrays["parameters"]), strict=True))
    if "order" in header:
        ansatz = in_declared_order(ansatz, header["order"])
    observable = None
    if "x" in arrays:
        observable = SparsePauliOp(PauliList.from_symplectic(arrays["z"], arrays["x"]), arrays["weights"])
    elif "letters" in arrays:
        observable = of_rows(arrays["letters"], arrays["weights"])
    parameters = np.array([known[parameter] for parameter in ansatz.parameters])
    problem = load_problem(header["problem"], arrays) if "problem" in header else None
    return Pretrained(
        ansatz,
        parameters,
        header["value"],
        observable,
        arrays["history"],
        header["stop"],
        header["target_fidelity"],
        header.get("error"),
        header.get("method"),
        problem,
        header.get("fidelity"),
        Table(header["frontier"]) if header.get("frontier") else None,
    )
