"""What `solve` returns, and its file."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.problems.constraints import Substitution
from quenc_tn.problems.kinds import Problem, as_bits
from quenc_tn.problems.storage import load_problem, problem_contents
from quenc_tn.quenc.encoding import Encoding
from quenc_tn.support.archive import Archive, write_archive
from quenc_tn.support.types import Array, PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best assignment seen.

    Attributes:
        bits: the answer, by variable index, after any polish.
        quenc_bits: what the trained circuit itself decodes to.
        parameters: the angles that gave `quenc_bits`.
        history: arrays over the steps of the best restart: "cost", "value", and "bond" if it was recorded.
        pass_probability: the chance that a shot passes every constraint's flag.
        stop: "steps", "converged", "target", "time limit" or "interrupted".
    """

    problem: Problem
    bits: Array
    quenc_bits: Array
    parameters: Array
    history: dict[str, Array]
    pass_probability: float
    stop: str
    _encoding: Encoding = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Solution of {self.problem!r}: value {self.value:.12g}, QuEnc's own {self.quenc_value:.12g}>"

    @property
    def value(self) -> float:
        """The cut for MaxCut, and the energy otherwise."""
        return self.problem.value(self.bits)

    @property
    def quenc_value(self) -> float:
        return self.problem.value(self.quenc_bits)

    @property
    def assignment(self) -> dict[Hashable, int]:
        """`bits` under the variables' names."""
        return dict(zip(self.problem.names, self.bits.tolist(), strict=True))

    @functools.cached_property
    def ansatz(self) -> QuantumCircuit:
        """The circuit with free parameters: the register, then the ancilla, then a flag for each constrained pair."""
        return self._encoding.circuit()

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        return self.ansatz.assign_parameters(self.parameters)

    def decode(self, counts: Mapping[str, float]) -> Array:
        """The bits that counts, or probabilities, of all the circuit's qubits stand for."""
        return self._encoding.substitution.expanded(self._encoding.decoded(self._encoding.weights_of(counts)))

    def save(self, path: PathLike) -> None:
        """Write an .npz file, which `load` opens."""
        encoding, (problem, arrays) = self._encoding, problem_contents(self.problem)
        header = {"problem": problem, "ansatz": encoding.ansatz, "layers": encoding.layers, "stop": self.stop}
        arrays |= {"bits": self.bits, "quenc_bits": self.quenc_bits, "parameters": self.parameters}
        arrays |= encoding.substitution._asdict() | {f"history_{name}": row for name, row in self.history.items()}
        arrays |= {} if encoding.start is None else {"start": encoding.start}
        write_archive(path, Archive("solution", header | {"pass_probability": self.pass_probability}, arrays))


def load_solution(archive: Archive) -> Solution:
    header, arrays = archive.header, archive.arrays
    problem = load_problem(header["problem"], arrays)
    substitution = Substitution(*(arrays[name] for name in Substitution._fields))
    encoding = Encoding(substitution, header["ansatz"], header["layers"], arrays.get("start"))
    bits: Any = [as_bits(arrays[name], problem.num_variables) for name in ("bits", "quenc_bits")]
    history = {name.removeprefix("history_"): row for name, row in arrays.items() if name.startswith("history_")}
    parameters = np.asarray(arrays["parameters"], float).reshape(encoding.num_angles)
    return Solution(
        problem, bits[0], bits[1], parameters, history, header["pass_probability"], header["stop"], _encoding=encoding
    )
