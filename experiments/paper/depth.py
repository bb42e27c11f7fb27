"""Complete graphs of 256 nodes against depth, beside Goemans-Williamson and annealing."""

import quenc_tn as qt
from experiments.paper.study import Result, complete_graph, summarised


def run(full: bool) -> Result:
    rows = []
    for seed in range(10 if full else 1):
        problem = complete_graph(256 if full else 16, seed)
        others = {method: qt.baseline(problem, method, seed).value for method in ("goemans-williamson", "anneal")}
        for layers in (2, 5, 10, 20, 40, 80) if full else (2, 4):
            cuts = {
                f"QuEnc, {c} cost": qt.solve(problem, layers, seed, cost=c, restarts=1).value
                for c in ("plain", "annealed")
            }
            cuts["Goemans-Williamson"] = others["goemans-williamson"]
            rows += [(name, layers, cut / others["anneal"]) for name, cut in cuts.items()]
    return summarised("Complete graphs against depth", rows, "layers", "share of annealing's cut", xscale="log")
