"""Searching for the SWAPs that route a set of commuting two-qubit gates, which may run in any order.

A place is a qubit of the device. A SWAP merged with a gate on the same pair costs one extra CZ instead of three. A
route is also valid backwards, which returns the qubits to their start, so every layer of QAOA costs the same.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import shortest_path

Pair: TypeAlias = tuple[int, int]

_STARTS = 6
_POWERS = (0.5, -0.5, -1.5)
"""The greedy search scores a waiting gate by a power of the distance between its qubits. Each of these is tried."""

_SWAP_CZS, _FUSED_CZS = 3, 1


class RoutingStep(NamedTuple):
    """One step on two neighbouring places: the gates between the qubits that are there, a SWAP, or both."""

    places: Pair
    has_gate: bool
    has_swap: bool


class Route(NamedTuple):
    """The steps that run all the gates. `layout` gives each qubit's place at the start."""

    layout: list[int]
    steps: list[RoutingStep]

    @property
    def added_czs(self) -> int:
        return sum(_FUSED_CZS if step.has_gate else _SWAP_CZS for step in self.steps if step.has_swap)


class Router:
    """Finds routes on one connected coupling graph, whose places are numbered from 0."""

    def __init__(self, edges: Sequence[Pair]) -> None:
        self.edges = np.array(edges)
        self.size = int(self.edges.max()) + 1
        links = sparse.coo_array((np.ones(len(edges)), self.edges.T), (self.size, self.size))
        self.distances = shortest_path(links, directed=False, unweighted=True)

    def best(self, pairs: Sequence[Pair], num_qubits: int, chain: list[int] | None) -> Route:
        """The cheapest route from several layouts, or a SWAP network along `chain`, which wins on dense graphs."""
        rng = np.random.default_rng(0)
        routes = [self.from_layout(pairs, self._layout(pairs, num_qubits, rng)) for _ in range(_STARTS)]
        if chain:
            routes += [self.from_layout(pairs, chain), self._swap_network(pairs, chain)]
        return min(routes, key=lambda route: route.added_czs)

    def from_layout(self, pairs: Sequence[Pair], layout: list[int]) -> Route:
        return min((self._greedy(pairs, layout, power) for power in _POWERS), key=lambda route: route.added_czs)

    def _layout(self, pairs: Sequence[Pair], num_qubits: int, rng: np.random.Generator) -> list[int]:
        """An initial layout that keeps interacting qubits close, by quadratic assignment."""
        wanted = _RouteBuilder(self, pairs, list(range(num_qubits)), runs_gates=False).waiting
        options = {"P0": "randomized", "rng": rng, "maxiter": 60, "tol": 1e-3}
        return optimize.quadratic_assignment(wanted, self.distances, options=options).col_ind[:num_qubits].tolist()

    def _greedy(self, pairs: Sequence[Pair], layout: list[int], power: float) -> Route:
        builder, (firsts, seconds) = _RouteBuilder(self, pairs, layout), self.edges.T
        costs = np.sign(power) * np.maximum(self.distances, 1) ** power
        changes = costs[firsts] - costs[seconds]
        while builder.waiting.any():
            gains = np.einsum("ij,ij->i", builder.waiting[firsts] - builder.waiting[seconds], changes)
            gains *= np.where(builder.last_gate[firsts, seconds] >= 0, _SWAP_CZS / _FUSED_CZS, 1)
            if gains.max() > 1e-9:
                builder.swap(*self.edges[gains.argmax()].tolist())
            else:
                self._join_nearest(builder)
        return builder.route()

    def _join_nearest(self, builder: "_RouteBuilder") -> None:
        here, there = divmod(int(np.where(builder.waiting, self.distances, np.inf).argmin()), self.size)
        while self.distances[here, there] > 1:
            is_nearer = (self.distances[here] == 1) & (self.distances[there] < self.distances[here, there])
            builder.swap(here, int(is_nearer.argmax()))
            here = int(is_nearer.argmax())

    def _swap_network(self, pairs: Sequence[Pair], chain: list[int]) -> Route:
        """Swap even and odd neighbours along the chain in turn, so that every pair becomes adjacent."""
        builder = _RouteBuilder(self, pairs, chain)
        for sweep in range(len(chain)):
            for position in range(sweep % 2, len(chain) - 1, 2):
                if builder.waiting.any():
                    builder.swap(chain[position], chain[position + 1])
        return builder.route()


class _RouteBuilder:
    """Builds a route one SWAP at a time, and runs each gate as soon as its qubits are adjacent.

    `waiting` marks the pairs of places whose qubits still have a gate to run. `last_gate` gives the step of each edge's
    latest gate while a SWAP on that edge could still be merged with it, and is -1 otherwise.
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
