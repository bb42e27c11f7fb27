"""Draws entanglement profiles by layer and cut, each on the axes that it is given."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker

from quenc_tn.analysis.mean_profiles import MeanProfile
from quenc_tn.analysis.profile_results import EdgeProfile, OperatorProfile, Profile
from quenc_tn.errors import is_truncated

_ENTROPY_OF = {OperatorProfile: "operator entanglement entropy", MeanProfile: "mean entanglement entropy"}
_MOST_CURVES = 5


def _heatmap(
    axes: Any, profile: Profile | MeanProfile, values: Any, title: str, label: str, norm: Any = None, **bar: Any
) -> None:
    """`values` has a column for each cut, region or qubit."""
    column = "qubit" if isinstance(profile, OperatorProfile) and values is profile.weights else _column_name(profile)
    columns, layers = np.arange(values.shape[1] + 1) - 0.5, np.array([0, *profile.layers]) + 0.5
    mesh = axes.pcolormesh(columns, layers, values, cmap="viridis", norm=norm, rasterized=True)
    axes.figure.colorbar(mesh, label=label, **bar)
    axes.set(
        xlabel=column, ylabel=_layer_label(profile), title=f"{title} at each {column}, {profile.num_qubits} qubits"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    if isinstance(profile, MeanProfile) or column == "qubit":
        axes.set_title(axes.get_title() + _errors_note(profile))
    elif profile.capped.any():
        marked = np.ma.masked_array(values, ~profile.capped)
        axes.pcolor(columns, layers, marked, hatch="///", facecolor="none", edgecolor="0.4", linewidth=0)
        axes.set_title(f"{axes.get_title()}\nhatched: limited by max_bond = {profile.max_bond}")


def _column_name(profile: Profile | MeanProfile) -> str:
    return "region" if isinstance(profile, MeanProfile) and profile.regions else "cut"


def _layer_label(profile: Profile | MeanProfile) -> str:
    return "layer, from the circuit's end" if isinstance(profile, OperatorProfile) else "layer"


def _errors_note(profile: Profile | MeanProfile) -> str:
    notes = []
    if isinstance(profile, MeanProfile) and not profile.is_exact:
        notes.append(f"{profile.trajectories:,} trajectories, errors up to {profile.standard_errors().max():.2g} bits")
    if is_truncated(fidelity := profile.fidelity_estimates[-1]):
        notes.append(f"fidelity estimate {fidelity:.7g}")
    return "\n" + "; ".join(notes) if notes else ""


def weight_map(axes: Any, profile: OperatorProfile) -> None:
    label = "share of the squared norm with X, Y or Z here"
    _heatmap(axes, profile, profile.weights, "Operator weight", label, colors.Normalize(0, 1))


def mean_growth(axes: Any, profile: MeanProfile) -> None:
    """Of each region, or of the middle cut."""
    columns = range(len(profile.regions)) if profile.regions else [profile.num_qubits // 2 - 1]
    for column, shade in zip(columns, _shades(len(columns)), strict=True):
        means, errors = profile.entropies()[:, column], _finite(profile.standard_errors()[:, column])
        axes.errorbar(profile.layers, means, errors, fmt=".-", color=shade, label=f"{_column_name(profile)} {column}")
    axes.set(
        xlabel="layer", ylabel="mean entanglement entropy (bits)", title="Entropy by layer" + _errors_note(profile)
    )
    axes.legend()


def mean_cuts(axes: Any, profile: MeanProfile) -> None:
    rows = np.unique(np.linspace(len(profile.layers) - 1, 0, _MOST_CURVES).round().astype(int))
    for row, shade in zip(rows, _shades(len(rows)), strict=True):
        means, errors = profile.entropies()[row], _finite(profile.standard_errors()[row])
        axes.errorbar(range(len(means)), means, errors, fmt=".-", color=shade, label=f"layer {profile.layers[row]}")
    column = _column_name(profile)
    axes.set(
        xlabel=column, ylabel="mean entanglement entropy (bits)", title=f"Entropy by {column}{_errors_note(profile)}"
    )
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.legend(loc="outside right upper")


def _finite(errors: Any) -> Any:
    return errors if np.isfinite(errors).all() else None


def rank_map(axes: Any, profile: Profile) -> None:
    norm, label = colors.LogNorm(1, max(profile.ranks.max(), 2)), f"Schmidt rank at cutoff {profile.cutoff:g}"
    _heatmap(axes, profile, profile.ranks, "Schmidt rank", label, norm, ticks=ticker.LogLocator(2), format="%g")
    axes.figure.axes[-1].minorticks_off()


def entropy_map(axes: Any, profile: Profile | MeanProfile) -> None:
    _heatmap(
        axes,
        profile,
        profile.entropies(),
        "Entropy",
        f"{_ENTROPY_OF.get(type(profile), 'entanglement entropy')} (bits)",
    )


def _shades(count: int) -> Any:
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def ranks(axes: Any, given: Profile | list[Profile]) -> None:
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
    axes.set(xlabel=_layer_label(profiles[0]), ylabel=f"largest {measure} at cutoff {profiles[0].cutoff:g}")
    has_seeds = len(profiles) > len(groups)
    axes.set_title(
        f"Largest {measure} by layer" + ("\nmedian over the seeds; a band is their range" if has_seeds else "")
    )
    axes.legend()


def spectra(axes: Any, profile: Profile) -> None:
    cut, rows = profile.num_qubits // 2 - 1, np.unique(np.linspace(0, len(profile.layers) - 1, 8).round().astype(int))
    for row, shade in zip(rows, _shades(len(rows)), strict=True):
        values, mark = profile.spectra[row][cut], " (capped)" if profile.capped[row, cut] else ""
        axes.semilogy(
            np.arange(1, len(values) + 1), values, ".-", color=shade, label=f"layer {profile.layers[row]}{mark}"
        )
    axes.set(xlabel="index", ylabel=f"Schmidt value at cut {cut}", title="Schmidt spectrum of the middle cut")
    axes.figure.legend(loc="outside right upper")
