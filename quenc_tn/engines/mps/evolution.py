"""A state while a circuit runs on it: chooses how gates are applied, and measures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.mps.early_refusal import too_entangled
from quenc_tn.engines.mps.gate_sweeps import sweep
from quenc_tn.engines.mps.kernels import measurement
from quenc_tn.engines.mps.kernels.canonical_form import (
    STATUS,
    Chain,
    as_list,
    copy_chain,
    make_chain,
    move_center,
    zeros_chain,
)
from quenc_tn.engines.mps.kernels.channels import Outcomes, apply_outcome, outcome_chances
from quenc_tn.engines.mps.kernels.exact_build import apply_exactly, bond_bounds
from quenc_tn.engines.mps.kernels.gate_updates import compress
from quenc_tn.engines.mps.long_calls import call_stoppably
from quenc_tn.engines.settings import DEFAULT_CUTOFF, Settings
from quenc_tn.errors import InputError
from quenc_tn.passes.compiled_merging import MergedGates
from quenc_tn.passes.qubit_order import choose_order
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

EXACT_BOND = 128
"""The largest bond bound for which the exact build is chosen unasked."""

_NO_CAP, _EXACT_COPIES = 2**40, 3


@dataclass
class Evolution:
    chain: Chain
    settings: Settings
    is_real: bool
    phase: complex = 1
    is_canonical: bool = True
    is_untouched: bool = False
    build: str = "sweep"

    @classmethod
    def of_zeros(cls, num_qubits: int, settings: Settings) -> "Evolution":
        chain = zeros_chain(np.arange(num_qubits), new_status(settings), settings.dtype(is_real=True))
        return cls(chain, settings, is_real=True, is_untouched=True, build="exact")

    @property
    def status(self) -> np.void:
        return self.chain.status[0]

    @property
    def is_reordered(self) -> bool:
        return bool((np.diff(self.chain.qubit_at) != 1).any())

    @property
    def nbytes(self) -> int:
        return int(self.status["elements"]) * self.settings.dtype(self.is_real).itemsize

    def copy(self) -> "Evolution":
        return replace(self, chain=copy_chain(self.chain))

    def apply(self, merged_gates: MergedGates, on_pause: Callable[[float], None] = lambda _: None) -> None:
        """Apply gates. `on_pause` is called with the share that is done, at times and when the bond cap first cuts."""
        self.phase *= merged_gates.phase
        if not merged_gates.gates.size:
            return
        alternative = None
        if self.is_untouched:
            self.is_untouched, self.is_real = False, merged_gates.is_real
            if self._start(merged_gates.gates):
                return
            if self.settings.reorder is None and self.settings.max_bond is None:
                alternative = self._unmoved_zeros
        elif self.settings.build == "exact":
            raise InputError("build='exact' needs a unitary circuit that starts from all zeros")
        if not merged_gates.is_real:
            self.make_complex()
        self.canonicalise()
        self.build = "sweep"
        reached = 0.0
        for chain, share in sweep(self.chain, merged_gates.gates, self.settings, alternative):
            self.chain, reached = chain, max(reached, share)  # the gates may start again in another way
            on_pause(reached)

    def multiply_in(self, merged_gates: MergedGates) -> bool:
        """Apply gates with no SVD, so that each multiplies the bonds by its rank; unless that passes the budget."""
        bonds = np.array([1, *(site.shape[2] for site in as_list(self.chain.sites))])
        bonds = bonds * bond_bounds(merged_gates.gates, self.chain.position, np.inf)
        itemsize = self.settings.dtype(self.is_real and merged_gates.is_real).itemsize
        if _EXACT_COPIES * 2 * itemsize * (bonds[:-1] @ bonds[1:]) > self.settings.budget:
            return False
        if not merged_gates.is_real:
            self.make_complex()
        apply_exactly(self.chain, merged_gates.gates)
        self.phase *= merged_gates.phase
        self.status["largest_bond"], self.is_canonical, self.is_untouched = bonds.max(), False, False
        return True

    def make_complex(self) -> None:
        if self.is_real:
            sites = [site.astype(self.settings.dtype(is_real=False)) for site in as_list(self.chain.sites)]
            self.chain, self.is_real = make_chain(sites, self.chain.qubit_at, self.chain.status), False

    def canonicalise(self) -> None:
        if not self.is_canonical:
            self.status["center"], self.is_canonical = len(self.chain.position) - 1, True
            self.center_on(0)

    def center_on(self, place: int) -> None:
        self.canonicalise()
        call_stoppably(move_center, self.chain, place)

    def truncate(self) -> None:
        """Bring every bond under the cap and the cutoff."""
        self.center_on(0)
        call_stoppably(compress, self.chain, len(self.chain.position) - 1)

    def chance_of_one(self, qubit: int) -> float:
        self.canonicalise()
        with blas_threads_for(self.status["largest_bond"]):
            return measurement.chance_of_one(self.chain, qubit)

    def collapse(self, qubit: int, outcome: int) -> None:
        measurement.collapse(self.chain, qubit, outcome)

    def reset_if_unentangled(self, qubit: int) -> bool:
        self.canonicalise()
        return measurement.reset_if_unentangled(self.chain, qubit)

    def outcome_chances(self, outcomes: Outcomes) -> Array:
        self.is_untouched = False
        self.make_complex()
        self.canonicalise()
        with blas_threads_for(self.status["largest_bond"]):
            return outcome_chances(self.chain, outcomes, 0, len(outcomes.chances))

    def apply_outcome(self, outcomes: Outcomes, outcome: int, chance: float) -> None:
        with blas_threads_for(self.status["largest_bond"]):
            apply_outcome(self.chain, outcomes, outcome, chance)
        if self.status["refused_bytes"]:
            raise too_entangled(self.status, self.settings.budget, "in a channel")

    def overwrite(self, sites: Sequence[Array]) -> None:
        """With a site for each qubit, in their order."""
        typed = [site.astype(self.settings.dtype(is_real=False)) for site in sites]
        self.chain = make_chain(typed, np.arange(len(sites)), self.chain.status)
        self.phase, self.is_real, self.is_canonical, self.is_untouched = 1, False, False, False
        self.truncate()

    def _unmoved_zeros(self) -> Chain:
        status = new_status(replace(self.settings, reorder=False))
        return zeros_chain(np.arange(len(self.chain.position)), status, self.settings.dtype(self.is_real))

    def _start(self, gates: Gates) -> bool:
        """Lay out the chain for the first gates, and build their state exactly if that is cheap."""
        settings, order = self.settings, np.arange(len(self.chain.position))
        bounds = exact_bounds(gates, order, settings, self.is_real)
        if bounds is None and settings.reorder is not False:
            order = choose_order(gates, len(order))
            bounds = exact_bounds(gates, order, settings, self.is_real) if (np.diff(order) != 1).any() else None
        self.chain = zeros_chain(order, self.chain.status, settings.dtype(self.is_real))
        if bounds is not None:
            apply_exactly(self.chain, gates)
            self.status["largest_bond"], self.is_canonical = bounds.max(), False
        return bounds is not None


def new_status(settings: Settings) -> Array:
    status = np.zeros(1, STATUS)
    status["max_bond"] = min(settings.max_bond or _NO_CAP, _NO_CAP)
    status["cutoff"], status["threshold"] = settings.cutoff, max(settings.threshold, settings.leeway)
    status["certain"] = min(settings.cutoff, DEFAULT_CUTOFF[settings.float_precision]) ** 2
    status["epsilon"] = np.finfo(settings.dtype(is_real=True)).eps
    status["budget"] = settings.budget
    status["may_reorder"] = settings.reorder is not False
    return status


def exact_bounds(gates: Gates, order: Array, settings: Settings, is_real: bool) -> Array | None:
    """The bonds of the exact build, where that is the one to use."""
    if settings.build == "sweep":
        return None
    is_forced = settings.build == "exact"
    most = min(settings.max_bond or np.inf, 2.0**40 if is_forced else EXACT_BOND)
    bounds = bond_bounds(gates, np.argsort(order), float(most))
    sizes = 2 * settings.dtype(is_real).itemsize * bounds[:-1] * bounds[1:]
    needed = 2 * sizes.sum() + 4 * sizes.max()
    if is_forced:
        require_memory(needed, settings.budget, "the exact build", "use build='sweep'")
        if bounds.max() > most:
            raise InputError(f"the exact build passes max_bond={settings.max_bond}; use build='sweep'")
        return bounds
    is_tight = (bounds**3).sum() <= 4 * (np.minimum(bounds, np.maximum(full_ranks(len(order)), 8)) ** 3).sum()
    return (
        bounds if bounds.max() <= most and is_tight and not settings.is_coarse and needed <= settings.budget else None
    )


def full_ranks(num_qubits: int) -> Array:
    left = np.arange(num_qubits + 1)
    return 2.0 ** np.minimum(np.minimum(left, left[::-1]), 80)
