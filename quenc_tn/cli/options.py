"""Arguments that several commands share."""

from typing import Annotated

from typer import Argument, Option

Source = Annotated[
    str,
    Argument(
        metavar="CIRCUIT",
        help="An OpenQASM 2, OpenQASM 3 or QPY file, or an ansatz as NAME:QUBITSxLAYERS, such as sequential:300x5.",
    ),
]
Parameters = Annotated[
    str | None,
    Option(help="Angles, as a list such as 0.1,0.2 or a file of them. An ansatz gets random ones by default."),
]
Seed = Annotated[int, Option(help="The seed of everything random.")]
MaxBond = Annotated[int | None, Option(help="The most Schmidt values kept at a cut. By default, no cap.")]
Cutoff = Annotated[float | None, Option(help="Drop Schmidt values below this share of the largest. [default: 1e-12]")]
Memory = Annotated[str | None, Option(help="The budget: a size (2GB) or a share of free memory. [default: 50%]")]
FloatPrecision = Annotated[str, Option(help="double or single.")]
Json = Annotated[bool, Option("--json", help="Print the whole result as JSON.")]
