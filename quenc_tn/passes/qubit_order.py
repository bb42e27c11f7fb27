"""Choosing the order of the qubits on a chain, from the circuit's interaction graph."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from quenc_tn.circuits.program import HUB, Gates, Measure, Noise, Program, Reset, Save, SetState, Step
from quenc_tn.support.types import Array

_SPECTRAL_UP_TO = 500
_WORTH_SPECTRAL = 5
"""Gates across one cut from which the slower spectral order is tried as well."""


def choose_order(gates: Gates, num_qubits: int) -> Array:
    """The qubit at each place. The user's order stands unless another is clearly better.

    A hub, such as the control of a swap test, is near nothing in any order. It is left out of the graph and
    starts beside its first partner, from where it moves with its gates.
    """
    written = np.arange(num_qubits)
    pairs = _interactions(gates)
    if not len(pairs) or np.abs(pairs[:, 0] - pairs[:, 1]).max() == 1:
        return written
    neighbours = np.bincount(_distinct(pairs, num_qubits).ravel(), minlength=num_qubits)
    is_hub = neighbours > 4 * max(2, np.median(neighbours[neighbours > 0]))
    edges = pairs[~is_hub[pairs].any(axis=1)]
    if not len(edges):
        return written
    candidates = [_by_components(edges, pairs, num_qubits, spectral=False)]
    if num_qubits <= _SPECTRAL_UP_TO and _crossings(edges, candidates[0]).max() >= _WORTH_SPECTRAL:
        candidates.append(_by_components(edges, pairs, num_qubits, spectral=True))
    best = min(candidates, key=lambda order: _cost(edges, order))
    if _cost(edges, best) > _cost(edges, written) - 0.5:
        return written
    place = np.argsort(best).astype(float)
    for hub in np.flatnonzero(is_hub):
        place[hub] = place[pairs[(pairs == hub).any(axis=1).argmax()].sum() - hub] - 0.5
    return np.argsort(place, kind="stable")


def _interactions(gates: Gates) -> Array:
    """Pairs of qubits that share a gate, in order. A wide gate links near operands, and a fan-out its hub."""
    owner = np.repeat(np.arange(gates.size), np.diff(gates.starts))
    found = [np.flatnonzero(owner[:-gap] == owner[gap:])[:, None] + [0, gap] for gap in (1, 2)]
    hub_of = gates.starts[owner]
    is_in_fanout = gates.roles[hub_of] == HUB
    spokes = np.flatnonzero(is_in_fanout & (gates.roles != HUB))
    operands: Array = np.concatenate(found)
    operands = np.concatenate([operands[~is_in_fanout[operands[:, 0]]], np.stack([spokes, hub_of[spokes]], axis=1)])
    return gates.qubits[operands[np.argsort(operands[:, 0], kind="stable")]]


def _distinct(pairs: Array, num_qubits: int) -> Array:
    keys = np.unique(pairs.min(axis=1) * num_qubits + pairs.max(axis=1))
    return np.stack(np.divmod(keys, num_qubits), axis=1)


def _crossings(edges: Array, order: Array) -> Array:
    ends = np.argsort(order)[edges]
    opened, closed = (np.bincount(end, minlength=len(order)) for end in (ends.min(axis=1), ends.max(axis=1)))
    return np.cumsum(opened - closed)[:-1]


def _cost(edges: Array, order: Array) -> float:
    """Log2 of the work: the gates across each cut, times the cube of a bond that doubles with each."""
    crossings = _crossings(edges, order)
    left = np.arange(1, len(order))
    log_bond = np.minimum(crossings, np.minimum(left, left[::-1]))
    return float(np.logaddexp2.reduce(3 * log_bond + np.log2(crossings + 1)))


def _by_components(edges: Array, pairs: Array, num_qubits: int, *, spectral: bool) -> Array:
    """Connected parts in the order of their first use, each in Cuthill-McKee or Fiedler order."""
    from scipy.sparse import csgraph, csr_array

    both = np.concatenate([edges, edges[:, ::-1]]).astype(np.int32)
    graph = csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(num_qubits, num_qubits))
    count, component = csgraph.connected_components(graph, directed=False)
    first_use = np.full(count, pairs.size)
    np.minimum.at(first_use, component[pairs.ravel()], np.arange(pairs.size))
    rank = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)).astype(float)
    if spectral:
        weights = graph.toarray()
        laplacian = np.diag(weights.sum(axis=1)) - weights
        for part in np.flatnonzero(np.bincount(component) > 3):
            members = np.flatnonzero(component == part)
            fiedler = np.linalg.eigh(laplacian[np.ix_(members, members)])[1][:, 1].round(9)
            rank[members] = fiedler if fiedler[0] <= fiedler[-1] else -fiedler
    return np.lexsort((rank, component, first_use[component]))


def along_a_chain(program: Program, wanted: Iterable[int] = ()) -> tuple[Program, Array]:
    """The program with its qubits renumbered along a chain, and the old number of each. The result is cached.

    Qubits that it never uses are left out, unless they are `wanted`.
    """
    key = "along a chain", frozenset(wanted)
    if key not in program.derived:
        program.derived[key] = _along_a_chain(program, key[1])
    return program.derived[key]


def _along_a_chain(program: Program, wanted: frozenset[int]) -> tuple[Program, Array]:
    if any(isinstance(step, SetState | Save) for step in program.steps):
        return program, np.arange(program.num_qubits)
    used = {*wanted, *program.gates.qubits.tolist()}
    used.update(qubit for step in program.steps for qubit in program.qubits_of(step))
    kept = np.array(sorted(used) or [0])
    packed = program.gates._replace(qubits=np.searchsorted(kept, program.gates.qubits))
    qubit_at = kept[choose_order(packed, len(kept))]
    place = np.zeros(program.num_qubits, np.int64)
    place[qubit_at] = np.arange(len(qubit_at))
    gates, places = program.gates._replace(qubits=place[program.gates.qubits]), place.tolist()
    steps = tuple(_moved(step, places) for step in program.steps)
    return dataclasses.replace(program, num_qubits=len(kept), gates=gates, steps=steps), qubit_at


def _moved(step: Step, places: list[int]) -> Step:
    if isinstance(step, Noise):
        return Noise(step.channel, tuple([places[qubit] for qubit in step.qubits]), step.cause)
    if isinstance(step, Measure | Reset):
        return step._replace(qubit=places[step.qubit])
    return step
