"""The commands `ranks` and `converge`, which study entanglement and convergence with the bond dimension."""

import re
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import loop_note, progress_bar, report
from quenc_tn.cli.output_files import check_outputs, write_plot
from quenc_tn.errors import InputError


def ranks(
    source: Annotated[str, Argument(metavar="CIRCUIT", help="A file, or an ansatz such as sequential:8,12,16x10.")],
    seeds: Annotated[int, Option(help="For an ansatz, this many sets of random angles, from --seed on.")] = 1,
    cutoff: Annotated[float, Option(help="A rank counts Schmidt values above this share of the largest.")] = 1e-10,
    order: Annotated[float, Option(help="The order of the Renyi entropy.")] = 2,
    every: Annotated[int, Option(help="Record every so many layers.")] = 1,
    table: options.Table = None,
    spectra: Annotated[str | None, Option(help="Write every Schmidt value to this .csv or .json file.")] = None,
    plot: options.Plot = None,
    plot_kind: Annotated[
        str | None, Option(help="heatmap, entropy, ranks or spectra; for edges, entropy, bonds or ranks.")
    ] = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    max_memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    method: Annotated[str | None, Option(help="mps for cuts, or peps for edges (default on device:, grid:).")] = None,
    region: Annotated[str | None, Option(help="Qubits such as 3,4,15, for their exact entropy at the end.")] = None,
) -> None:
    """Give ranks and entropies by layer, at each cut or on each edge."""
    from quenc_tn.analysis.region_entropy import circuit_region_entropy
    from quenc_tn.circuits.ansatz.chain import ANSATZES
    from quenc_tn.cli.inputs import circuit_and_angles, is_generator
    from quenc_tn.support.checks import one_of, positive_number, whole_number

    check_outputs(plot=plot, tables=(table, spectra))
    whole_number(seeds, "seeds", 1, 10**6)
    positive_number(min(order, 1), "order")
    is_lattice = is_generator(source) and source.partition(":")[0] in ("device", "grid")
    by_edges = one_of(method or ("peps" if is_lattice else "mps"), "method", ("mps", "peps")) == "peps"
    qubits = None if region is None else _qubits_from(region)
    sweep = (
        is_generator(source)
        and not (is_lattice or by_edges or qubits)
        and parameters is None
        and re.fullmatch(r"(.*):(\d{1,30}(?:,\d{1,30})*)x(\d{1,30})", source)
    )
    if not sweep and (seeds > 1 or scheduler):
        raise InputError(
            "--seeds and --scheduler are for the cuts of an ansatz with random angles, such as sequential:8,12x6"
        )
    is_single = not sweep or (seeds == 1 and "," not in sweep[2])
    if plot_kind is not None:
        kinds = ("entropy", "bonds", "ranks") if by_edges else ("heatmap", "entropy", "ranks", "spectra")
        one_of(plot_kind, "kind of plot", kinds if is_single else ("ranks",))
    extra: dict[str, Any] = {}
    with progress_bar("simulating") as progress:
        shared: Any = {
            "max_bond": max_bond,
            "cutoff": cutoff,
            "every": every,
            "max_memory": max_memory,
            "progress": progress,
        }
        if sweep and (scheduler or not is_single):
            ansatz, widths = ANSATZES[one_of(sweep[1], "ansatz", ANSATZES)], map(int, sweep[2].split(","))
            profiles = qt.profile_sweep(
                ansatz, widths, int(sweep[3]), range(seed, seed + seeds), executor=scheduler, **shared
            )
        else:
            circuit, angles = circuit_and_angles(source, parameters, seed)
            if qubits:
                extra["region_entropy"] = circuit_region_entropy(circuit, angles, qubits, max_memory)
            profiles = [qt.entanglement_profile(circuit, angles, **shared, method="peps" if by_edges else "mps")]
    rows = qt.Table(row for profile in profiles for row in profile.table(order))
    if table is not None:
        rows.save(table)
    if spectra is not None:
        qt.Table(row for profile in profiles for row in profile.spectra_table()).save(spectra)
    write_plot(plot, profiles[0] if is_single else profiles, plot_kind)
    fidelity = min(float(profile.fidelity_estimates[-1]) for profile in profiles)
    lines, first = _summary(rows), profiles[0]
    if isinstance(first, qt.EdgeProfile):
        lines += loop_note(first.num_qubits, first.edges)
    report({"cutoff": cutoff, "fidelity_estimate": fidelity, **extra, "rows": rows}, as_json, lines)


def _qubits_from(region: str) -> list[int]:
    if not re.fullmatch(r"\s*\d{1,30}(\s*,\s*\d{1,30})*\s*", region):
        raise InputError(f"write --region as qubits separated by commas, such as 3,4,15, not {region!r}")
    return [int(qubit) for qubit in region.split(",")]


def _summary(rows: list[dict[str, Any]]) -> list[str]:
    groups: dict[tuple[int, int], list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault((row["qubits"], row["layer"]), []).append(row)
    lines = ["", "qubits  layer  largest rank  largest entropy"]
    for (qubits, layer), group in groups.items():
        rank, entropy, capped = (max(row[name] for row in group) for name in ("rank", "entropy", "capped"))
        lines.append(f"{qubits:>6}  {layer:>5}  {rank:>12}  {entropy:>15.4f}" + "  limited by --max-bond" * capped)
    return lines


def converge(
    source: options.Source,
    observable: options.Observable,
    tolerance: Annotated[float, Option(help="How close to the last value counts as settled.")] = 1e-3,
    max_bond: Annotated[int, Option(help="The highest cap to try.")] = 128,
    table: options.Table = None,
    plot: options.Plot = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Find the smallest bond cap at which an expectation value has settled."""
    from quenc_tn.cli.inputs import circuit_and_angles, observable_for

    check_outputs(plot=plot, tables=(table,))
    circuit, angles = circuit_and_angles(source, parameters, seed)
    operator = observable_for(observable, circuit)
    with progress_bar("simulating") as progress:
        found = qt.convergence(
            circuit, operator, tolerance, parameters=angles, max_bond=max_bond, max_memory=max_memory, progress=progress
        )
    if table is not None:
        found.table().save(table)
    write_plot(plot, found)
    lines = ["{max_bond:>8}  {value:>18.12g}  {fidelity_estimate:.6g}".format(**row) for row in found.table()]
    lines += [] if found.is_exact else ["", f"Bond {found.bonds[-1]}, the highest tried, still truncates."]
    lines += [] if found.smallest_bond else ["", "The value has not settled; raise --max-bond."]
    result = {
        "smallest_bond": found.smallest_bond,
        "tolerance": tolerance,
        "is_exact": found.is_exact,
        "rows": found.table(),
    }
    report(result, as_json, ["", f"max bond  {'value':>18}  fidelity estimate", *lines])
