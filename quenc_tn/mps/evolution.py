"""A state while a circuit runs on it: chooses how gates are applied, and measures."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.interface import Overrun
from quenc_tn.engines.settings import DEFAULT_CUTOFF, Settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.mps.kernels.chain import LEDGER, Chain, as_list, copy_chain, make_chain, move_center, zeros_chain
from quenc_tn.mps.kernels.exact import apply_exactly, bond_bounds
from quenc_tn.mps.kernels.fusion import Fused
from quenc_tn.mps.kernels.shortcuts import negligible_weight, pure_state_at, weights_at
from quenc_tn.mps.kernels.sweeps import advance, following_gates, schedule
from quenc_tn.mps.kernels.updates import apply_single, compress
from quenc_tn.mps.ordering import choose_order
from quenc_tn.mps.outlook import SECONDS_PER_WORK, Outlook
from quenc_tn.support.memory import format_bytes, require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

EXACT_BOND = 128
"""The largest bond bound for which the exact build is chosen unasked."""

_NO_CAP = 2**40

_PAUSE_SECONDS = 0.15
"""How often the compiled loop hands back to Python, for progress and Ctrl-C."""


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
        chain = zeros_chain(np.arange(num_qubits), new_ledger(settings), settings.dtype(is_real=True))
        return cls(chain, settings, is_real=True, is_untouched=True, build="exact")

    @property
    def ledger(self) -> np.void:
        return self.chain.ledger[0]

    @property
    def is_reordered(self) -> bool:
        return bool((np.diff(self.chain.qubit_at) != 1).any())

    @property
    def nbytes(self) -> int:
        return int(self.ledger["elements"]) * self.settings.dtype(self.is_real).itemsize

    def copy(self) -> "Evolution":
        return replace(self, chain=copy_chain(self.chain))

    def apply(self, fused: Fused, on_pause: Callable[[float], None] = lambda _: None) -> None:
        """Apply gates. `on_pause` hears the share that is done, and also as soon as the bond cap first cuts."""
        self.phase *= fused.phase
        if not fused.gates.size:
            return
        if self.is_untouched:
            self.is_untouched, self.is_real = False, fused.is_real
            if self._start(fused.gates):
                return
        elif self.settings.build == "exact":
            raise InputError("build='exact' needs a unitary circuit that starts from all zeros")
        if self.is_real and not fused.is_real:
            sites = [site.astype(self.settings.dtype(is_real=False)) for site in as_list(self.chain.sites)]
            self.chain, self.is_real = make_chain(sites, self.chain.qubit_at, self.chain.ledger), False
        self._sweep(fused.gates, on_pause)

    def canonicalise(self) -> None:
        if not self.is_canonical:
            self.ledger["center"], self.is_canonical = len(self.chain.position) - 1, True
            self.center_on(0)

    def center_on(self, place: int) -> None:
        self.canonicalise()
        with blas_threads_for(self.ledger["largest_bond"]):
            move_center(self.chain, place)

    def truncate(self) -> None:
        """Bring every bond under the cap and the cutoff."""
        self.center_on(0)
        with blas_threads_for(self.ledger["largest_bond"]):
            compress(self.chain, len(self.chain.position) - 1)

    def chance_of_one(self, qubit: int) -> float:
        """Exactly 0 or 1 where the other outcome is below the cutoff."""
        self.canonicalise()
        place = self.chain.position[qubit]
        weights = weights_at(self.chain, place)
        if min(weights) > negligible_weight(self.chain):
            self.center_on(place)
            weights = weights_at(self.chain, place)
        chance = weights[1] / sum(weights)
        certain = min(self.settings.cutoff, DEFAULT_CUTOFF[self.settings.float_precision]) ** 2
        return float(round(chance)) if min(weights) <= certain * sum(weights) else chance

    def collapse(self, qubit: int, outcome: int) -> None:
        """Keep one outcome of the qubit that `chance_of_one` was last asked about."""
        place = self.chain.position[qubit]
        weights = weights_at(self.chain, place)
        projector = np.zeros((2, 2), complex)
        projector[outcome, outcome] = np.sqrt(sum(weights) / weights[outcome])
        apply_single(self.chain, place, projector)

    def reset_if_unentangled(self, qubit: int) -> bool:
        self.canonicalise()
        place = self.chain.position[qubit]
        is_pure, zero, one = pure_state_at(self.chain, place)
        if is_pure and one:
            apply_single(self.chain, place, np.array([[zero, one], [0, 0]]).conj())
        return is_pure

    def _start(self, gates: Gates) -> bool:
        """Lay out the chain for the first gates, and build their state exactly if that is cheap."""
        settings, order = self.settings, np.arange(len(self.chain.position))
        bounds = exact_bounds(gates, order, settings, self.is_real)
        if bounds is None and settings.reorder is not False:
            order = choose_order(gates, len(order))
            bounds = exact_bounds(gates, order, settings, self.is_real) if (np.diff(order) != 1).any() else None
        self.chain = zeros_chain(order, self.chain.ledger, settings.dtype(self.is_real))
        if bounds is not None:
            apply_exactly(self.chain, gates)
            self.ledger["largest_bond"], self.is_canonical = bounds.max(), False
        return bounds is not None

    def _sweep(self, gates: Gates, on_pause: Callable[[float], None]) -> None:
        self.canonicalise()
        self.build = "sweep"
        order, following = (schedule(gates, self.chain.position), following_gates(gates, len(self.chain.position)))
        done, seconds, allowance = 0, 0.0, self.settings.allowance or np.inf
        pause = min(_PAUSE_SECONDS, allowance / 30) / SECONDS_PER_WORK
        outlook = Outlook(gates, order, self.settings)
        while done < gates.size:
            with blas_threads_for(self.ledger["largest_bond"]):
                done = advance(self.chain, gates, following, order, done, pause)
            if self.ledger["refused_bytes"]:
                raise BudgetError(self._refusal(done / gates.size))
            seconds += SECONDS_PER_WORK * self.ledger["work"]
            if done < gates.size and seconds > allowance * max(done / gates.size, 0.1):
                raise Overrun
            outlook.check(self.chain, done, seconds)
            on_pause(done / gates.size)

    def _refusal(self, share: float) -> str:
        bond = int(self.ledger["largest_bond"])
        advice = f"set max_bond (try {bond // 2}) to truncate, or " if bond > 1 else ""
        return (
            f"the circuit is too entangled for the memory budget of {format_bytes(self.settings.budget)}: at bond "
            f"{bond}, {share:.0%} through the gates, the next needs {format_bytes(self.ledger['refused_bytes'])}; "
            f"{advice}raise the memory budget"
        )


def new_ledger(settings: Settings) -> Array:
    ledger = np.zeros(1, LEDGER)
    ledger["max_bond"] = min(settings.max_bond or _NO_CAP, _NO_CAP)
    ledger["cutoff"] = settings.cutoff
    ledger["epsilon"] = np.finfo(settings.dtype(is_real=True)).eps
    ledger["budget"] = settings.budget
    ledger["may_reorder"] = settings.reorder is not False
    return ledger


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
    wants_all = settings.cutoff <= DEFAULT_CUTOFF[settings.float_precision]
    return bounds if bounds.max() <= most and is_tight and wants_all and needed <= settings.budget else None


def full_ranks(num_qubits: int) -> Array:
    left = np.arange(num_qubits + 1)
    return 2.0 ** np.minimum(np.minimum(left, left[::-1]), 80)
