"""Star graphs at 4 layers. The optimum cuts every edge."""

import numpy as np
from scipy import sparse

import quenc_tn as qt
from experiments.paper.study import Result, summarised


def run(full: bool) -> Result:
    rows = []
    for cost in ("plain", "annealed"):
        for nodes in (32, 512, 8192) if full else (8, 32):
            for seed in range(10 if full else 1):
                weights = np.random.default_rng(seed).uniform(0.01, 1, nodes - 1)
                star = qt.MaxCut(sparse.coo_array((weights, np.outer([0, 1], range(1, nodes))), (nodes, nodes)))
                rows.append(
                    (f"{cost} cost", nodes, qt.solve(star, 4, seed, cost=cost, restarts=1).value / weights.sum())
                )
    print("exact at the largest size:", sum(share > 1 - 1e-12 for _, size, share in rows if size == nodes))
    return summarised("Star graphs at 4 layers", rows, "nodes", "share of the best cut", xscale="log")
