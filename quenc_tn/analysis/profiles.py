"""Records the entanglement after each layer, at each cut or on each edge, in one pass through a circuit."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import Apply, Program
from quenc_tn.engines.mps.entanglement_by_layer import CutRecorder
from quenc_tn.engines.peps.entanglement_by_layer import EdgeRecorder
from quenc_tn.engines.settings import DEFAULT_CUTOFF, make_settings
from quenc_tn.errors import InputError
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.support.checks import fraction, one_of, positive_number, whole_number
from quenc_tn.support.numbers import entropy
from quenc_tn.support.tables import Table
from quenc_tn.support.types import Array, Memory, Progress

RANK_CUTOFF = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The entanglement at each cut of a circuit's state, layer by layer, as `entanglement_profile` returns it.

    Cut i lies between qubits i and i + 1. Two-dimensional arrays have a row for each of `layers` and a column for each
    cut.

    Attributes:
        layers: the numbers of the recorded layers, counted from 1.
        spectra: the Schmidt values in descending order, as `spectra[row][cut]`.
        discarded_weight: the weight that `max_bond` discarded at each cut since the previous row.
        fidelity_estimates: for each row, the estimated fidelity of the truncated state with the exact one.
        cutoff: a rank counts the Schmidt values above this fraction of the largest.
        max_bond: the cap on the bond dimension, or None.
        seed: the seed of the random angles in a `profile_sweep`, and otherwise None.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.h(0), circuit.cx(0, 1)
        >>> profile = qt.entanglement_profile(circuit)
        >>> profile.layers, profile.ranks.tolist()
        ([1], [[2, 1]])
        >>> round(float(profile.entropies()[0, 0]), 6)
        1.0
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
        """The number of qubits in the circuit."""
        return len(self.spectra[0]) + 1

    @property
    def ranks(self) -> Array:
        """The Schmidt ranks at `cutoff`, by layer and cut."""
        return np.array(
            [[np.count_nonzero(values > self.cutoff * values[0]) for values in row] for row in self.spectra]
        )

    @property
    def capped(self) -> Array:
        """Whether `max_bond` has truncated each cut by each layer, so that the true rank may be higher."""
        return self.discarded_weight.cumsum(axis=0) > 0

    def entropies(self, order: float = 1) -> Array:
        """Compute the entanglement entropies.

        Args:
            order: the Renyi order, which may be `math.inf`. Order 1 gives the von Neumann entropy.

        Returns:
            The entropies in bits, with a row for each layer and a column for each cut or edge.

        Raises:
            InputError: if `order` is not a positive number.
        """
        order = order if order == math.inf else positive_number(order, "order")
        return np.array([[entropy(values, order) for values in row] for row in self.spectra])

    def table(self, order: float = 2) -> Table:
        """Tabulate the ranks, entropies and truncation.

        Args:
            order: the order of the Renyi entropy that is listed beside the von Neumann entropy.

        Returns:
            A `Table` with a row for each layer and cut. Its columns are "qubits", "seed", "layer", "cut", "cutoff",
            "rank", "capped", "entropy", "renyi_2" (for order 2) and "discarded_weight". An `EdgeProfile` has
            "first_qubit" and "second_qubit" in place of "cut".

        Raises:
            InputError: if `order` is not positive.
        """
        renyi = self.entropies(order)
        columns = {"rank": self.ranks, "capped": self.capped, "entropy": self.entropies()}
        columns |= {f"renyi_{float(order):g}": renyi, "discarded_weight": self.discarded_weight}
        return Table(
            self._place(row, cut) | {"cutoff": self.cutoff} | {name: a[row, cut].item() for name, a in columns.items()}
            for row, cut in np.ndindex(self.discarded_weight.shape)
        )

    def spectra_table(self) -> Table:
        """Tabulate the Schmidt values.

        Returns:
            A `Table` with a row for each value. Its columns are "qubits", "seed", "layer", "cut", "index" and
            "schmidt_value". An `EdgeProfile` has "first_qubit" and "second_qubit" in place of "cut".
        """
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
    """A `Profile` by the edges of a circuit's graph, as `entanglement_profile` returns it for `method="peps"`.

    Its arrays have a column for each of `edges`, and its spectra are the bond weights from belief propagation. On a
    tree those are Schmidt values. On a graph with loops an edge does not split the qubits in two, so its rank and
    entropy are not those of any cut. `PEPS.region_entropy` gives a true entropy.

    Attributes:
        edges: the pair of qubits of each column.
        layers: the numbers of the recorded layers, counted from 1.
        spectra: the bond weights in descending order, as `spectra[row][edge]`.
        discarded_weight: the weight that `max_bond` discarded on each edge since the previous row.
        fidelity_estimates: for each row, the estimated fidelity of the truncated state with the exact one.
        cutoff: a rank counts the bond weights above this fraction of the largest.
        max_bond: the cap on the bond dimension, or None.
        seed: None, since `profile_sweep` makes no edge profiles.

    Example:
        >>> star = qt.device_ansatz([(0, 1), (0, 2), (0, 3)], 1)
        >>> profile = qt.entanglement_profile(star, [1.0] * 8, method="peps")
        >>> sorted(profile.edges), profile.ranks.tolist()
        ([(0, 1), (0, 2), (0, 3)], [[2, 2, 2]])
    """

    edges: list[tuple[int, int]]
    _num_qubits: int

    @property
    def num_qubits(self) -> int:
        """The number of qubits in the circuit."""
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
    """Record the Schmidt spectrum of every cut after each layer of a circuit, in one simulation.

    A layer crosses each cut at most once, and each gate goes in the earliest layer that it can. So a CNOT ladder is one
    layer, and so are the even and odd gates of a brickwork together.

    Args:
        circuit: a unitary circuit on at least two qubits. Final measurements are ignored.
        parameters: the values of its free parameters, as a sequence or a mapping.
        max_bond: truncate the state to this bond dimension after each layer. By default there is no cap.
        cutoff: a rank counts the Schmidt values above this fraction of the largest. The state keeps those above 1e-12
            of the largest, even at a higher cutoff.
        every: record only every so many layers, and the last.
        max_memory: the memory budget, as a size such as "2GB" or a share of free memory such as "25%". By default, half
            of the free memory.
        progress: a function that is called with the layers done and the total.
        method: "mps" for the cuts of the chain of qubits, or "peps" for the edges of the circuit's graph. A layer then
            uses each edge at most once.

    Returns:
        A `Profile`, or an `EdgeProfile` for "peps".

    Raises:
        InputError: if the circuit is not unitary or has fewer than two qubits, `parameters` does not fit it, or an
            option is invalid.
        BudgetError: if the state would exceed the memory budget, or the circuit a size limit.

    Example:
        >>> circuit = qt.sequential_ansatz(6, 3)
        >>> angles = [0.1 * number for number in range(1, 19)]
        >>> qt.entanglement_profile(circuit, angles).ranks.tolist()
        [[2, 2, 2, 2, 2], [2, 4, 4, 4, 2], [2, 4, 8, 4, 2]]
    """
    one_of(method, "method", ("mps", "peps"))
    cutoff, every = fraction(cutoff, "cutoff"), whole_number(every, "every")
    max_bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    program = without_final_measurements(lower(circuit).bind(parameters))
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
