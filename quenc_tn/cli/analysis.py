"""The commands `ranks` and `converge`, which study entanglement and convergence with the bond dimension."""

import re
import warnings
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import loop_note, progress_bar, report
from quenc_tn.cli.output_files import check_outputs, write_plot
from quenc_tn.errors import InputError

_METHODS = ("auto", "mps", "peps", "stabilizer")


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
        str | None,
        Option(
            help="heatmap, entropy, ranks or spectra, and for an operator weight. For edges, entropy, bonds or ranks. "
            "For trajectories, entropy, growth or cuts."
        ),
    ] = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    max_memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    method: Annotated[
        str | None,
        Option(help="mps for cuts, peps for edges (default on device:, grid:), or stabilizer for Clifford circuits."),
    ] = None,
    region: Annotated[
        list[str] | None,
        Option(help="Qubits such as 3,4,15, for their entropy at the end. Trajectories take several, by layer."),
    ] = None,
    trajectories: Annotated[int | None, Option(help="Average over so many outcomes of measurements and noise.")] = None,
    operator: Annotated[str | None, Option(help="Take this observable, such as Z10, back through the circuit.")] = None,
    weights: Annotated[str | None, Option(help="Write the operator's weight on each qubit to this table.")] = None,
    noise: options.Noise = None,
) -> None:
    """Give ranks and entropies by layer, at each cut or on each edge: of a state, of trajectories or of an operator."""
    from quenc_tn.analysis.region_entropy import circuit_region_entropy
    from quenc_tn.circuits.ansatz.chain import ANSATZES
    from quenc_tn.cli.inputs import circuit_and_angles, is_generator, is_lattice, observable_for, qubits_from
    from quenc_tn.cli.noise import for_device, placed_qubits
    from quenc_tn.support.checks import one_of, positive_number, whole_number

    check_outputs(plot=plot, tables=(table, spectra, weights))
    whole_number(seeds, "seeds", 1, 10**6)
    positive_number(min(order, 1), "order")
    is_mean = trajectories is not None or method == "stabilizer"
    is_state = not is_mean and operator is None
    method = one_of(method or ("peps" if is_lattice(source) and is_state else "auto"), "method", _METHODS)
    if weights is not None and operator is None:
        raise InputError("--weights is for --operator")
    if noise is not None and is_state:
        raise InputError("--noise needs --trajectories or --operator")
    if (is_mean and spectra is not None) or (region and operator is not None):
        raise InputError("trajectories have no --spectra, and an operator has no --region")
    given = [qubits_from(text, "--region") for text in region or []]
    qubits, regions = given[-1] if given else None, given if given and is_mean else None
    if len(given) > 1 and not is_mean:
        warnings.warn("only the last --region counts here; `quenc-tn correlate` takes several", stacklevel=1)
    if is_mean and method != "stabilizer":
        from quenc_tn.analysis.mean_profiles import recorded_order

        recorded_order(order, regions)
    sweep = (
        is_generator(source)
        and is_state
        and not (is_lattice(source) or method == "peps" or qubits)
        and parameters is None
        and re.fullmatch(r"(.*):(\d{1,30}(?:,\d{1,30})*)x(\d{1,30})", source)
    )
    if not sweep and (seeds > 1 or (scheduler and not is_mean)):
        raise InputError(
            "--seeds and --scheduler are for the cuts of an ansatz with random angles, such as sequential:8,12x6; "
            "--scheduler is for --trajectories too"
        )
    is_single = not sweep or (seeds == 1 and "," not in sweep[2])
    if plot_kind is not None:
        from quenc_tn.analysis.plots import profile_kinds

        of_state = qt.EdgeProfile if method == "peps" else qt.Profile
        kinds = profile_kinds(of_state if is_state else qt.MeanProfile if is_mean else qt.OperatorProfile)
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
            profiles: list[Any] = qt.profile_sweep(
                ansatz, widths, int(sweep[3]), range(seed, seed + seeds), executor=scheduler, **shared
            )
        else:
            circuit, angles = circuit_and_angles(source, parameters, seed)
            if qubits and is_state:
                extra["region_entropy"] = circuit_region_entropy(circuit, angles, qubits, max_memory)
            observable = None if operator is None else observable_for(operator, circuit)
            placed = for_device(noise, circuit, angles, observable, is_for_shots=False)
            extra |= placed.report
            regions = regions and [placed_qubits(placed, circuit, each) for each in regions]
            shared |= {"method": method, "trajectories": trajectories, "seed": seed, "executor": scheduler}
            shared |= {"operator": placed.observable, "noise": placed.backend, "regions": regions}
            profiles = [qt.entanglement_profile(placed.circuit, placed.angles, **shared)]
    rows = qt.Table(row for profile in profiles for row in profile.table(order))
    if table is not None:
        rows.save(table)
    if spectra is not None:
        qt.Table(row for profile in profiles for row in profile.spectra_table()).save(spectra)
    if weights is not None:
        profiles[0].weights_table().save(weights)
    write_plot(plot, profiles[0] if is_single else profiles, plot_kind)
    fidelity = min(float(profile.fidelity_estimates[-1]) for profile in profiles)
    first = profiles[0]
    lines = _mean_summary(first) if is_mean else _summary(rows)
    if isinstance(first, qt.EdgeProfile):
        lines += loop_note(first.num_qubits, first.edges)
    elif isinstance(first, qt.OperatorProfile):
        extra["weights"] = first.weights_table()
        lines += ["", "Layers count from the circuit's end."]
    elif is_mean:
        extra |= {"method": first.method, "trajectories": first.trajectories, "is_exact": first.is_exact}
    report({"cutoff": cutoff, "fidelity_estimate": fidelity, **extra, "rows": rows}, as_json, lines)


def _summary(rows: list[dict[str, Any]]) -> list[str]:
    groups: dict[tuple[int, int], list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault((row["qubits"], row["layer"]), []).append(row)
    lines = ["", "qubits  layer  largest rank  largest entropy"]
    for (qubits, layer), group in groups.items():
        rank, entropy, capped = (max(row[name] for row in group) for name in ("rank", "entropy", "capped"))
        lines.append(f"{qubits:>6}  {layer:>5}  {rank:>12}  {entropy:>15.4f}" + "  limited by --max-bond" * capped)
    return lines


def _mean_summary(profile: Any) -> list[str]:
    lines = ["", "layer  largest mean entropy (bits)"]
    for layer, means, errors in zip(profile.layers, profile.entropies(), profile.standard_errors(), strict=True):
        lines.append(f"{layer:>5}  {means.max():.4f} +- {errors[means.argmax()]:.2g}")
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
