"""The commands `export` and `finetune`, which take a trained circuit to a device."""

import sys
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar, report
from quenc_tn.cli.output_files import check_outputs
from quenc_tn.cli.training import report_trained
from quenc_tn.errors import InputError

Trained = Annotated[str, Argument(metavar="TRAINED", help="A file from pretrain --save or solve --save.")]
Block = Annotated[int | None, Option(help="Take this block of a solution, counted from 0.")]


def export(
    source: Trained,
    output: Annotated[str | None, Option("--output", "-o", help="A .qasm, .qasm3 or .qpy file to write.")] = None,
    backend: Annotated[str | None, Option(help="Transpile for this device, such as FakeKingston.")] = None,
    file_format: Annotated[str | None, Option("--format", help="qasm2, qasm3 or qpy; by default by suffix.")] = None,
    unbound: Annotated[bool, Option("--unbound", help="Keep parameters free; angles go in the .json.")] = False,
    measure: Annotated[bool, Option("--measure", help="Measure every qubit at the end.")] = False,
    as_json: options.Json = False,
    predict: Annotated[bool, Option("--predict", help="Give the value with the device's noise too.")] = False,
    block: Block = None,
) -> None:
    """Write a trained circuit, in a device's own gates and qubits if you name one."""
    circuit = qt.export(
        _selected_block(qt.load(source), block),
        backend,
        bound=not unbound,
        measure=measure,
        path=output,
        format=file_format,
        predict=predict,
    )
    report(circuit.metadata, as_json, [f"wrote {output} and {output}.json"] if output else [])


def _selected_block(trained: Any, block: int | None) -> Any:
    blocks = getattr(trained, "blocks", ())
    if block is not None and not 0 <= block < len(blocks):
        raise InputError(f"--block {block} is out of range, since the file has {len(blocks):,} blocks")
    return trained if block is None else blocks[block]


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
    block: Block = None,
) -> None:
    """Continue training a saved result on a real or fake device."""
    from quenc_tn.cli.inputs import observable_for
    from quenc_tn.hardware.exporting import check_trained

    def announce(cost: str) -> bool:
        print(cost, file=sys.stderr)
        return True

    check_outputs(save=save, plot=plot)
    check_trained(trained := _selected_block(qt.load(source), block))
    operator = None if observable is None else observable_for(observable, trained.ansatz)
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
    report_trained(
        found.trained, save, plot, as_json, {name: value for name, value in vars(found).items() if name != "trained"}
    )
