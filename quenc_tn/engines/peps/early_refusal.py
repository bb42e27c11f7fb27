"""Refusing an exact PEPS early, when it has grown as fast as its gates allow and is heading past the budget."""

import functools

import numpy as np

from quenc_tn.engines.peps.edge_gates import EdgeGate, EdgeGates, parallel_groups
from quenc_tn.engines.peps.evolution import advice_for
from quenc_tn.engines.peps.graph import edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.errors import BudgetError
from quenc_tn.support.memory import format_bytes
from quenc_tn.support.numbers import ROUNDING

_FIRST_LOOK_BYTES = 2**26
_PACE, _MARGIN = 0.7, 100
"""The share of the bound that the lattice must have reached, and how far the bound must pass the budget."""


class PepsGrowthCheck:
    def __init__(self, lattice: Lattice, edge_gates: EdgeGates, budget: int) -> None:
        self._lattice, self._start, self._edge_gates, self._budget = lattice, lattice.copy(), edge_gates, budget

    def check(self, share: float) -> None:
        held = self._lattice.nbytes
        if held < _FIRST_LOOK_BYTES:
            return
        bounds, done = self._bounds, round(share * len(self._edge_gates.pairs))
        if done < len(bounds) and held > _PACE * bounds[done - 1] and max(bounds[done:]) > _MARGIN * self._budget:
            raise BudgetError(
                f"the circuit is too entangled for an exact PEPS: its bond is {self._lattice.largest_bond} after "
                f"{share:.0%} of the gates, and is heading far past the memory budget of {format_bytes(self._budget)}; "
                f"{advice_for(self._lattice, self._budget)}, or use estimate"
            )

    @functools.cached_property
    def _bounds(self) -> list[int]:
        """The most bytes after each gate, up to the first that undoes an earlier one or until that is hopeless."""
        start = self._start
        sizes, bonds = [tensor.size for tensor in start.tensors], {edge: start.bond(*edge) for edge in start.weights}
        total, bounds = sum(sizes), []
        for gate in (gate for layer in parallel_groups(self._edge_gates.pairs) for gate in layer):
            if _is_undoing(gate) or total > _MARGIN * self._budget:
                break
            edge, (first_out, second_out, first_in, second_in) = edge_of(gate.first, gate.second), gate.shape
            bond = bonds.get(edge, 1)
            rows = sizes[gate.first] // (bond * first_in) * first_out
            columns = sizes[gate.second] // (bond * second_in) * second_out
            rank = bonds[edge] = min(rows, columns, bond * gate.growth)
            total += (rows + columns) * rank - sizes[gate.first] - sizes[gate.second]
            sizes[gate.first], sizes[gate.second] = rows * rank, columns * rank
            bounds.append(total * start.dtype.itemsize)
        return bounds


def _is_undoing(gate: EdgeGate) -> bool:
    """A gate and its inverse were merged into one that entangles nothing."""
    return gate.tensor.ndim == 2 and bool(abs(np.linalg.det(gate.tensor)) < 10 * ROUNDING)
