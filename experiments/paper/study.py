"""What the studies share. Each has `run(full)`, which prints its summary and gives its rows and its figure."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import quenc_tn as qt

STUDIES = (
    "ranks",
    "timing",
    "star",
    "depth",
    "hybrid",
    "device",
    "constrained",
    "optimum",
    "shots",
    "ansatzes",
    "expressibility",
)
Result = tuple[qt.Table, Figure]
PLAIN: dict[str, Any] = {"cost": "plain", "restarts": 1}
"""The paper's cost, and one run."""

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#56B4E9")


def complete_graph(nodes: int, seed: int) -> Any:
    return qt.MaxCut(np.triu(np.random.default_rng(seed).uniform(0.01, 1, (nodes, nodes)), 1))


def best_cut(problem: Any) -> float:
    """Exact up to 20 nodes, and by annealing beyond."""
    return qt.baseline(problem, "brute-force" if problem.num_variables <= 20 else "anneal").value


def last_value(solution: Any) -> float:
    """Where the training ended. The best seen would also count lucky early steps."""
    return float(solution.history["value"][-1])


def summarised(
    rows: Iterable[tuple[str, Any, float]], x: str, y: str, *, is_rate: bool = False, **scales: str
) -> Result:
    """Rows are (series, x, y). Shows each mean with its standard deviation, or for a rate its standard error."""
    table = qt.Table({"series": name, x: at, y: float(value)} for name, at, value in rows)
    series: dict[str, dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in table:
        series[row["series"]][row[x]].append(row[y])
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for (name, points), colour, marker in zip(series.items(), _COLOURS, "os^Dvx", strict=False):
        means, spreads, counts = np.array([(np.mean(v), np.std(v), len(v)) for v in points.values()]).T
        spreads /= np.sqrt(counts) if is_rate else 1
        line = "" if isinstance(next(iter(points)), str) else "-"
        axes.errorbar([*points], means, spreads, fmt=marker + line, color=colour, capsize=3, label=name)
        shown = (f"{at}: {mean:.6g} +- {spread:.2g}" for at, mean, spread in zip(points, means, spreads, strict=True))
        print(f"{name} (n = {counts[0]:g}): {', '.join(shown)}", flush=True)
    axes.set(xlabel=x, ylabel=y, **scales)
    if line and len(ticks := sorted({row[x] for row in table})) <= 9:
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
    figure.legend(loc="outside upper center", ncols=3)
    return table, figure
