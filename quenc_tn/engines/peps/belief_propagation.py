"""Belief propagation on a state's norm, with the messages kept in the tensors.

Truncating one edge leaves the others a little out of gauge. An update with no gate restores one edge, and sweeps of
them converge to the fixed point. The state changes only in its scale.
"""

import functools
from collections.abc import Callable

import numpy as np

from quenc_tn.engines.peps.edge_gates import EdgeGate, parallel_groups
from quenc_tn.engines.peps.evolution import GateBatch, batches, run_batches
from quenc_tn.engines.peps.graph import edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.linalg import adjoint
from quenc_tn.engines.peps.simple_update import TruncationRule, Updated, simple_update
from quenc_tn.support.threads import thread_pool

_MOST_SWEEPS = 200
_NO_GATE = np.ones((1, 1))


def regauge(lattice: Lattice, tolerance: float, on_pause: Callable[[], None] = lambda: None) -> bool:
    """Sweep until each edge's messages are its squared weights, to `tolerance`. Say whether they got there."""
    graph, epsilon = lattice.graph, float(np.finfo(lattice.dtype).eps)
    tolerance = max(tolerance, 100 * epsilon)
    rule = TruncationRule(None, epsilon, by_gram=tolerance**2 > epsilon)
    restore = functools.partial(_restored, lattice, rule, tolerance)
    place = {site: number for number, site in enumerate(site for part in graph.components for site in part)}
    order = sorted(graph.edges, key=lambda edge: max(place[edge[0]], place[edge[1]]))
    stale, lattice.is_weighted = set(order), True
    with thread_pool() as pool:
        for _ in range(_MOST_SWEEPS):
            order.reverse()
            for layer in parallel_groups([EdgeGate(*edge, _NO_GATE) for edge in order]):
                due = batches(lattice, [gate for gate in layer if gate[:2] in stale])
                for gate, result in run_batches(restore, due, lattice, pool):
                    if result is not None:
                        lattice.replace_edge(gate, result)
                        stale.update(edge_of(site, other) for site in gate[:2] for other in lattice.legs[site])
                    stale.remove(edge_of(gate.first, gate.second))
                on_pause()
            if not stale:
                return True
    return False


def _restored(lattice: Lattice, rule: TruncationRule, tolerance: float, batch: GateBatch) -> list[Updated | None]:
    """Nothing for an edge that is in gauge. The physical leg counts as one of the outer legs."""
    first, second, weights = lattice.ends(batch)
    rows = [end.swapaxes(1, 2).reshape(len(batch), 1, weights.shape[1], -1) for end in (first, second)]
    wanted = weights[:, None, :, None] ** 2 * np.eye(weights.shape[1])
    gaps = np.maximum(*[np.linalg.norm(each @ adjoint(each) - wanted, axis=(2, 3))[:, 0] for each in rows])
    if gaps.max() <= tolerance:
        return [None] * len(batch)
    found: list[Updated | None] = []
    results = simple_update(rows[0], rows[1], weights, np.ones((len(batch), 1, 1), first.dtype), rule)
    for gap, result in zip(gaps, results, strict=True):
        new_first = result.first.reshape(len(result.weights), first.shape[1], -1).swapaxes(0, 1)
        new_second = result.second.reshape(len(result.weights), second.shape[1], -1).swapaxes(0, 1)
        found.append(result._replace(first=new_first, second=new_second) if gap > tolerance else None)
    return found
