"""What `pretrain` returns, how it grows, and its file."""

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
from quenc_tn.pretraining.problem_hamiltonians import Decoded, decoded
from quenc_tn.problems.quadratic import Problem
from quenc_tn.problems.storage import format_version, load_problem, problem_contents
from quenc_tn.support.archive import Archive, write_archive
from quenc_tn.support.checks import whole_number
from quenc_tn.support.types import Array, PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Pretrained:
    """A trained circuit.

    Attributes:
        ansatz: the circuit with free parameters. `parameters` are in the order of `ansatz.parameters`.
        value: the energy or the fidelity. A MaxCut's energy is minus its expected cut.
        observable: the Hamiltonian, or None after training for fidelity.
        history: the value after each step of the best restart.
        stop: "converged", "steps", "time limit", "shot budget" or "interrupted".
        target_fidelity: the fidelity estimate of the target itself, which is below 1 if it was truncated.
        error: of `value`: 0 where it is exact, and as in `Estimate` after training on the PEPS. None if a device
            measured it, or if its file does not say.
        method: the engine that trained it, as in `Objective`, or "device".
        problem: the problem, if that was the objective.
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

    def __repr__(self) -> str:
        kind = "fidelity" if self.observable is None else "energy"
        error = f" +- {self.error:.2g}" if self.error else ""
        return f"<Pretrained on {self.ansatz.num_qubits} qubits: {kind} {self.value:.12g}{error}>"

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        circuit = self.ansatz.assign_parameters(self.parameters)
        circuit.name = self.ansatz.name
        return circuit

    def decode(self, counts: Mapping[str, float]) -> list[Decoded]:
        """Each outcome of `run(self.circuit)`, or of a device, as an assignment of the problem. The best is first."""
        if self.problem is None:
            raise InputError("the circuit was not trained on a problem, so its outcomes stand for no variables")
        return decoded(self.problem, counts)

    def grow(self, layers: int = 2) -> "Pretrained":
        """The same state from a deeper circuit, whose new angles are zero.

        A device ansatz or QAOA gets more of its own layers. Any other circuit gets an even number of layers of CZ
        along the chain, and stays real if it was.
        """
        family = family_of(self.ansatz)
        if family is None:
            return self._grown_along_the_chain(layers)
        depth = family.layers + whole_number(layers, "layers")
        deeper = family.with_layers(depth)
        if family.name == qaoa.NAME:
            parameters = qaoa.padded(self.parameters, depth)
        else:  # the new layers come first, where CZ leaves all zeros alone
            parameters = np.append(np.zeros(deeper.num_parameters - len(self.parameters)), self.parameters)
        return dataclasses.replace(self, ansatz=deeper, parameters=parameters)

    def _grown_along_the_chain(self, layers: int) -> "Pretrained":
        known = dict(zip(self.ansatz.parameters, self.parameters, strict=True))
        taken = {parameter.name.partition("[")[0] for parameter in known}
        name = next(name for number in range(len(taken) + 1) if (name := f"grown{number}") not in taken)
        is_real = not lower(self.circuit).bind(None).gates.entries.imag.any()
        added = identity_layers(self.ansatz.num_qubits, layers, ["ry"] if is_real else ["ry", "rz"], name)
        deeper = self.ansatz.compose(added)
        return dataclasses.replace(
            self, ansatz=deeper, parameters=np.array([known.get(p, 0.0) for p in deeper.parameters])
        )

    def save(self, path: PathLike) -> None:
        """Write an .npz file, which `load` opens."""
        known = dict(zip(self.ansatz.parameters, self.parameters.tolist(), strict=True))
        arrays = {
            "ansatz": np.frombuffer(to_qpy(self.ansatz), np.uint8),
            "parameters": np.array([known[parameter] for parameter in sorted_parameters(self.ansatz)]),
            "history": self.history,
        }
        header: dict[str, Any] = {"value": self.value, "stop": self.stop, "target_fidelity": self.target_fidelity}
        header |= {"error": self.error, "method": self.method}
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
    )
