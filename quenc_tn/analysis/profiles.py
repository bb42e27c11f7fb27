"""Entanglement by layer, at each cut or on each edge, from one pass through a circuit."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.analysis.tables import Table
from quenc_tn.circuits.lowering import lower, without_final_measurements
from quenc_tn.circuits.program import Apply, Program
from quenc_tn.engines.mps.entanglement_by_layer import CutRecorder
from quenc_tn.engines.peps.entanglement_by_layer import EdgeRecorder
from quenc_tn.engines.settings import DEFAULT_CUTOFF, make_settings
from quenc_tn.errors import InputError
from quenc_tn.support.checks import fraction, one_of, positive_number, whole_number
from quenc_tn.support.numbers import entropy
from quenc_tn.support.types import Array, Memory, Progress

RANK_CUTOFF = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """Arrays have a row for each of `layers` and a column for each cut.

    Attributes:
        spectra: the Schmidt values, as `spectra[row][cut]`.
        discarded_weight: what `max_bond` dropped at that cut since the row before.
        cutoff: a rank counts the Schmidt values above this share of the largest.
        seed: the seed of the angles, in a sweep.
    """

    layers: list[int]
    spectra: list[list[Array]]
    discarded_weight: Array
    fidelity_estimates: Array
    cutoff: float
    max_bond: int | None
    seed: int | None = None

    def __repr__(self) -> str:
        mark = " (limited by max_bond)" if self.capped.any() else ""
        size = f"{self.num_qubits} qubits over {self.layers[-1]} layers"
        return f"<{type(self).__name__} of {size}: largest rank {self.ranks.max()}{mark} at cutoff {self.cutoff:g}>"

    @property
    def num_qubits(self) -> int:
        return len(self.spectra[0]) + 1

    @property
    def ranks(self) -> Array:
        return np.array(
            [[np.count_nonzero(values > self.cutoff * values[0]) for values in row] for row in self.spectra]
        )

    @property
    def capped(self) -> Array:
        """Where `max_bond` has cut, so that the true rank may be higher."""
        return self.discarded_weight.cumsum(axis=0) > 0

    def entropies(self, order: float = 1) -> Array:
        """Renyi entropies in bits; von Neumann's at order 1."""
        order = order if order == math.inf else positive_number(order, "order")
        return np.array([[entropy(values, order) for values in row] for row in self.spectra])

    def table(self, order: float = 2) -> Table:
        """A row for each layer and cut."""
        columns = {"rank": self.ranks, "capped": self.capped, "entropy": self.entropies()}
        columns |= {f"renyi_{order:g}": self.entropies(order), "discarded_weight": self.discarded_weight}
        return Table(
            self._place(row, cut) | {"cutoff": self.cutoff} | {name: a[row, cut].item() for name, a in columns.items()}
            for row, cut in np.ndindex(self.discarded_weight.shape)
        )

    def spectra_table(self) -> Table:
        """A row for each Schmidt value."""
        return Table(
            self._place(row, cut) | {"index": index, "schmidt_value": value}
            for row, cut in np.ndindex(self.discarded_weight.shape)
            for index, value in enumerate(self.spectra[row][cut].tolist())
        )

    def _place(self, row: int, cut: int) -> dict[str, Any]:
        return {"qubits": self.num_qubits, "seed": self.seed, "layer": self.layers[row], **self._column(cut)}

    def _column(self, column: int) -> dict[str, int]:
        return {"cut": column}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EdgeProfile(Profile):
    """A `Profile` with a column for each of `edges`, and the weights of belief propagation as its spectra.

    On a tree they are Schmidt values. On a graph with loops an edge cuts nothing, so its rank and entropy are not
    those of any cut. `PEPS.region_entropy` gives a true entropy.
    """

    edges: list[tuple[int, int]]
    _num_qubits: int

    @property
    def num_qubits(self) -> int:
        return self._num_qubits

    def _column(self, column: int) -> dict[str, int]:
        return dict(zip(("first_qubit", "second_qubit"), self.edges[column], strict=True))


class _Options(TypedDict, total=False):
    cutoff: float
    every: int
    max_memory: Memory
    progress: Progress


@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: Literal["peps"],
    **options: Unpack[_Options],
) -> EdgeProfile: ...
@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: str = "mps",
    **options: Unpack[_Options],
) -> Profile: ...
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    cutoff: float = RANK_CUTOFF,
    every: int = 1,
    max_memory: Memory = None,
    progress: Progress = None,
    method: str = "mps",
) -> Profile:
    """The Schmidt spectra after each layer. A layer crosses each cut at most once, so an ansatz's layer is one.

    Args:
        max_bond: truncate to this after each layer.
        cutoff: the share of the largest Schmidt value above which one counts to a rank. Those above 1e-12 are kept.
        every: record only every so many layers, and the last.
        method: "peps" gives an `EdgeProfile`, by the edges of the circuit's graph. A layer uses each at most once.
    """
    one_of(method, "method", ("mps", "peps"))
    cutoff, every = fraction(cutoff, "cutoff"), whole_number(every, "every")
    max_bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    program = lower(without_final_measurements(circuit)).bind(parameters)
    if program.num_qubits < 2:
        raise InputError("a circuit needs two qubits to have a cut")
    if not all(isinstance(step, Apply) for step in program.steps):
        raise InputError("an entanglement profile needs a unitary circuit, with measurements only at its end")
    settings = make_settings(max_bond=max_bond, cutoff=min(cutoff, DEFAULT_CUTOFF["double"]), max_memory=max_memory)
    if method == "mps":
        return Profile(*_recorded(CutRecorder(program, settings, cutoff), program, every, progress), cutoff, max_bond)
    recorder = EdgeRecorder(program, settings)
    rows = _recorded(recorder, program, every, progress)
    return EdgeProfile(*rows, cutoff, max_bond, edges=recorder.edges, _num_qubits=program.num_qubits)


def _recorded(
    recorder: CutRecorder | EdgeRecorder, program: Program, every: int, progress: Progress
) -> tuple[list[int], list[list[Array]], Array, Array]:
    layer_of = recorder.layer_of
    groups = np.split(np.argsort(layer_of, kind="stable"), np.cumsum(np.bincount(layer_of))[1:-1])
    layers, spectra, discarded, fidelities = [], [], [], []
    unrecorded, fidelity = [], 1.0
    for layer, members in enumerate(groups, 1):
        lost, kept = recorder.apply(program.gates.take(members))
        unrecorded.append(lost)
        fidelity *= kept
        if layer % every == 0 or layer == len(groups):
            layers.append(layer)
            spectra.append(recorder.spectra())
            discarded.append(np.sum(unrecorded, axis=0))
            fidelities.append(fidelity)
            unrecorded.clear()
        if progress:
            progress(layer, len(groups))
    return layers, spectra, np.array(discarded), np.array(fidelities)
