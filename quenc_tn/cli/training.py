"""The command `pretrain`, which trains a circuit by classical simulation."""

import math
import time
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

from typer import Argument, Exit, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar, report, shortened
from quenc_tn.cli.output_files import check_outputs, write_plot
from quenc_tn.cli.solving import problem_from, report_solution
from quenc_tn.errors import InputError

_SHOTS, _SHOT_SECONDS = 1000, 120.0


def report_trained(
    trained: Any, save: str | None, plot: str | None, as_json: bool, more: dict[str, Any], lines: Sequence[str] = ()
) -> None:
    if save is not None:
        trained.save(save)
    write_plot(plot, trained)
    if isinstance(trained, qt.Solution):
        report_solution(trained, as_json, more)
    else:
        is_fit = trained.observable is None
        result = {"objective": "fidelity" if is_fit else "energy", "value": trained.value}
        result |= {"error": trained.error, "method": trained.method}
        result |= {"target_fidelity": trained.target_fidelity} if is_fit else {}
        result |= {"expected_cut": -trained.value} if isinstance(trained.problem, qt.MaxCut) else {}
        result |= {"qubits": trained.ansatz.num_qubits, "angles": len(trained.parameters), "stop": trained.stop}
        report(result | more | {"parameters": trained.parameters, "history": trained.history}, as_json, lines)
    if trained.stop == "interrupted":
        raise Exit(130)


def _load_or_build(name: str) -> Any:
    from quenc_tn.cli.inputs import circuit_from

    return qt.load(name) if name.lower().endswith(".npz") else circuit_from(name)


def _best_shot(trained: Any, shots: int, bond: int | None, seed: int) -> tuple[dict[str, Any], list[str]]:
    """Sample the circuit and report its best shot. If that is too costly, only warn, so the training is kept."""
    from quenc_tn.engines.contraction_options import PredictedSeconds

    rough: dict[str, Any] = {"method": "peps", "max_bond": bond, "boundary_bond": bond} if bond else {}
    try:
        with progress_bar("sampling") as progress:
            limit = math.inf if bond else PredictedSeconds(_SHOT_SECONDS)
            counts = qt.run(trained.circuit, shots, seed, max_seconds=limit, progress=progress, **rough)
    except qt.BudgetError as error:
        advice = "lower --shot-bond" if bond else "give --shot-bond 4 for approximate ones"
        warnings.warn(f"no shots were drawn: {str(error).partition(';')[0]}; {advice}, or use a device", stacklevel=2)
        return {}, []
    best = trained.decode(counts)[0]
    result = {"shots": shots, "best_shot": best.value, "assignment": best.assignment}
    result |= {"shot_fidelity_estimate": counts.fidelity_estimate, "shot_distance": counts.distance} if bond else {}
    ones = ", ".join(str(name) for name, bit in best.assignment.items() if bit)
    return result, ["", f"set to 1 in the best shot: {shortened(ones)}"]


def pretrain(
    source: Annotated[
        str, Argument(metavar="ANSATZ", help="A circuit file, a generator, or a saved .npz; or with --qaoa a problem.")
    ],
    observable: Annotated[str | None, Argument(help="The energy to minimise: terms, a file of them, or tfi.")] = None,
    target: Annotated[str | None, Option(help="Fit this circuit file, or saved .npz state, instead.")] = None,
    problem: Annotated[str | None, Option(help="Minimise this problem, with one qubit per variable, instead.")] = None,
    kind: options.Kind = None,
    grow: Annotated[int | None, Option(help="Add this many layers to a saved result first.")] = None,
    start: Annotated[str | None, Option(help="Angles to start from, as a list or a file.")] = None,
    optimizer: Annotated[str, Option(help="lbfgs or adam.")] = "lbfgs",
    steps: Annotated[int, Option(help="The most steps of each restart.")] = 1000,
    learning_rate: options.LearningRate = None,
    restarts: Annotated[int, Option(help="Independent runs, of which the best is kept.")] = 1,
    max_seconds: options.TrainingSeconds = None,
    max_bond: Annotated[int | None, Option(help="Truncate the target circuit, or the PEPS of an energy.")] = None,
    max_memory: options.Memory = None,
    seed: options.Seed = 0,
    checkpoint: options.Checkpoint = None,
    save: options.Save = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    header: options.Header = None,
    layout: options.Layout = None,
    qaoa: Annotated[int | None, Option(help="Train this many layers of QAOA on the problem.")] = None,
    shots: Annotated[int | None, Option(min=0, help="Shots to decode, for a problem. 1,000 with --qaoa.")] = None,
    shot_bond: Annotated[int | None, Option(min=1, help="Draw approximate shots from a PEPS of this bond.")] = None,
    method: Annotated[str, Option(help="auto, mps, contract, statevector or peps.")] = "auto",
    scheduler: options.Scheduler = None,
) -> None:
    """Train a shallow circuit for an energy, or to match a target."""
    from quenc_tn.cli.inputs import angles_from, observable_for

    check_outputs(save=save, plot=plot)
    given = sum(each is not None for each in (observable, target, problem, qaoa))
    problem = problem if qaoa is None else source
    ansatz: Any = _load_or_build(source) if qaoa is None else None
    is_saved = isinstance(ansatz, qt.Pretrained)
    if grow is not None and not is_saved:
        raise InputError("--grow needs a result that pretrain saved")
    objective: Any = ansatz.problem if isinstance(ansatz, qt.Pretrained) and not given else None
    has_file_options = {kind, columns, header, layout} != {None}
    if (given != 1 and objective is None) or (has_file_options and problem is None):
        raise InputError("give one objective: an observable, --target, --qaoa, or --problem with its --kind")
    if (shots or shot_bond) and (observable is not None or target is not None):
        raise InputError("--shots and --shot-bond need a problem, whose variables the shots stand for")
    reading: dict[str, str] = {}
    if observable is not None:
        objective = observable_for(observable, getattr(ansatz, "ansatz", ansatz))
    elif problem is not None:
        objective, reading = problem_from(problem, seed, kind, columns, header, layout)
    elif target is not None:
        objective = _load_or_build(target)
    if qaoa is not None:
        ansatz = qt.qaoa_ansatz(objective, qaoa)
    began = time.perf_counter()
    with progress_bar("training") as progress:
        trained = qt.pretrain(
            ansatz if grow is None else ansatz.grow(grow),
            objective,
            seed,
            start=None if start is None else angles_from(start),
            optimizer=optimizer,
            steps=steps,
            learning_rate=learning_rate,
            restarts=restarts,
            max_seconds=max_seconds,
            max_bond=max_bond,
            max_memory=max_memory,
            checkpoint=checkpoint,
            progress=progress,
            method=method,
            executor=scheduler,
        )
    more, lines = {"seconds": time.perf_counter() - began} | reading, list[str]()
    if shots is None and (qaoa is not None or shot_bond):
        shots = _SHOTS
    if shots and trained.stop != "interrupted":
        if save is not None:
            trained.save(save)  # in case the sampling is interrupted
        best, lines = _best_shot(trained, shots, shot_bond, seed)
        more |= best
    report_trained(trained, save, plot, as_json, more, lines)
