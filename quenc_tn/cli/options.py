"""Command-line arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

Source = Annotated[
    str,
    Argument(
        metavar="CIRCUIT",
        help="An OpenQASM, QPY or qsim file, or an ansatz such as sequential:300x5, device:FakeFezx2 or grid:10x12x1.",
    ),
]
Parameters = Annotated[
    str | None,
    Option(help="Angles, as a list such as 0.1,0.2 or a file of them. An ansatz gets random ones by default."),
]
Seed = Annotated[int, Option(help="The seed of random angles, shots and training.")]
MaxBond = Annotated[int | None, Option(help="The most Schmidt values kept at a cut or an edge. By default, no cap.")]
Cutoff = Annotated[float | None, Option(help="Drop Schmidt values below this share of the largest. [default: 1e-12]")]
Memory = Annotated[str | None, Option(help="The budget: a size (2GB) or a share of free memory. [default: 50%]")]
FloatPrecision = Annotated[str, Option(help="double or single.")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")]
Noise = Annotated[
    str | None, Option(help="A device whose noise to simulate, such as FakeFez. The circuit is transpiled if need be.")
]
Checkpoint = Annotated[str | None, Option(help="A file that keeps finished work. The same command resumes from it.")]
Save = Annotated[str | None, Option(help="Write the result to this .npz file.")]
Kind = Annotated[str | None, Option(help="maxcut, qubo or ising, where the file does not show it.")]
Columns = Annotated[str | None, Option(help="The two columns of nodes and any of weights, by name or number: A,B,W.")]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether the first row names the columns.")]
Layout = Annotated[str | None, Option(help="dense for a square matrix, or sparse for one entry a line.")]
Steps = Annotated[int | None, Option(help="The most training steps.")]
LearningRate = Annotated[float | None, Option(help="The first step size.")]
Restarts = Annotated[int | None, Option(help="Independent runs, of which the best is kept.")]
TrainingSeconds = Annotated[float | None, Option(help="Stop training after about this long.")]
OBSERVABLE = "Terms such as '0.5 Z0 Z1 - X2', a file of them, or tfi for the critical Ising chain."
Observable = Annotated[str, Argument(help=OBSERVABLE)]
Table = Annotated[str | None, Option(help="Write the result's rows to this .csv or .json file.")]
Plot = Annotated[str | None, Option(help="Draw the result in this .png, .svg or .pdf file.")]
Json = Annotated[bool, Option("--json", help="Print the whole result as JSON.")]


def group(name: str, gather: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of `gather`, and pass it their result as the argument `name`."""
    shared = inspect.signature(gather).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_group(**given: Any) -> None:
            gathered = gather(**{option: given[option] for option in shared})
            command(**{name: gathered}, **{option: given[option] for option in own if option != name})

        own = inspect.signature(command).parameters
        every = [each.replace(kind=each.KEYWORD_ONLY) for each in {**own, **shared}.values() if each.name != name]
        vars(with_group)["__signature__"] = inspect.Signature(every)
        with_group.__annotations__ = {each.name: each.annotation for each in every}
        return with_group

    return decorate
