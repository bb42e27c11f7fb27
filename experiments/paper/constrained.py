"""The five-node example at 5 layers, whose best cut is 5, and 4 under x_0 + x_2 = 1."""

from scipy import sparse

import quenc_tn as qt
from experiments.paper.study import PLAIN, Result, summarised


def run(full: bool) -> Result:
    rows = []
    problem = qt.MaxCut(sparse.coo_array(([1] * 5, ([0, 1, 1, 2, 3], [1, 2, 3, 4, 4])), (5, 5)))
    for name, constraints in {"free": [], "constrained": [(0, 2)]}.items():
        for seed in range(50 if full else 2):
            cuts = qt.solve(problem, 5, seed, constraints, steps=101, **PLAIN).history["value"]
            rows += [(name, step, cuts[step]) for step in (0, 5, 10, 20, 50, 100)]
    return summarised("The five-node example", rows, "step", "cut")
