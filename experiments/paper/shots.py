"""Shots and learning rate, on complete graphs of 16 nodes at 4 layers."""

import quenc_tn as qt
from experiments.paper.study import PLAIN, Result, best_cut, complete_graph, last_value, summarised


def run(full: bool) -> Result:
    rows = []
    for seed in range(20 if full else 1):
        best = best_cut(problem := complete_graph(16, seed))
        for rate in (0.02, 0.1, 0.3):
            for shots in (16, 64, 256, 1024, None):
                found = qt.solve(problem, 4, seed, shots=shots, learning_rate=rate, steps=200 if full else 3, **PLAIN)
                rows.append((f"learning rate {rate}", str(shots or "exact"), last_value(found) / best))
    return summarised(
        "Training on shots, 16 nodes at 4 layers", rows, "shots for each circuit", "share of the best cut"
    )
