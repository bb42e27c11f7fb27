"""Entanglement by cut and by layer, from one pass through a circuit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit

from quenc_tn.analysis.tables import Table
from quenc_tn.circuits.lowering import lower, without_final_measurements
from quenc_tn.circuits.program import Apply, Gates
from quenc_tn.engines.settings import DEFAULT_CUTOFF, make_settings
from quenc_tn.errors import InputError
from quenc_tn.mps import queries
from quenc_tn.mps.evolution import Evolution
from quenc_tn.mps.kernels.chain import as_list, make_chain
from quenc_tn.mps.kernels.fusion import fuse
from quenc_tn.support.checks import fraction, positive_number, whole_number
from quenc_tn.support.numbers import entropy
from quenc_tn.support.threads import blas_threads_for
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
        return f"<Profile of {size}: largest rank {self.ranks.max()}{mark} at cutoff {self.cutoff:g}>"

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
        return {"qubits": self.num_qubits, "seed": self.seed, "layer": self.layers[row], "cut": cut}


def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    cutoff: float = RANK_CUTOFF,
    every: int = 1,
    max_memory: Memory = None,
    progress: Progress = None,
) -> Profile:
    """The Schmidt spectra after each layer. A layer crosses each cut at most once, so an ansatz's layer is one.

    Args:
        max_bond: truncate to this after each layer.
        cutoff: the share of the largest Schmidt value above which one counts to a rank. Those above 1e-12 are kept.
        every: record only every so many layers, and the last.
    """
    cutoff, every = fraction(cutoff, "cutoff"), whole_number(every, "every")
    max_bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    program = lower(without_final_measurements(circuit)).bind(parameters)
    if program.num_qubits < 2:
        raise InputError("a circuit needs two qubits to have a cut")
    if not all(isinstance(step, Apply) for step in program.steps):
        raise InputError("an entanglement profile needs a unitary circuit, with measurements only at its end")
    settings = make_settings(cutoff=min(cutoff, DEFAULT_CUTOFF["double"]), max_memory=max_memory, reorder=False)
    evolution, layer_of = Evolution.of_zeros(program.num_qubits, settings), _layers(program.gates, program.num_qubits)
    groups = np.split(np.argsort(layer_of, kind="stable"), np.cumsum(np.bincount(layer_of))[1:-1])
    layers, spectra, discarded, fidelities = [], [], [np.zeros(program.num_qubits - 1)], [1.0]
    for layer, members in enumerate(groups, 1):
        evolution.apply(fuse(program.gates.take(members), 0, len(members), program.num_qubits))
        if max_bond:
            lost = _truncate(evolution, max_bond, cutoff)
            discarded[-1], fidelities[-1] = discarded[-1] + lost, fidelities[-1] * np.prod(1 - lost)
        if layer % every == 0 or layer == len(groups):
            evolution.center_on(0)
            with blas_threads_for(evolution.ledger["largest_bond"] // 2):
                spectra.append(queries.schmidt_spectra(as_list(evolution.chain.sites)))
            layers.append(layer)
            discarded.append(np.zeros_like(discarded[0]))
            fidelities.append(fidelities[-1])
        if progress:
            progress(layer, len(groups))
    return Profile(layers, spectra, np.array(discarded[:-1]), np.array(fidelities[:-1]), cutoff, max_bond)


def _layers(gates: Gates, num_qubits: int) -> Array:
    """Each gate's earliest layer, from 1."""
    at_qubit, at_cut, layers = np.ones(num_qubits, int), np.zeros(num_qubits, int), np.ones(gates.size, int)
    for gate in range(gates.size):
        if qubits := gates.operands(gate)[0]:
            crossed = at_cut[min(qubits) : max(qubits)]
            crossed[:] = at_qubit[qubits] = layers[gate] = max(at_qubit[qubits].max(), crossed.max(initial=0) + 1)
    return layers


def _truncate(evolution: Evolution, max_bond: int, cutoff: float) -> Array:
    """Cap every bond in one sweep, and give the weight lost at each where that lowers its rank."""
    sites, lost = as_list(evolution.chain.sites), np.zeros(len(evolution.chain.position) - 1)
    if max(site.shape[2] for site in sites) <= max_bond:
        return lost
    evolution.center_on(0)
    sites = as_list(evolution.chain.sites)
    with blas_threads_for(max_bond):
        for cut in range(len(lost)):
            rows = sites[cut].reshape(2 * len(sites[cut]), -1)
            u, values, vh = scipy.linalg.svd(rows, full_matrices=False, lapack_driver="gesvd")
            kept, rest = values[:max_bond], values[max_bond:]
            lost[cut] = rest @ rest / (values @ values) if rest.max(initial=0) > cutoff * kept[0] else 0
            sites[cut] = u[:, :max_bond].reshape(len(sites[cut]), 2, -1)
            sites[cut + 1] = np.tensordot(kept[:, None] / np.linalg.norm(kept) * vh[:max_bond], sites[cut + 1], 1)
    evolution.ledger["center"] = len(lost)
    evolution.chain = make_chain(sites, evolution.chain.qubit_at, evolution.chain.ledger)
    return lost
