"""Plots results as Matplotlib figures. It avoids pyplot, so it needs no display and touches no global state."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from quenc_tn.analysis import profile_plots
from quenc_tn.analysis.convergence import Convergence
from quenc_tn.analysis.frontier_plots import frontier_figure, is_frontier
from quenc_tn.analysis.graph_plots import MOST_PANELS, graph_figure
from quenc_tn.analysis.mean_profiles import MeanProfile
from quenc_tn.analysis.profile_results import EdgeProfile, OperatorProfile, Profile
from quenc_tn.engines.pair_matrices import PairMatrix, check_whole
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.state import PEPS
from quenc_tn.errors import InputError, is_truncated
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.quenc.solution import Solution
from quenc_tn.support.checks import one_of
from quenc_tn.support.tables import Table

_BLUE, _ORANGE = "#0072B2", "#E69F00"
"""From Okabe and Ito's palette. It and viridis suit colour-blind readers."""

_ROUNDING, _MOST_TICKS = 1e-10, 10


def plot(result: Any, kind: str | None = None) -> Figure:
    """Draw a result as a Matplotlib figure, without pyplot or a display.

    The kinds of plot depend on the result, and the first is the default:

    - `Profile`: "heatmap" of the rank by layer and cut, "entropy" likewise, "ranks" for the largest rank by layer, or
      "spectra" for the Schmidt values of the middle cut.
    - `OperatorProfile`: "weight" by layer and qubit, which shows the light cone, or any of those.
    - `MeanProfile`: "entropy" by layer and cut; or with error bars, "growth" of the middle cut, or "cuts".
    - `PairMatrix`: "matrix".
    - A `Table` with the columns "quantity", "regions" and "bits", as `quenc-tn correlate` writes: "bars".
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
        kinds = profile_kinds(EdgeProfile) if isinstance(result, EdgeProfile) else ["entropy", "bonds"]
        kind = one_of(kind or "entropy", "kind of plot", kinds)
        if kind != "ranks":
            return _on_graph(result, kind)
    frontier = getattr(result, "frontier", result)
    if is_frontier(frontier):
        one_of(kind or "frontier", "kind of plot", ("frontier",))
        return frontier_figure(frontier, _BLUE, _ORANGE)
    drawers: dict[str, Any]
    if isinstance(result, Profile | MeanProfile):
        drawers = _drawers_of(type(result))
    elif isinstance(result, PairMatrix):
        drawers = {"matrix": _pair_matrix}
    elif isinstance(result, Table) and result and {"quantity", "regions", "bits"} <= result[0].keys():
        drawers = {"bars": _region_bars}
    elif isinstance(result, list) and result and all(isinstance(each, Profile) for each in result):
        drawers = {"ranks": profile_plots.ranks}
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


def profile_kinds(kind_of_profile: type) -> list[str]:
    return ["entropy", "bonds", "ranks"] if kind_of_profile is EdgeProfile else list(_drawers_of(kind_of_profile))


def _drawers_of(kind_of_profile: type) -> dict[str, Any]:
    if kind_of_profile is MeanProfile:
        return {
            "entropy": profile_plots.entropy_map,
            "growth": profile_plots.mean_growth,
            "cuts": profile_plots.mean_cuts,
        }
    own = {"weight": profile_plots.weight_map} if kind_of_profile is OperatorProfile else {}
    return own | {
        "heatmap": profile_plots.rank_map,
        "entropy": profile_plots.entropy_map,
        "ranks": profile_plots.ranks,
        "spectra": profile_plots.spectra,
    }


def _on_graph(result: EdgeProfile | PEPS, kind: str) -> Figure:
    if not result.edges:
        raise InputError("the state has no edge to draw")
    if isinstance(result, PEPS):
        values = np.array(result.bond_dimensions()) if kind == "bonds" else result.entropies()
        title = f"fidelity estimate {result.fidelity_estimate:.3g}" if is_truncated(result.fidelity_estimate) else ""
        panels = [(title, values, np.zeros(len(values), bool))]
    else:
        values, capped = result.ranks if kind == "bonds" else result.entropies(), result.capped
        rows = np.unique(np.linspace(0, len(result.layers) - 1, MOST_PANELS).round().astype(int))
        panels = [(f"layer {result.layers[row]}", values[row], capped[row]) for row in rows]
    return graph_figure(Graph(result.num_qubits, tuple(result.edges)), panels, kind)


def _pair_matrix(axes: Any, matrix: PairMatrix) -> None:
    """The diagonal is left blank, since it would set the scale."""
    check_whole(matrix)
    values = np.ma.masked_array(np.asarray(matrix), np.eye(len(matrix), dtype=bool))
    largest, is_signed = max(np.abs(values.filled(0)).max(), _ROUNDING), values.filled(0).min() < -_ROUNDING
    image = axes.imshow(values, "RdBu_r" if is_signed else "viridis", vmin=-largest * is_signed, vmax=largest)
    axes.figure.colorbar(image, label=matrix.quantity)
    places = range(0, len(matrix), -(-len(matrix) // _MOST_TICKS))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(places, [str(matrix.qubits[place]) for place in places])
    axes.set(xlabel="second qubit", ylabel="first qubit", title=f"All pairs of {len(matrix):,} qubits")


def _region_bars(axes: Any, rows: Table) -> None:
    labels = [f"{row['quantity']} of {row['regions']}".replace("$", r"\$") for row in rows]
    axes.barh(range(len(rows)), [row["bits"] for row in rows], color=_BLUE, tick_label=labels)
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(ticker.AutoLocator())
    axes.set(xlabel="bits", title="Entanglement of regions")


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
