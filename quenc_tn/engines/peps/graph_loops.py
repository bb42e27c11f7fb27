"""The short loops of a graph, and regions that grow by them."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import TypeAlias

from quenc_tn.engines.peps.graph import Edge, Graph, edge_of

Region: TypeAlias = frozenset[int]

_MOST_TIES = 4


class Loops:
    """Loops are found when they are first asked for, so the cost does not grow with the graph."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._through: dict[Edge, list[Region]] = {}
        self._part_of = {qubit: number for number, part in enumerate(graph.components) for qubit in part}
        self._cycles = [self.cycles(set(part)) for part in graph.components]

    def cycles(self, connected: Collection[int]) -> int:
        """The number of independent loops."""
        return len(self.graph.edges_within(connected)) - len(connected) + 1

    def girth(self) -> float:
        """The length of the shortest loop, if there is one."""
        edges = self.graph.edges if any(self._cycles) else ()
        return min((len(loop) for edge in edges for loop in self._shortest(edge)), default=math.inf)

    def joined(self, qubits: Collection[int]) -> Region:
        """The qubits, with short paths between those that have one."""
        region: set[int] = set()
        for _, members in itertools.groupby(sorted(qubits, key=self._part_of.__getitem__), self._part_of.__getitem__):
            first, *others = members
            tree, missing = {first}, set(others)
            while missing:
                tree.update(self.graph.path(sorted(tree), missing))
                missing -= tree
            region |= tree
        return frozenset(region)

    def is_complete(self, region: Region) -> bool:
        """Whether a joined region holds every loop that it can reach, so that only trees hang from it."""
        parts = {self._part_of[qubit] for qubit in region}
        return self.cycles(region) + len(parts) - 1 == sum(self._cycles[part] for part in parts)

    def whole(self, region: Region) -> Region:
        return frozenset().union(*(self.graph.components[part] for part in {self._part_of[q] for q in region}))

    def around(self, region: Region, reach: int) -> list[Region]:
        """The loops that come within `reach` of a region and leave it, or else the nearest, each with a path to it."""
        whole = self.whole(region)
        while True:
            near = self.graph.distances(sorted(region), reach)
            edges = sorted({edge_of(qubit, other) for qubit in near for other in self.graph.neighbours[qubit]})
            loops = dict.fromkeys(loop for edge in edges for loop in self._shortest(edge) if not loop <= region)
            if loops:
                return [loop.union(self.graph.path(sorted(region), loop)) for loop in loops]
            if len(near) == len(whole):
                return [whole]
            reach = 2 * reach + 1

    def _shortest(self, edge: Edge) -> list[Region]:
        if edge not in self._through:
            paths = _shortest_detours(self.graph, *edge)
            self._through[edge] = [frozenset(path) for path in itertools.islice(paths, _MOST_TIES)]
        return self._through[edge]


def _shortest_detours(graph: Graph, start: int, stop: int) -> Iterator[list[int]]:
    parents: dict[int, list[int]] = {start: []}
    front = [start]
    while front and stop not in parents:
        reached: dict[int, list[int]] = {}
        for qubit in front:
            for other in graph.neighbours[qubit]:
                if other not in parents and (qubit, other) != (start, stop):
                    reached.setdefault(other, []).append(qubit)
        parents.update(reached)
        front = list(reached)
    pending = [[stop]] if stop in parents else []
    while pending:
        path = pending.pop()
        if path[-1] == start:
            yield path
        pending += [[*path, parent] for parent in parents[path[-1]]]
