"""The commands `ranks` and `converge`."""

import re
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.exports import check_outputs, write_plot
from quenc_tn.cli.output import progress_bar, report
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
    plot_kind: Annotated[str | None, Option(help="heatmap, entropy, ranks or spectra; for a sweep, ranks.")] = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    max_memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Give Schmidt ranks and entropies by cut and by layer."""
    from quenc_tn.circuits.ansatz import ANSATZES
    from quenc_tn.cli.inputs import circuit_and_angles, is_generator
    from quenc_tn.support.checks import one_of, positive_number, whole_number

    check_outputs(plot=plot, tables=(table, spectra))
    whole_number(seeds, "seeds", 1, 10**6)
    positive_number(min(order, 1), "order")
    sweep = (
        is_generator(source)
        and parameters is None
        and re.fullmatch(r"(.*):(\d{1,30}(?:,\d{1,30})*)x(\d{1,30})", source)
    )
    if not sweep and (seeds > 1 or scheduler):
        raise InputError("--seeds and --scheduler are for an ansatz with random angles, such as sequential:8,12x6")
    is_single = not sweep or (seeds == 1 and "," not in sweep[2])
    if plot_kind is not None:
        one_of(plot_kind, "kind of plot", ("heatmap", "entropy", "ranks", "spectra") if is_single else ("ranks",))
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
            profiles = [qt.entanglement_profile(*circuit_and_angles(source, parameters, seed), **shared)]
    rows = qt.Table(row for profile in profiles for row in profile.table(order))
    if table is not None:
        rows.save(table)
    if spectra is not None:
        qt.Table(row for profile in profiles for row in profile.spectra_table()).save(spectra)
    write_plot(plot, profiles[0] if is_single else profiles, plot_kind)
    fidelity = min(float(profile.fidelity_estimates[-1]) for profile in profiles)
    report({"cutoff": cutoff, "fidelity_estimate": fidelity, "rows": rows}, as_json, _summary(rows))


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
    from quenc_tn.cli.inputs import circuit_and_angles, observable_from

    check_outputs(plot=plot, tables=(table,))
    circuit, angles = circuit_and_angles(source, parameters, seed)
    operator = observable_from(observable, circuit.num_qubits)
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
