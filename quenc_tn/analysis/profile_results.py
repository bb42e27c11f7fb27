"""Schmidt spectra by layer: at a state's cuts, on its edges, or at an operator's cuts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quenc_tn.support.checks import entropy_order, positive_number
from quenc_tn.support.numbers import entropy
from quenc_tn.support.tables import Table
from quenc_tn.support.types import Array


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
        order = order if order == math.inf else entropy_order(positive_number(order, "order"))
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OperatorProfile(Profile):
    """A `Profile` of an evolved observable, as `entanglement_profile` returns it for an `operator`.

    The row of layer k is for U† O U, where U is the circuit's last k layers. So the last row is for the whole circuit.
    The operator is taken as a vector of its Pauli coefficients, with norm 1.

    Attributes:
        weights: by layer and qubit, the share of the squared coefficients whose strings have X, Y or Z on that qubit.
            It is 0 outside the light cone, and 3/4 where the operator is scrambled.
        norms: for each row, the square root of Tr(O O) / 2^n. Noise, measurements and truncation lower it.
        layers: the numbers of the recorded layers, counted from 1 at the circuit's end.
        spectra: the operator's Schmidt values in descending order, as `spectra[row][cut]`.
        discarded_weight: the weight that `max_bond` discarded at each cut since the previous row.
        fidelity_estimates: for each row, the estimated squared overlap of the truncated operator with the exact one.
        cutoff: a rank counts the Schmidt values above this fraction of the largest.
        max_bond: the cap on the bond dimension, or None.
        seed: None, since `profile_sweep` makes no operator profiles.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.rxx(0.25 * 3.14159265, 0, 1)
        >>> profile = qt.entanglement_profile(circuit, operator="Z0")
        >>> profile.entropies().round(6).tolist(), profile.weights.round(6).tolist()
        ([[1.0, 0.0]], [[1.0, 0.5, 0.0]])
    """

    weights: Array
    norms: Array

    def weights_table(self) -> Table:
        """Tabulate where the operator's weight lies.

        Returns:
            A `Table` with a row for each layer and qubit. Its columns are "layer", "qubit", "weight", "norm" and
            "fidelity_estimate".
        """
        return Table(
            {"layer": layer, "qubit": qubit, "weight": weight, "norm": norm, "fidelity_estimate": fidelity}
            for layer, weights, norm, fidelity in zip(
                self.layers, self.weights.tolist(), self.norms.tolist(), self.fidelity_estimates.tolist(), strict=True
            )
            for qubit, weight in enumerate(weights)
        )
