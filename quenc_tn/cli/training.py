"""The commands `pretrain`, `export` and `finetune`."""

import sys
import time
from typing import Annotated, Any

from typer import Argument, Exit, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.exports import check_outputs, write_plot
from quenc_tn.cli.output import progress_bar, report
from quenc_tn.cli.solving import problem_from, report_solution
from quenc_tn.errors import InputError

Trained = Annotated[str, Argument(metavar="TRAINED", help="A file from pretrain --save or solve --save.")]


def _finish(trained: Any, save: str | None, plot: str | None, as_json: bool, more: dict[str, Any]) -> None:
    if save is not None:
        trained.save(save)
    write_plot(plot, trained)
    if isinstance(trained, qt.Solution):
        report_solution(trained, as_json, more)
    else:
        is_fit = trained.observable is None
        result = {"objective": "fidelity" if is_fit else "energy", "value": trained.value}
        result |= {"target_fidelity": trained.target_fidelity} if is_fit else {}
        result |= {"qubits": trained.ansatz.num_qubits, "angles": len(trained.parameters), "stop": trained.stop}
        report(result | more | {"parameters": trained.parameters, "history": trained.history}, as_json)
    if trained.stop == "interrupted":
        raise Exit(130)


def pretrain(
    source: Annotated[str, Argument(metavar="ANSATZ", help="A circuit file, NAME:QUBITSxLAYERS, or a saved .npz.")],
    observable: Annotated[str | None, Argument(help="The energy to minimise: terms, a file of them, or tfi.")] = None,
    target: Annotated[str | None, Option(help="Fit this circuit file, or saved .npz state, instead.")] = None,
    problem: Annotated[str | None, Option(help="Minimise this problem, with a qubit a variable, instead.")] = None,
    kind: options.Kind = None,
    grow: Annotated[int | None, Option(help="Add this many identity layers to a saved result first.")] = None,
    start: Annotated[str | None, Option(help="Angles to start from, as a list or a file.")] = None,
    optimizer: Annotated[str, Option(help="lbfgs or adam.")] = "lbfgs",
    steps: Annotated[int, Option(help="The most steps of each restart.")] = 1000,
    learning_rate: options.LearningRate = None,
    restarts: Annotated[int, Option(help="Independent runs, of which the best is kept.")] = 1,
    max_seconds: options.TrainingSeconds = None,
    max_bond: Annotated[int | None, Option(help="Truncate the target circuit to this bond.")] = None,
    max_memory: options.Memory = None,
    seed: options.Seed = 0,
    checkpoint: options.Checkpoint = None,
    save: options.Save = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    header: options.Header = None,
    layout: options.Layout = None,
) -> None:
    """Train a shallow circuit for an energy, or to match a target."""
    from quenc_tn.cli.inputs import angles_from, circuit_from, observable_from

    def opened(name: str) -> Any:
        return qt.load(name) if name.lower().endswith(".npz") else circuit_from(name)

    check_outputs(save=save, plot=plot)
    ansatz = opened(source)
    is_saved = isinstance(ansatz, qt.Pretrained)
    if grow is not None and not is_saved:
        raise InputError("--grow needs a result that pretrain saved")
    has_file_options = {kind, columns, header, layout} != {None}
    if sum(each is not None for each in (observable, target, problem)) != 1 or (has_file_options and problem is None):
        raise InputError("give one objective: an observable, --target, or --problem with its --kind")
    reading: dict[str, str] = {}
    if observable is not None:
        objective = observable_from(observable, getattr(ansatz, "ansatz", ansatz).num_qubits)
    elif problem is not None:
        objective, reading = problem_from(problem, seed, kind, columns, header, layout)
    else:
        objective = opened(str(target))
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
        )
    _finish(trained, save, plot, as_json, {"seconds": time.perf_counter() - began} | reading)


def export(
    source: Trained,
    output: Annotated[str | None, Option("--output", "-o", help="A .qasm, .qasm3 or .qpy file to write.")] = None,
    backend: Annotated[str | None, Option(help="Transpile for this device, such as FakeKingston.")] = None,
    file_format: Annotated[str | None, Option("--format", help="qasm2, qasm3 or qpy; by default by suffix.")] = None,
    unbound: Annotated[bool, Option("--unbound", help="Keep parameters free, with their angles beside.")] = False,
    measure: Annotated[bool, Option("--measure", help="Measure every qubit at the end.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a trained circuit, in a device's own gates and qubits if you name one."""
    circuit = qt.export(qt.load(source), backend, bound=not unbound, measure=measure, path=output, format=file_format)
    report(circuit.metadata, as_json, [f"wrote {output} and {output}.json"] if output else [])


def finetune(
    source: Trained,
    backend: Annotated[str | None, Option(help="A fake device, or a real one as ibm_NAME. Fake by default.")] = None,
    observable: Annotated[str | None, Option(help="The energy to minimise, if not the pre-trained one.")] = None,
    steps: Annotated[int, Option(help="Training steps.")] = 10,
    shots: Annotated[int, Option(help="For each parameter set and measurement basis.")] = 4096,
    max_shots: Annotated[int | None, Option(help="Never spend more shots than this in all.")] = None,
    gradient: Annotated[str, Option(help="shift, spsa, or auto for SPSA above 40 angles.")] = "auto",
    learning_rate: options.LearningRate = None,
    yes: Annotated[bool, Option("--yes", help="Use a real device without asking.")] = False,
    seed: options.Seed = 0,
    checkpoint: options.Checkpoint = None,
    save: options.Save = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Go on training on a device."""
    from quenc_tn.cli.inputs import observable_from
    from quenc_tn.hardware.exporting import check_trained

    def announce(cost: str) -> bool:
        print(cost, file=sys.stderr)
        return True

    check_outputs(save=save, plot=plot)
    check_trained(trained := qt.load(source))
    operator = None if observable is None else observable_from(observable, trained.ansatz.num_qubits)
    with progress_bar("training") as progress:
        found = qt.finetune(
            trained,
            backend,
            observable=operator,
            steps=steps,
            shots=shots,
            max_shots=max_shots,
            gradient=gradient,
            learning_rate=learning_rate,
            seed=seed,
            checkpoint=checkpoint,
            confirm=announce if yes else None,
            progress=progress,
        )
    _finish(
        found.trained, save, plot, as_json, {name: value for name, value in vars(found).items() if name != "trained"}
    )
