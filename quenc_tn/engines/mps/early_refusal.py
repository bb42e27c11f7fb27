"""Refusing an exact MPS early, when its bonds are heading past the memory budget.

The gates' ranks bound the bonds, but a structured circuit stays far below that bound. So a run is given up only if
its bonds have kept pace with the bound so far, and even the entropy that the coming gates can add, which is less than
their rank, would pass the budget. Gates that often add less are left out, as is all that follows an undoing.
"""

import functools
from collections.abc import Sequence

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list
from quenc_tn.engines.mps.kernels.exact_build import bond_bounds
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import BudgetError
from quenc_tn.support.memory import format_bytes
from quenc_tn.support.types import Array

SECONDS_PER_WORK = 3e-9

_FIRST_LOOK_SECONDS, _LOOK_AGAIN_FACTOR = 4.0, 1.5
_LEAST_BOND = 64
_LEAST_PACE, _FULL_PACE = 0.4, 0.85
"""Shares of the bound's logarithm that the widest bonds have reached: the least that counts, and all that is usual."""

_HUB_DEGREE = 6
"""A qubit with more partners is likely a shared control, whose gates add one bit between them."""

_MOST_HOURS = 0.5
"""For a circuit that is not a chain, where the lattice is the better engine."""

_NEGLIGIBLE, _MOST_BITS = 1e-9, 60
_LAYER_SECONDS_PER_WORK, _MOST_LAYERS_SECONDS = 1e-8, 600


class MpsGrowthCheck:
    """`gates` are merged, and run in `order`."""

    def __init__(self, gates: Gates, order: Array, settings: Settings) -> None:
        self._gates, self._order, self._budget = gates, order, settings.budget
        self._next_look = np.inf if settings.truncates else _FIRST_LOOK_SECONDS

    def check(self, chain: Chain, done: int, seconds: float) -> None:
        """`seconds` is the modelled work so far."""
        if done == len(self._order) or seconds < self._next_look or chain.status["largest_bond"][0] < _LEAST_BOND:
            return
        self._next_look = _LOOK_AGAIN_FACTOR * seconds
        sites = as_list(chain.sites)
        bits, places = np.log2([1, *(site.shape[2] for site in sites)]), np.arange(len(sites) + 1)
        if bits.max() < np.log2(chain.status["largest_bond"][0]):
            return  # the circuit is undoing itself
        full = np.minimum(places, places[::-1])
        bounds = np.log2(bond_bounds(self._gates.take(self._order[:done]), chain.position, np.inf))
        is_growing = (bits >= bits.max() / 2) & (bits < full)
        pace = bits[is_growing].sum() / max(bounds[is_growing].sum(), 1)
        if pace < _LEAST_PACE:
            return
        coming = min(pace / _FULL_PACE, 1) * self._coming_bits(chain.position, done)
        bonds = 2 ** np.minimum(np.minimum(bits + coming, full), _MOST_BITS)
        needed = 4 * sites[0].itemsize * float(bonds[:-1] @ bonds[1:])
        hours = SECONDS_PER_WORK * float(((2 * bonds) ** 3).sum()) / 3600
        if needed > self._budget:
            cost = f"needs {format_bytes(needed)}, over the memory budget of {format_bytes(self._budget)}"
        elif hours > _MOST_HOURS and self._degrees.max() > 2:
            cost = f"would take about {hours:.1g} h"
        else:
            return
        raise BudgetError(
            f"the circuit is too entangled for the MPS: its bond is {2 ** bits.max():.0f} after "
            f"{done / len(self._order):.0%} of the gates and heading for {bonds.max():.2g}, which {cost}; "
            "on a lattice use method='peps', or set max_bond, which truncates and lifts this check"
        )

    def _coming_bits(self, position: Array, done: int) -> Array:
        numbers, pairs, entropies, undoes = self._pairs
        is_coming = numbers >= done
        is_coming &= np.cumsum(undoes & (numbers >= done - 2 * len(position))) == 0  # or in the last layer or two
        ends, count = np.sort(position[pairs[is_coming]], axis=1) + 1, len(position) + 1
        opened, closed = (np.bincount(end, entropies[is_coming], count) for end in ends.T)
        return np.cumsum(opened - closed)

    @functools.cached_property
    def _degrees(self) -> Array:
        starts = self._gates.starts[:-1][np.diff(self._gates.starts) == 2]
        pairs = np.sort(self._gates.qubits[starts[:, None] + np.arange(2)], axis=1)
        return np.bincount(np.unique(pairs, axis=0).ravel(), minlength=1)

    @functools.cached_property
    def _pairs(self) -> tuple[Array, Array, Array, Array]:
        """For each two-qubit gate: its number, its qubits, the entropy that counts, and whether it cancelled."""
        gates = self._gates.take(self._order)
        numbers = np.flatnonzero((np.diff(gates.starts) == 2) & (np.diff(gates.offsets) == 16))
        pairs = gates.qubits[gates.starts[numbers, None] + np.arange(2)]
        matrices = gates.entries[gates.offsets[numbers, None] + np.arange(16)].reshape(-1, 2, 2, 2, 2)
        shares = np.linalg.svd(matrices.swapaxes(2, 3).reshape(-1, 4, 4), compute_uv=False) ** 2 / 4
        entropies = -(shares * np.log2(np.maximum(shares, _NEGLIGIBLE))).sum(axis=1)
        is_shared = (self._degrees[pairs].max(axis=1) > _HUB_DEGREE) & (shares[:, 2] < _NEGLIGIBLE)
        is_swap = shares[:, 3] > 0.25 - _NEGLIGIBLE
        return numbers, pairs, np.where(is_shared | is_swap, 0, entropies), shares[:, 1] < _NEGLIGIBLE**2


def check_layers_left(sites: Sequence[Array], done: int, total: int, slowdown: float = 1) -> None:
    """Refuse a chain with no cap whose remaining layers would take too long, even if its bonds grew no further."""
    seconds = (total - done) * slowdown * _LAYER_SECONDS_PER_WORK * sum(site.size**1.5 for site in sites)
    if seconds > _MOST_LAYERS_SECONDS:
        bond = max(max(site.shape) for site in sites)
        raise BudgetError(
            f"the circuit is too entangled: its bond is {bond} after layer {done} of {total}, and the rest would take "
            f"at least {seconds / 60:.0f} minutes; set max_bond (try {min(bond // 2, 128)}), which truncates and lifts "
            "this check"
        )


def too_entangled(status: np.void, budget: int, place: str) -> BudgetError:
    bond = int(status["largest_bond"])
    advice = f"set max_bond (try {bond // 2}) to truncate, or " if bond > 1 else ""
    return BudgetError(
        f"the circuit is too entangled for the memory budget of {format_bytes(budget)}: at bond {bond}, {place}, the "
        f"next needs {format_bytes(status['refused_bytes'])}; {advice}raise the memory budget"
    )
