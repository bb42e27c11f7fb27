"""A sum of Pauli strings as a lattice whose physical legs run over I, X, Z and Y.

The bonds lie on a tree that spans the graph. Each says what a term has put on the sites below it: nothing, all of
itself, or a certain part. Terms with the same part share an index, so a sum of one-qubit terms has bond 2.
"""

import math
from collections import defaultdict
from typing import NamedTuple, TypeAlias

import numpy as np

from quenc_tn.engines.networks.transfer_matrices import PAULI_WEIGHTS
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.graph import Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.questions import PauliString
from quenc_tn.support.memory import require_memory

Part: TypeAlias = PauliString | None
"""What a term has below a bond. `None` is all of it."""

_COPIES = 4


class _Entry(NamedTuple):
    """One of a tensor's entries: its Pauli, the parts on the bonds below, and that on the bond above."""

    pauli: int
    handed: tuple[Part, ...]
    part: Part


def sum_as_lattice(terms: dict[PauliString, float], graph: Graph, budget: int) -> Lattice:
    """In gauge. No term may be the identity."""
    largest = max(map(abs, terms.values()), default=1.0)
    lattice = _as_lattice({string: weight / largest for string, weight in terms.items()}, graph, budget)
    lattice.log_scale += math.log(largest)
    return lattice


def _as_lattice(terms: dict[PauliString, float], graph: Graph, budget: int) -> Lattice:
    if len(terms) <= 1:
        string, weight = next(iter(terms.items()), ((), 0.0))
        paulis = dict(string)
        vectors = [PAULI_WEIGHTS[paulis.get(site, 0)] for site in range(graph.num_qubits)]
        return Lattice.product([weight * vectors[0], *vectors[1:]])
    children = _spanning_tree(graph, {qubit for string in terms for qubit, _ in string})
    lattice = Lattice.product([PAULI_WEIGHTS[0]] * graph.num_qubits)
    weighted, root = list(terms.items()), next(iter(children))
    paulis_at = defaultdict[int, dict[int, int]](dict)
    for term, string in enumerate(terms):
        for qubit, pauli in string:
            paulis_at[qubit][term] = pauli
    parts, indices = dict[int, dict[int, Part]](), dict[int, dict[Part, int]]()
    for site, below in reversed(children.items()):
        entries, parts[site] = _entries(site, paulis_at[site], [parts[child] for child in below], weighted)
        outgoing = [None] if site == root else dict.fromkeys(entry.part for entry in entries)
        indices[site] = {part: index for index, part in enumerate(outgoing)}
        shape = [len(indices[each]) for each in (*below, site)]
        require_memory(_COPIES * 32 * np.prod(shape, dtype=float), budget, "the observable", "ask for fewer terms")
        tensor = np.zeros([*shape, 4])
        for (pauli, handed, part), weight in entries.items():
            if part in indices[site]:
                inner = [indices[child][each] for child, each in zip(below, handed, strict=True)]
                tensor[(*inner, indices[site][part])] += weight * PAULI_WEIGHTS[pauli]
        tensor = np.moveaxis(tensor, -1, 0)
        lattice.tensors[site], lattice.legs[site] = tensor[..., 0] if site == root else tensor, list(below)
        for child in below:
            lattice.legs[child].append(site)
            lattice.weights[edge_of(site, child)] = np.ones(len(indices[child]))
            del parts[child]
    regauge(lattice, 0)
    return lattice


def _entries(
    site: int, paulis: dict[int, int], below: list[dict[int, Part]], terms: list[tuple[PauliString, float]]
) -> tuple[dict[_Entry, float], dict[int, Part]]:
    """A site's entries with their weights, and each term's part from it down. A term is weighted where it ends."""
    entries, parts = {_Entry(0, ((),) * len(below), ()): 1.0}, dict[int, Part]()
    for term in sorted(set(paulis).union(*below)):
        pauli, handed = paulis.get(term, 0), tuple(each.get(term, ()) for each in below)
        gathered = [factor for part in handed for factor in part or ()] + ([(site, pauli)] if pauli else [])
        string, weight = terms[term]
        is_completed = len(gathered) == len(string)
        parts[term] = None if is_completed or None in handed else tuple(sorted(gathered))
        entries[_Entry(pauli, handed, parts[term])] = weight if is_completed else 1.0
    return entries, parts


def _spanning_tree(graph: Graph, support: set[int]) -> dict[int, list[int]]:
    """Each site's children, from the root down. It reaches the support by the graph's edges, and links its parts."""
    parents: dict[int, int | None] = {}
    last_root = None
    for start in sorted(support):
        if start not in parents:
            parents[start], last_root = last_root, start
            for site in graph.distances([start]):
                parents |= {other: site for other in graph.neighbours[site] if other not in parents}
    needed = set(support)
    for site, parent in reversed(parents.items()):
        if site in needed and parent is not None:
            needed.add(parent)
    children: dict[int, list[int]] = {site: [] for site in parents if site in needed}
    for site in children:
        if (parent := parents[site]) is not None:
            children[parent].append(site)
    return children
