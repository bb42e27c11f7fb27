"""Generates random MaxCut instances, with weights uniform from 0.01 to 1 as in the QuEnc paper."""

import numpy as np
from scipy import sparse

from quenc_tn.problems.quadratic import MaxCut
from quenc_tn.support import limits
from quenc_tn.support.memory import memory_budget, require_memory
from quenc_tn.support.types import Array


def _weighted(nodes: int, ends: Array, rng: np.random.Generator) -> MaxCut:
    return MaxCut(sparse.coo_array((rng.uniform(0.01, 1, ends.shape[1]), ends), shape=(nodes, nodes)))


def _check(nodes: int, edges: int) -> None:
    limits.check_limit(nodes, limits.VARIABLES, "nodes")
    require_memory(200 * edges, memory_budget(None), "the graph", "use fewer nodes")


def complete(nodes: int, rng: np.random.Generator) -> MaxCut:
    _check(nodes, nodes**2 // 2)
    return _weighted(nodes, np.array(np.triu_indices(nodes, 1)), rng)


def star(nodes: int, rng: np.random.Generator) -> MaxCut:
    _check(nodes, nodes)
    return _weighted(nodes, np.outer([0, 1], np.arange(1, nodes)), rng)


def sparse_graph(nodes: int, rng: np.random.Generator) -> MaxCut:
    """A random graph with a mean degree of about 4."""
    _check(nodes, 2 * nodes)
    return _weighted(nodes, np.sort(rng.integers(nodes, size=(2, 2 * nodes)), axis=0), rng)


GRAPHS = {"complete": complete, "star": star, "sparse": sparse_graph}
