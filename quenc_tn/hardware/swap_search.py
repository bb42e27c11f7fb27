"""SWAPs for a set of two-qubit gates that commute, and so may run in any order.

A SWAP on a pair that has a gate of its own adds one CZ to that gate's two, and not three. A route that is run backwards
is a route too, which brings the qubits home, so every layer of QAOA costs the same.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import shortest_path

Pair: TypeAlias = tuple[int, int]

_STARTS = 6
_POWERS = (0.5, -0.5, -1.5)
"""A gate pulls on its qubits with the slope of this power of their distance. Each is tried."""

_SWAP_CZS, _FUSED_CZS = 3, 1


class RoutingStep(NamedTuple):
    """On two neighbours of the device: the gates of the qubits that are there, a SWAP, or both."""

    places: Pair
    has_gate: bool
    has_swap: bool


class Route(NamedTuple):
    """`layout` has the place of each qubit at the start."""

    layout: list[int]
    steps: list[RoutingStep]

    @property
    def added_czs(self) -> int:
        return sum(_FUSED_CZS if step.has_gate else _SWAP_CZS for step in self.steps if step.has_swap)


class Router:
    """For one connected graph, whose places are numbered from 0."""

    def __init__(self, edges: Sequence[Pair]) -> None:
        self.edges = np.array(edges)
        self.size = int(self.edges.max()) + 1
        links = sparse.coo_array((np.ones(len(edges)), self.edges.T), (self.size, self.size))
        self.distances = shortest_path(links, directed=False, unweighted=True)

    def best(self, pairs: Sequence[Pair], num_qubits: int, chain: list[int] | None) -> Route:
        """Over several layouts, and the SWAP network along a chain of places, which wins on a dense graph."""
        rng = np.random.default_rng(0)
        routes = [self.from_layout(pairs, self._layout(pairs, num_qubits, rng)) for _ in range(_STARTS)]
        if chain:
            routes += [self.from_layout(pairs, chain), self._along(pairs, chain)]
        return min(routes, key=lambda route: route.added_czs)

    def from_layout(self, pairs: Sequence[Pair], layout: list[int]) -> Route:
        return min((self._greedy(pairs, layout, power) for power in _POWERS), key=lambda route: route.added_czs)

    def _layout(self, pairs: Sequence[Pair], num_qubits: int, rng: np.random.Generator) -> list[int]:
        """One that keeps the pairs near each other."""
        wanted = _Walk(self, pairs, list(range(num_qubits)), runs_gates=False).waiting
        options = {"P0": "randomized", "rng": rng, "maxiter": 60, "tol": 1e-3}
        return optimize.quadratic_assignment(wanted, self.distances, options=options).col_ind[:num_qubits].tolist()

    def _greedy(self, pairs: Sequence[Pair], layout: list[int], power: float) -> Route:
        walk, (firsts, seconds) = _Walk(self, pairs, layout), self.edges.T
        costs = np.sign(power) * np.maximum(self.distances, 1) ** power
        changes = costs[firsts] - costs[seconds]
        while walk.waiting.any():
            gains = np.einsum("ij,ij->i", walk.waiting[firsts] - walk.waiting[seconds], changes)
            gains *= np.where(walk.last_gate[firsts, seconds] >= 0, _SWAP_CZS / _FUSED_CZS, 1)
            if gains.max() > 1e-9:
                walk.swap(*self.edges[gains.argmax()].tolist())
            else:
                self._join_nearest(walk)
        return walk.route()

    def _join_nearest(self, walk: "_Walk") -> None:
        here, there = divmod(int(np.where(walk.waiting, self.distances, np.inf).argmin()), self.size)
        while self.distances[here, there] > 1:
            is_nearer = (self.distances[here] == 1) & (self.distances[there] < self.distances[here, there])
            walk.swap(here, int(is_nearer.argmax()))
            here = int(is_nearer.argmax())

    def _along(self, pairs: Sequence[Pair], chain: list[int]) -> Route:
        """Even and odd neighbours change places in turn, so that all qubits meet."""
        walk = _Walk(self, pairs, chain)
        for sweep in range(len(chain)):
            for position in range(sweep % 2, len(chain) - 1, 2):
                if walk.waiting.any():
                    walk.swap(chain[position], chain[position + 1])
        return walk.route()


class _Walk:
    """`waiting` marks the pairs of places whose qubits still have a gate. A gate runs as soon as it can.

    `last_gate` has the step of each edge's gate, for as long as a SWAP there could be joined with it.
    """

    def __init__(self, router: Router, pairs: Sequence[Pair], layout: list[int], *, runs_gates: bool = True) -> None:
        self._is_edge, self._layout = router.distances == 1, layout
        self._steps: list[RoutingStep | None] = []
        self.waiting, self.last_gate = np.zeros(self._is_edge.shape), np.full(self._is_edge.shape, -1)
        firsts, seconds = np.array(layout)[np.array(pairs, int).reshape(-1, 2).T]
        self.waiting[firsts, seconds] = self.waiting[seconds, firsts] = 1
        for place in layout if runs_gates else []:
            self._run_gates(place)

    def swap(self, first: int, second: int) -> None:
        joined = self.last_gate[first, second]
        if joined >= 0:
            self._steps[joined] = None
        self._steps.append(RoutingStep((first, second), bool(joined >= 0), True))
        self.last_gate[[first, second]] = self.last_gate[:, [first, second]] = -1
        self.waiting[[first, second]] = self.waiting[[second, first]]
        self.waiting[:, [first, second]] = self.waiting[:, [second, first]]
        self._run_gates(first)
        self._run_gates(second)

    def _run_gates(self, place: int) -> None:
        for other in np.flatnonzero(self.waiting[place] * self._is_edge[place]).tolist():
            self.waiting[place, other] = self.waiting[other, place] = 0
            self.last_gate[place, other] = self.last_gate[other, place] = len(self._steps)
            self._steps.append(RoutingStep((place, other), True, False))

    def route(self) -> Route:
        return Route(self._layout, [step for step in self._steps if step])
