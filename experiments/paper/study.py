"""What the studies share. Each has `run(full)`, which prints its summary and gives its rows and its figure."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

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
_MARKERS, _APART_INCHES, _MOST_TICKS = "os^Dvx", 0.07, 9


def complete_graph(nodes: int, seed: int) -> Any:
    return qt.MaxCut(np.triu(np.random.default_rng(seed).uniform(0.01, 1, (nodes, nodes)), 1))


def best_cut(problem: Any) -> float:
    """Exact up to 20 nodes, and by annealing beyond."""
    return qt.baseline(problem, "brute-force" if problem.num_variables <= 20 else "anneal").value


def last_value(solution: Any) -> float:
    """Where the training ended. The best seen would also count lucky early steps."""
    return float(solution.history["value"][-1])


def summarised(
    title: str, rows: Iterable[tuple[str, Any, float]], x: str, y: str, *, is_rate: bool = False, **scales: str
) -> Result:
    """Rows are (series, x, y). Prints each mean with its standard deviation, or for a rate its standard error."""
    table = qt.Table({"series": name, x: at, y: float(value)} for name, at, value in rows)
    series: dict[str, dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in table:
        series[row["series"]][row[x]].append(row[y])
    for name, points in series.items():
        shown = (f"{at}: {np.mean(v):.6g} +- {_spread(v, is_rate):.2g}" for at, v in points.items())
        print(f"{name} (n = {len(next(iter(points.values())))}): {', '.join(shown)}", flush=True)
    return table, _figure(title, series, x, y, is_rate, scales)


def _spread(values: list[float], is_rate: bool) -> float:
    return float(np.std(values) / (np.sqrt(len(values)) if is_rate else 1))


def _figure(
    title: str, series: dict[str, dict[Any, list[float]]], x: str, y: str, is_rate: bool, scales: dict[str, str]
) -> Figure:
    """Where there is room, the series are set a little apart, so that their bars do not overprint."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, places = figure.subplots(), list(dict.fromkeys(at for points in series.values() for at in points))
    is_named, is_roomy = isinstance(places[0], str), len(places) <= _MOST_TICKS
    for number, (name, points) in enumerate(series.items()):
        means = np.array([np.mean(values) for values in points.values()])
        if is_rate:
            bars = np.array([_spread(values, is_rate) for values in points.values()])
        else:
            bars = np.abs(np.array([(min(values), max(values)) for values in points.values()]).T - means)
        shift = ScaledTranslation(
            is_roomy * _APART_INCHES * (number - (len(series) - 1) / 2), 0, figure.dpi_scale_trans
        )
        across = [places.index(at) if is_named else at for at in points]
        style = {"fmt": _MARKERS[number] + ("" if is_named else "-"), "color": _COLOURS[number], "capsize": 2}
        axes.errorbar(across, means, bars, label=name, transform=axes.transData + shift, **style)
        axes.plot([*across, *across], (means + np.array([[-1], [1]]) * bars).ravel(), alpha=0)  # for the limits
    axes.set(xlabel=x, ylabel=y, **scales)
    axes.margins(x=0.08)
    if is_named or is_roomy:
        axes.set_xticks(range(len(places)) if is_named else places, map(str, places))
        axes.set_xticks([], minor=True)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    runs, meaning = (
        len(next(iter(next(iter(series.values())).values()))),
        "standard errors" if is_rate else "their range",
    )
    figure.suptitle(title)
    axes.set_title(f"Means of {runs} runs; the bars are {meaning}", fontsize="medium")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
