"""What `pretrain` returns, how it grows, and its file."""

import dataclasses
import functools
import io
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import PauliList, SparsePauliOp

from quenc_tn.circuits.ansatz import identity_layers
from quenc_tn.circuits.binding import parameter_values
from quenc_tn.circuits.lowering import lower
from quenc_tn.support.archive import Archive, write_archive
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
    """

    ansatz: QuantumCircuit
    parameters: Array
    value: float
    observable: SparsePauliOp | None
    history: Array
    stop: str
    target_fidelity: float = 1.0

    def __repr__(self) -> str:
        kind = "fidelity" if self.observable is None else "energy"
        return f"<Pretrained on {self.ansatz.num_qubits} qubits: {kind} {self.value:.12g}>"

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        return self.ansatz.assign_parameters(self.parameters)

    def grow(self, layers: int = 2) -> "Pretrained":
        """The same state from a deeper circuit, whose new angles are zero. A real circuit stays real."""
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
        qpy.dump(self.ansatz, file := io.BytesIO())
        arrays = {
            "ansatz": np.frombuffer(file.getvalue(), np.uint8),
            "parameters": self.parameters,
            "history": self.history,
        }
        if self.observable is not None:
            arrays |= {"x": self.observable.paulis.x, "z": self.observable.paulis.z, "weights": self.observable.coeffs}
        header = {"value": self.value, "stop": self.stop, "target_fidelity": self.target_fidelity}
        write_archive(path, Archive("pretrained", header, arrays))


def load_pretrained(archive: Archive) -> Pretrained:
    header, arrays = archive.header, archive.arrays
    (ansatz,) = qpy.load(io.BytesIO(arrays["ansatz"].tobytes()))
    observable = (
        SparsePauliOp(PauliList.from_symplectic(arrays["z"], arrays["x"]), arrays["weights"]) if "x" in arrays else None
    )
    parameters = parameter_values(ansatz.parameters, arrays["parameters"])
    return Pretrained(
        ansatz, parameters, header["value"], observable, arrays["history"], header["stop"], header["target_fidelity"]
    )
