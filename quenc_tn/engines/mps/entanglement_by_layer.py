"""The Schmidt spectra at a chain's cuts, by layer."""

import dataclasses

import numpy as np
import scipy.linalg

from quenc_tn.circuits.program import Program
from quenc_tn.engines.mps import quantities
from quenc_tn.engines.mps.early_refusal import SECONDS_PER_WORK, MpsGrowthCheck
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kernels.canonical_form import as_list, make_chain
from quenc_tn.engines.settings import Settings
from quenc_tn.passes.compiled_merging import merge_table
from quenc_tn.passes.scheduling import layers_of
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_MOST_WASTE = 3


class CutRecorder:
    """A layer crosses each cut at most once. `max_bond` cuts only after a whole layer.

    While the spectra show that every gate raises the rank as far as it can, layers are multiplied in with no SVD.
    """

    def __init__(self, program: Program, settings: Settings, cutoff: float) -> None:
        self.layer_of = layers_of(program.gates.qubit_lists(), by_cuts=True)
        self._gates = program.gates
        self._num_qubits, self._max_bond, self._cutoff = program.num_qubits, settings.max_bond, cutoff
        self._evolution = Evolution.of_zeros(
            program.num_qubits, dataclasses.replace(settings, max_bond=None, reorder=False)
        )
        merged_gates = merge_table(program.gates, program.num_qubits).gates
        merged_layers = layers_of(merged_gates.qubit_lists(), by_cuts=True)
        self._growth_check = MpsGrowthCheck(merged_gates, np.argsort(merged_layers, kind="stable"), settings)
        self._gates_by_layer = iter(
            np.cumsum(np.bincount(merged_layers, minlength=self.layer_of.max(initial=1) + 1))[1:]
        )
        self._seconds, self._is_tight = 0.0, False

    def apply(self, members: Array) -> tuple[Array, float]:
        """Give the weight that `max_bond` dropped at each cut, and the share of the fidelity that is kept."""
        evolution = self._evolution
        merged_gates = merge_table(self._gates.take(members), self._num_qubits)
        if not (self._is_tight and evolution.multiply_in(merged_gates)):
            evolution.apply(merged_gates)
        self._is_tight = False
        self._seconds += SECONDS_PER_WORK * sum(site.size**1.5 for site in as_list(evolution.chain.sites))
        self._growth_check.check(evolution.chain, next(self._gates_by_layer), self._seconds)
        if not self._max_bond:
            return np.zeros(self._num_qubits - 1), 1.0
        lost = _truncate(evolution, self._max_bond, self._cutoff)
        return lost, float(np.prod(1 - lost))

    def spectra(self) -> list[Array]:
        evolution = self._evolution
        sites = as_list(evolution.chain.sites)
        with blas_threads_for(1):
            found = quantities.spectra_in_any_gauge(sites)
        spectra = [values[values > evolution.settings.cutoff * values[0]] for values in found]
        needed, held = sum(len(values) ** 3 for values in spectra), sum(site.shape[2] ** 3 for site in sites)
        self._is_tight = not self._max_bond and held <= _MOST_WASTE * needed
        if not self._is_tight and not evolution.is_canonical:
            evolution.truncate()
        return spectra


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
    evolution.status["center"] = len(lost)
    evolution.chain = make_chain(sites, evolution.chain.qubit_at, evolution.chain.status)
    return lost
