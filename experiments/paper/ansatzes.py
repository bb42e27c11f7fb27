"""The two ansatz circuits on complete graphs of 16 nodes, at equal numbers of angles."""

import quenc_tn as qt
from experiments.paper.study import PLAIN, Result, best_cut, complete_graph, last_value, summarised


def run(full: bool) -> Result:
    rows = []
    for seed in range(200 if full else 2):
        best = best_cut(problem := complete_graph(16, seed))
        for rotations in (2, 4, 8, 16):
            for ansatz, layers in (("sequential", rotations), ("simultaneous", rotations // 2)):
                cut = last_value(qt.solve(problem, layers, seed, ansatz=ansatz, steps=400, **PLAIN))
                rows.append((ansatz, rotations, cut > best - 1e-9))
    return summarised(
        "The two ansatz circuits on 16 nodes", rows, "rotations on each qubit", "chance of the optimum", is_rate=True
    )
