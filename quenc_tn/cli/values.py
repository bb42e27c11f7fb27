"""The commands `amplitude`, `expect`, `estimate` and `plan`, which compute single values or predict their cost."""

import dataclasses
import math
from typing import Annotated, Any

from typer import Argument, Option

from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar, report, shortened, truncation_report
from quenc_tn.errors import InputError, warn_if_approximate

_BITS = "Bitstrings with qubit 0 on the right, or zeros, or ones. A * leaves a qubit open."
Method = Annotated[
    str, Option(help="mps, contract, peps, for an observable stabilizer, or auto to choose by predicted cost.")
]


def _engine_options(
    max_bond: options.MaxBond = None,
    cutoff: options.Cutoff = None,
    max_memory: options.Memory = None,
    float_precision: options.FloatPrecision = "double",
    max_seconds: Annotated[float | None, Option(help="Stop a run that takes longer than this.")] = None,
    optimizer: Annotated[str, Option(help="Path search: hyper-greedy, partition or opt_einsum.")] = "hyper-greedy",
    objective: Annotated[str, Option(help="What the path minimises: space, time or both.")] = "both",
    costmod: Annotated[float | None, Option(help="Fix hyper-greedy's weight of result against operands.")] = None,
    temperature: Annotated[float | None, Option(help="Fix hyper-greedy's noise.")] = None,
    repeats: Annotated[int | None, Option(help="Path trials. By default, as many as are worth it.")] = None,
    search_seconds: Annotated[float | None, Option(help="The longest path search.")] = None,
    search_seed: Annotated[int, Option(help="The seed of the path search.")] = 0,
    min_slices: Annotated[int, Option(help="Slice at least this finely, to feed a cluster.")] = 1,
) -> dict[str, Any]:
    from quenc_tn.contraction.path_search import Search
    from quenc_tn.engines.contraction_options import MAX_SECONDS

    return {
        "max_bond": max_bond,
        "cutoff": cutoff,
        "max_memory": max_memory,
        "float_precision": float_precision,
        "max_seconds": MAX_SECONDS if max_seconds is None else max_seconds,
        "search": Search(optimizer, objective, costmod, temperature, repeats, search_seconds, search_seed, min_slices),
    }


def _compute(circuit: Any, question: Any, method: str, noise: Any = None, **engine: Any) -> tuple[Any, dict[str, Any]]:
    from quenc_tn.simulation.values import ask

    with progress_bar("simulating") as progress:
        chosen: Any = engine | {"progress": progress}
        found = ask(circuit, question, method, chosen, noise)
    summary = {"qubits": circuit.num_qubits, "method": found.method, "reason": found.reason}
    summary |= {"fidelity_estimate": 1.0} if found.method in ("contract", "stabilizer") else truncation_report(found)
    warn_if_approximate(found.loop_error, stacklevel=1)
    return found.values, summary | ({"loop_error": found.loop_error} if found.loop_error else {})


@options.group("engine", _engine_options)
def amplitude(
    source: options.Source,
    bits: Annotated[list[str], Argument(help=_BITS)],
    engine: dict[str, Any],
    method: Method = "auto",
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    as_json: options.Json = False,
) -> None:
    """Give the amplitudes of bitstrings."""
    from quenc_tn.cli.inputs import bitstring_from, circuit_and_angles
    from quenc_tn.engines.questions import Amplitudes
    from quenc_tn.support.numbers import from_logarithm

    circuit, angles = circuit_and_angles(source, parameters, seed)
    patterns = [bitstring_from(given, circuit.num_qubits) for given in bits]
    question = Amplitudes(patterns, circuit.num_qubits)
    engine |= {"parameters": angles, "executor": scheduler, "checkpoint": checkpoint}
    logarithms, summary = _compute(circuit, question, method, **engine)
    rows, lines = [], [""]
    for pattern, row in zip(patterns, logarithms.tolist(), strict=True):
        for number, logarithm in enumerate(row):
            bitstring = pattern.replace("*", "{}").format(*f"{number:0{pattern.count('*')}b}")
            value, log10, phase = complex(from_logarithm(logarithm)), logarithm.real / math.log(10), logarithm.imag
            rows.append(
                {"bits": bitstring, "real": value.real, "imag": value.imag, "log10_magnitude": log10, "phase": phase}
            )
            shown = f"10^{log10:.12g} at phase {phase:.12g}" if -math.inf < log10 < -300 else f"{value:.12g}"
            lines.append(f"{shortened(bitstring)}  {shown}")
    report(summary | {"amplitudes": rows}, as_json, lines)


@options.group("engine", _engine_options)
def expect(
    source: options.Source,
    observable: options.Observable,
    engine: dict[str, Any],
    method: Method = "auto",
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    as_json: options.Json = False,
    noise: options.Noise = None,
    tolerance: Annotated[
        float | None, Option(min=0, help="The error allowed, as in estimate, which is then given. 0 demands none.")
    ] = None,
) -> None:
    """Give the expectation value of a Pauli sum."""
    if tolerance == 0 and (engine["max_bond"] or engine["cutoff"]):
        raise InputError("--tolerance 0 demands an exact value, so it takes no --max-bond or --cutoff")
    if tolerance and method != "contract":
        chosen = _limits_of_estimate(engine, checkpoint)
        chosen |= {"parameters": parameters, "seed": seed, "method": method}
        return estimate(source, observable, tolerance, as_json=as_json, noise=noise, scheduler=scheduler, **chosen)
    from quenc_tn.cli.inputs import circuit_and_angles, observable_for
    from quenc_tn.cli.noise import for_device
    from quenc_tn.engines.questions import Expectations
    from quenc_tn.formats.observables import as_observable

    circuit, angles = circuit_and_angles(source, parameters, seed)
    circuit, angles, operator, backend, placement = for_device(
        noise, circuit, angles, observable_for(observable, circuit)
    )
    engine |= {"parameters": angles, "executor": scheduler, "checkpoint": checkpoint}
    question = Expectations([as_observable(operator, circuit.num_qubits)])
    values, summary = _compute(circuit, question, method, backend, **engine)
    report({"value": float(values[0]), "terms": len(operator)} | summary | placement, as_json)


def _limits_of_estimate(engine: dict[str, Any], checkpoint: Any) -> dict[str, Any]:
    defaults = _engine_options()
    chosen = {name: value for name, value in engine.items() if value != defaults[name]}
    if checkpoint or chosen.keys() - {"max_bond", "max_memory", "max_seconds"}:
        raise InputError("--tolerance sets the truncation itself, and takes no cutoff, precision, search or checkpoint")
    return chosen


def estimate(
    source: options.Source,
    observable: options.Observable,
    tolerance: Annotated[float, Option(help="Stop once the error is this small.")] = 1e-3,
    max_seconds: Annotated[float, Option(help="Stop after about this long.")] = 60,
    method: Annotated[
        str, Option(help="mps, peps or operator to truncate with that engine, or auto to try exact first.")
    ] = "auto",
    max_bond: Annotated[int | None, Option(help="The highest bond to try.")] = None,
    max_memory: options.Memory = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    noise: options.Noise = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Give the expectation value of a Pauli sum with its error, within a tolerance or a time."""
    import quenc_tn as qt
    from quenc_tn.cli.inputs import circuit_and_angles, observable_for
    from quenc_tn.cli.noise import for_device

    circuit, angles = circuit_and_angles(source, parameters, seed)
    circuit, angles, operator, backend, placement = for_device(
        noise, circuit, angles, observable_for(observable, circuit)
    )
    chosen = {"parameters": angles, "method": method, "max_bond": max_bond, "max_memory": max_memory}
    chosen |= {"noise": backend, "seed": seed, "executor": scheduler}
    with progress_bar("estimating") as progress:
        found = qt.estimate(circuit, operator, tolerance, max_seconds, **chosen, progress=progress)
    sampling = () if found.trajectories else ("standard_error", "trajectories")
    report({name: value for name, value in vars(found).items() if name not in sampling} | placement, as_json)


@options.group("engine", _engine_options)
def plan(
    source: options.Source,
    engine: dict[str, Any],
    bits: Annotated[list[str] | None, Argument(help=f"{_BITS} All zeros by default.")] = None,
    observable: Annotated[str | None, Option(help=options.OBSERVABLE)] = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Compare the engines' predicted costs for amplitudes or an observable, without running either."""
    from quenc_tn.cli.inputs import bitstring_from, circuit_and_angles, observable_for
    from quenc_tn.simulation import values
    from quenc_tn.support.memory import format_bytes

    circuit, angles = circuit_and_angles(source, parameters, seed)
    patterns = [bitstring_from(given, circuit.num_qubits) for given in bits] if bits else None
    operator = None if observable is None else observable_for(observable, circuit)
    found = values.plan(circuit, patterns, operator, parameters=angles, **engine)
    if as_json:
        return report(dataclasses.asdict(found), as_json)
    space, time = math.log2(max(found.space_cost, 1)), math.log10(max(found.time_cost, 1))
    costs = {
        "mps": f"at most about {found.mps_seconds:.2g} s, with a bond of at most {found.bond_bound:.4g}",
        "contract": f"about {found.contract_seconds:.2g} s, with S = 2^{space:.1f} and C = 10^{time:.1f}",
        "slices": f"{found.slices:,}, of {format_bytes(min(found.peak_bytes, 10**300))} each",
    }
    report(costs | {"choice": f"{found.method}: {found.reason}"}, as_json)
