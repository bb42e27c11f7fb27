"""QuEnc and then CPLEX, against CPLEX alone, at the 1,000 variables that its community edition allows."""

import time

import quenc_tn as qt
from experiments.paper.study import PLAIN, Result, best_cut, complete_graph, summarised


def run(full: bool) -> Result:
    rows = []
    nodes, seconds = (1000, 30) if full else (12, 2)
    for seed in range(3 if full else 1):
        problem, began = complete_graph(nodes, seed), time.perf_counter()
        both = qt.solve(problem, 30, seed, polish="cplex", polish_seconds=seconds, steps=1000, **PLAIN)
        alone = qt.baseline(problem, "cplex", max_seconds=max(time.perf_counter() - began, seconds))
        cuts = {"CPLEX": alone.value, "QuEnc": both.quenc_value, "QuEnc, then CPLEX": both.value}
        rows += [(f"{nodes} nodes", name, cut) for name, cut in (cuts | {"annealing": best_cut(problem)}).items()]
    began = time.perf_counter()
    qt.solve(problem, 30, steps=1000, **PLAIN)
    print(f"a step takes {time.perf_counter() - began:.2g} ms")
    return summarised("QuEnc as a start for CPLEX", rows, "solver", "cut")
