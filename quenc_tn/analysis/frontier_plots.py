"""Plots the frontier of a prepared state: what each depth, and each number of gates, achieves."""

from matplotlib import ticker
from matplotlib.figure import Figure

from quenc_tn.support.tables import Table

_COSTS = {"depth": "depth in CZ", "gates": "CZ gates"}
_MARKERS = {"product": "s", "brickwork": "o", "staircases": "^", "given": "*"}


def is_frontier(table: object) -> bool:
    return isinstance(table, Table) and bool(table) and {"layout", *_COSTS} <= table[0].keys()


def frontier_figure(rows: Table, ideal_colour: str, noisy_colour: str) -> Figure:
    """A row of panels for the fidelity, and one for any energy. Predictions under noise go with the last."""
    quantities = [name for name in ("fidelity", "energy") if name in rows[0]]
    figure = Figure(figsize=(7.2, 1 + 2.5 * len(quantities)), layout="constrained")
    panels = figure.subplots(len(quantities), 2, sharex="col", sharey="row", squeeze=False)
    for pair, quantity in zip(panels, quantities, strict=True):
        pair[0].set_ylabel(quantity)
        for axes, cost in zip(pair, _COSTS, strict=True):
            axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
            for layout, marker in _MARKERS.items():
                if own := [(row[cost], row[quantity]) for row in rows if row["layout"] == layout]:
                    axes.plot(*zip(*own, strict=True), marker=marker, color=ideal_colour, label=layout)
    for axes, (cost, label) in zip(panels[-1], _COSTS.items(), strict=True):
        axes.set_xlabel(label)
        if "predicted_value" in rows[0]:
            costs, values, errors = ([row[key] for row in rows] for key in (cost, "predicted_value", "predicted_error"))
            axes.errorbar(costs, values, errors, fmt="d", color=noisy_colour, label="predicted under noise")
    figure.suptitle("The best circuits that were found")
    figure.legend(*panels[-1][0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
