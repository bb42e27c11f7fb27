"""The chance that one run ends at the optimum of a complete graph, against depth."""

import quenc_tn as qt
from experiments.paper.study import PLAIN, Result, best_cut, complete_graph, last_value, summarised


def run(full: bool) -> Result:
    rows = []
    for nodes in (4, 8, 16, 32) if full else (4,):
        for seed in range(200 if full else 2):
            best = best_cut(problem := complete_graph(nodes, seed))
            for layers in (1, 3, 7, 11):
                cut = last_value(qt.solve(problem, layers, seed, steps=400, **PLAIN))
                rows.append((f"{nodes} nodes", layers, cut > best - 1e-9))
    return summarised("One run on a complete graph", rows, "layers", "chance of the optimum", is_rate=True)
