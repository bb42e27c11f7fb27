"""Training from random angles on noisy FakeManilaV2, at 20,000 shots."""

import quenc_tn as qt
from experiments.paper.study import Result, best_cut, complete_graph, summarised


def run(full: bool) -> Result:
    rows = []
    steps, shots = (20, 20_000) if full else (2, 100)
    for nodes, layers in {4: 2, 8: 3, 16: 4}.items() if full else [(4, 1)]:
        for seed in range(3 if full else 1):
            problem = complete_graph(nodes, seed)
            start, best = qt.solve(problem, layers, seed, steps=0, restarts=1), best_cut(problem)
            found = qt.finetune(start, "FakeManilaV2", steps=steps, shots=shots, seed=seed, learning_rate=0.2).trained
            rows += [(f"{nodes} nodes", step + 1, cut / best) for step, cut in enumerate(found.history["value"])]
    return summarised("Training from random angles on FakeManilaV2", rows, "step", "share of the best cut")
