"""Plots results as Matplotlib figures. It avoids pyplot, so it needs no display and touches no global state."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.figure import Figure

from quenc_tn.analysis.convergence import Convergence
from quenc_tn.analysis.frontier_plots import frontier_figure, is_frontier
from quenc_tn.analysis.graph_plots import MOST_PANELS, graph_figure
from quenc_tn.analysis.profiles import EdgeProfile, Profile
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.state import PEPS
from quenc_tn.errors import InputError
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.quenc.solution import Solution
from quenc_tn.support.checks import one_of

_BLUE, _ORANGE = "#0072B2", "#E69F00"
"""From Okabe and Ito's palette. It and viridis suit colour-blind readers."""


def plot(result: Any, kind: str | None = None) -> Figure:
    """Draw a result as a Matplotlib figure, without pyplot or a display.

    The kinds of plot depend on the result, and the first is the default:

    - `Profile`: "heatmap" of the rank by layer and cut, "entropy" likewise, "ranks" for the largest rank by layer, or
      "spectra" for the Schmidt values of the middle cut.
    - A list of profiles: "ranks", with the median and range over the seeds for each width.
    - `EdgeProfile`: "entropy" or "bonds" on the graph, for up to six layers, or "ranks".
    - `PEPS`: "entropy" or "bonds" on the graph.
    - `Convergence`: "convergence".
    - `Solution` or `Pretrained`: "training".
    - The result of `prepare`, or its `frontier`: "frontier", against the depth and the gates.

    Args:
        result: one of the results above.
        kind: one of that result's kinds of plot.

    Returns:
        A `matplotlib.figure.Figure`, which `savefig` writes to a file.

    Raises:
        InputError: if the result has no plot, or none of this kind, or its graph has no edge.

    Example:
        >>> profile = qt.entanglement_profile(qt.sequential_ansatz(4, 2), [0.5] * 8)
        >>> figure = qt.plot(profile, "entropy")
        >>> figure.axes[0].get_title()
        'Entropy at each cut, 4 qubits'
    """
    if isinstance(result, EdgeProfile | PEPS):
        kinds = ("entropy", "bonds", "ranks") if isinstance(result, EdgeProfile) else ("entropy", "bonds")
        kind = one_of(kind or "entropy", "kind of plot", kinds)
        if kind != "ranks":
            return _on_graph(result, kind)
    frontier = getattr(result, "frontier", result)
    if is_frontier(frontier):
        one_of(kind or "frontier", "kind of plot", ("frontier",))
        return frontier_figure(frontier, _BLUE, _ORANGE)
    drawers: dict[str, Any]
    if isinstance(result, Profile):
        drawers = {"heatmap": _rank_map, "entropy": _entropy_map, "ranks": _ranks, "spectra": _spectra}
    elif isinstance(result, list) and result and all(isinstance(each, Profile) for each in result):
        drawers = {"ranks": _ranks}
    elif isinstance(result, Convergence):
        drawers = {"convergence": _convergence}
    elif isinstance(result, Solution | Pretrained):
        drawers = {"training": _training}
    else:
        raise InputError(f"there is no plot for {type(result).__name__}")
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    drawers[one_of(kind or next(iter(drawers)), "kind of plot", drawers)](axes, result)
    return figure


def _on_graph(result: EdgeProfile | PEPS, kind: str) -> Figure:
    if not result.edges:
        raise InputError("the state has no edge to draw")
    if isinstance(result, PEPS):
        values = np.array(result.bond_dimensions()) if kind == "bonds" else result.entropies()
        title = f"fidelity estimate {result.fidelity_estimate:.3g}" if result.fidelity_estimate < 1 - 1e-7 else ""
        panels = [(title, values, np.zeros(len(values), bool))]
    else:
        values, capped = result.ranks if kind == "bonds" else result.entropies(), result.capped
        rows = np.unique(np.linspace(0, len(result.layers) - 1, MOST_PANELS).round().astype(int))
        panels = [(f"layer {result.layers[row]}", values[row], capped[row]) for row in rows]
    return graph_figure(Graph(result.num_qubits, tuple(result.edges)), panels, kind)


def _heatmap(axes: Any, profile: Profile, values: Any, title: str, label: str, norm: Any = None, **bar: Any) -> None:
    cuts, layers = np.arange(profile.num_qubits) - 0.5, np.array([0, *profile.layers]) + 0.5
    axes.figure.colorbar(
        axes.pcolormesh(cuts, layers, values, cmap="viridis", norm=norm, rasterized=True), label=label, **bar
    )
    axes.set(xlabel="cut", ylabel="layer", title=f"{title} at each cut, {profile.num_qubits} qubits")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if profile.capped.any():
        marked = np.ma.masked_array(values, ~profile.capped)
        axes.pcolor(cuts, layers, marked, hatch="///", facecolor="none", edgecolor="0.4", linewidth=0)
        axes.set_title(f"{axes.get_title()}\nhatched: limited by max_bond = {profile.max_bond}")


def _rank_map(axes: Any, profile: Profile) -> None:
    norm, label = colors.LogNorm(1, max(profile.ranks.max(), 2)), f"Schmidt rank at cutoff {profile.cutoff:g}"
    _heatmap(axes, profile, profile.ranks, "Schmidt rank", label, norm, ticks=ticker.LogLocator(2), format="%g")
    axes.figure.axes[-1].minorticks_off()


def _entropy_map(axes: Any, profile: Profile) -> None:
    _heatmap(axes, profile, profile.entropies(), "Entropy", "entanglement entropy (bits)")


def _shades(count: int) -> Any:
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def _ranks(axes: Any, given: Profile | list[Profile]) -> None:
    """Plot the largest rank by layer, as the median over the seeds with a band for their range."""
    profiles = given if isinstance(given, list) else [given]
    groups = sorted({(profile.num_qubits, tuple(profile.layers)) for profile in profiles})
    for (width, layers), shade, marker in zip(groups, _shades(len(groups)), "os^Dv" * len(groups), strict=False):
        members = [each for each in profiles if (each.num_qubits, tuple(each.layers)) == (width, layers)]
        low, middle, high = np.percentile([each.ranks.max(axis=1) for each in members], [0, 50, 100], axis=0)
        axes.plot(layers, middle, marker=marker, color=shade, label=f"{width} qubits")
        axes.fill_between(layers, low, high, color=shade, alpha=0.2, linewidth=0)
    for cap in {profile.max_bond for profile in profiles if profile.capped.any()}:
        axes.axhline(cap, color="0.3", linestyle=":", label=f"limited by max_bond = {cap}")
    axes.set_yscale("log", base=2)
    axes.yaxis.set_major_formatter("{x:g}")
    measure = "bond on an edge" if isinstance(profiles[0], EdgeProfile) else "Schmidt rank"
    axes.set(xlabel="layer", ylabel=f"largest {measure} at cutoff {profiles[0].cutoff:g}")
    has_seeds = len(profiles) > len(groups)
    axes.set_title(
        f"Largest {measure} by layer" + ("\nmedian over the seeds; a band is their range" if has_seeds else "")
    )
    axes.legend()


def _spectra(axes: Any, profile: Profile) -> None:
    cut, rows = profile.num_qubits // 2 - 1, np.unique(np.linspace(0, len(profile.layers) - 1, 8).round().astype(int))
    for row, shade in zip(rows, _shades(len(rows)), strict=True):
        values, mark = profile.spectra[row][cut], " (capped)" if profile.capped[row, cut] else ""
        axes.semilogy(
            np.arange(1, len(values) + 1), values, ".-", color=shade, label=f"layer {profile.layers[row]}{mark}"
        )
    axes.set(xlabel="index", ylabel=f"Schmidt value at cut {cut}", title="Schmidt spectrum of the middle cut")
    axes.figure.legend(loc="outside right upper")


def _convergence(axes: Any, found: Convergence) -> None:
    last, label = found.values[-1], f"within {found.tolerance:g} of the {'exact' if found.is_exact else 'last'} value"
    axes.axhspan(last - found.tolerance, last + found.tolerance, color=_ORANGE, alpha=0.5, label=label)
    axes.plot(found.bonds, found.values, "o-", color=_BLUE)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="max_bond", ylabel="expectation value", title="Convergence with the bond")
    axes.legend()


def _training(axes: Any, trained: Solution | Pretrained) -> None:
    if isinstance(trained, Pretrained):
        axes.plot(trained.history, color=_BLUE)
        axes.set(xlabel="step", ylabel="fidelity" if trained.observable is None else "energy", title="Training")
        return
    quantity = {"maxcut": "cut", "model": "objective"}.get(trained.problem.kind, "energy")
    axes.set(xlabel="step", ylabel=quantity, title=f"QuEnc on {trained.problem.num_variables:,} variables")
    axes.plot(trained.history["value"], color=_BLUE, label="decoded bits")
    if np.array_equal(trained.history["value"], trained.history["cost"]):
        axes.set_xlabel("sweep" if trained.method == "blocks" else "restart")
    else:
        axes.plot(trained.history["cost"], "--", color=_ORANGE, label="cost")
        axes.legend()
