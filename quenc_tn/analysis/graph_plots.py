"""Plots a value for each edge on the circuit's graph."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from quenc_tn.engines.peps.graph import Edge, Graph
from quenc_tn.engines.peps.planar_layout import planar_layout
from quenc_tn.support.types import Array

MOST_PANELS = 6

_WIDTH_INCHES, _MARGIN_INCHES = 8.0, 1.3
_LABELLED_UP_TO = 40


def graph_figure(graph: Graph, panels: Sequence[tuple[str, Array, Array]], kind: str) -> Figure:
    """Each panel has a title, a value for each edge, and which edges were truncated. `kind` is "bonds" or "entropy"."""
    places = planar_layout(graph)
    span = np.ptp(places, axis=0) + 2
    columns = 1 if span[0] > 4 * span[1] else min(len(panels), 2 if len(panels) == 4 else 3)
    rows = math.ceil(len(panels) / columns)
    inches = min((_WIDTH_INCHES - _MARGIN_INCHES) / columns / span[0], 4.5 / span[1])
    figure = Figure(figsize=(_WIDTH_INCHES, rows * (inches * span[1] + 0.3) + _MARGIN_INCHES), layout="constrained")
    largest = max(values.max() for _, values, _ in panels)
    norm = colors.LogNorm(1, max(largest, 2)) if kind == "bonds" else colors.Normalize(0, max(largest, 1e-3))
    for number, (title, values, is_capped) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, title=title, aspect="equal")
        lines = _draw(axes, places, graph.edges, values, is_capped, norm, 72 * inches)
    if kind == "bonds":
        bar = figure.colorbar(lines, ax=figure.axes, label="bond", ticks=ticker.LogLocator(2), format="%g", shrink=0.8)
        bar.minorticks_off()
    else:
        figure.colorbar(lines, ax=figure.axes, label="entropy (bits)", shrink=0.8)
    figure.suptitle(f"{'Bond' if kind == 'bonds' else 'Entropy'} on each edge, {graph.num_qubits} qubits")
    notes = ["The graph has loops, so an edge's value is not that of a cut."] if graph.has_loops else []
    if any(is_capped.any() for _, _, is_capped in panels):
        notes.append("A white dot marks an edge that max_bond has cut.")
    figure.supxlabel(" ".join(notes), fontsize="small")
    return figure


def _draw(
    axes: Any, places: Array, edges: Sequence[Edge], values: Array, is_capped: Array, norm: Any, points: float
) -> LineCollection:
    """Draw one panel. `points` is about the length of an edge, in typographic points."""
    segments, width = places[np.array(edges)], min(0.4 * points, 8)
    lines = LineCollection(list(segments), array=values, cmap="viridis", norm=norm, linewidths=width)
    axes.add_collection(lines)
    axes.scatter(*segments[is_capped].mean(axis=1).T, s=(0.5 * width) ** 2, color="white", linewidths=0, zorder=3)
    is_labelled = len(places) <= _LABELLED_UP_TO and points > 20
    axes.scatter(*places.T, s=(14 if is_labelled else width) ** 2, color="0.3", linewidths=0, zorder=4)
    for qubit, place in enumerate(places if is_labelled else []):
        axes.text(*place, str(qubit), color="white", fontsize=7, ha="center", va="center", zorder=5)
    axes.set_axis_off()
    return lines
