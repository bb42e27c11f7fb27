"""The graph that the tensors sit on."""

import functools
import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from quenc_tn.passes.operations import Operation

Edge: TypeAlias = tuple[int, int]
"""Two qubits, the lower first."""


def edge_of(first: int, second: int) -> Edge:
    return (first, second) if first < second else (second, first)


@dataclass(frozen=True)
class Graph:
    num_qubits: int
    edges: tuple[Edge, ...]

    @classmethod
    def of(cls, num_qubits: int, operations: Iterable[Operation], more_edges: Iterable[Edge] = ()) -> "Graph":
        """A gate of three or more qubits joins them in a line, in the order of its operands."""
        pairs = (pair for operation in operations for pair in itertools.pairwise(operation.qubits))
        return cls(num_qubits, tuple(sorted({edge_of(*pair) for pair in pairs}.union(more_edges))))

    @functools.cached_property
    def neighbours(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in range(self.num_qubits)]
        for first, second in self.edges:
            found[first].append(second)
            found[second].append(first)
        return found

    @functools.cached_property
    def components(self) -> list[list[int]]:
        """The connected parts, each in breadth-first order."""
        seen: set[int] = set()
        parts = []
        for qubit in range(self.num_qubits):
            if qubit not in seen:
                parts.append(list(self.distances([qubit])))
                seen.update(parts[-1])
        return parts

    @property
    def degree(self) -> int:
        return max(map(len, self.neighbours))

    @property
    def has_loops(self) -> bool:
        return len(self.edges) > self.num_qubits - len(self.components)

    @property
    def is_chain(self) -> bool:
        return self.degree <= 2 and not self.has_loops

    def distances(self, sources: Iterable[int], reach: float = float("inf")) -> dict[int, int]:
        """The qubits within `reach` edges of any source, the nearest first."""
        found = dict.fromkeys(sources, 0)
        queue = list(found)
        for qubit in queue:  # grows as qubits are found
            if found[qubit] >= reach:
                break
            for other in self.neighbours[qubit]:
                if other not in found:
                    found[other] = found[qubit] + 1
                    queue.append(other)
        return found

    def path(self, sources: Collection[int], targets: Collection[int]) -> list[int]:
        """A shortest path from a target back to a source; empty if there is none."""
        parents: dict[int, int | None] = dict.fromkeys(sources)
        queue = list(parents)
        for qubit in queue:  # grows as qubits are found
            if qubit in targets:
                path = [qubit]
                while (parent := parents[path[-1]]) is not None:
                    path.append(parent)
                return path
            for other in self.neighbours[qubit]:
                if other not in parents:
                    parents[other] = qubit
                    queue.append(other)
        return []

    def edges_within(self, qubits: Collection[int]) -> list[Edge]:
        return [(a, b) for a in sorted(qubits) for b in self.neighbours[a] if a < b and b in qubits]
