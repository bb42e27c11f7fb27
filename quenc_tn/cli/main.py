"""The entry point of `quenc-tn`. Commands import the simulator only when they run, so that `--help` is quick."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from quenc_tn import __version__
from quenc_tn.cli import analysis, compiling, correlating, hardware, preparing, simulation, solving, training, values
from quenc_tn.errors import QuencError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(simulation.simulate)
app.command()(values.amplitude)
app.command(context_settings={"ignore_unknown_options": True})(values.expect)  # an observable may start with -
app.command(context_settings={"ignore_unknown_options": True})(values.estimate)
app.command()(values.plan)
app.command()(analysis.ranks)
app.command(context_settings={"ignore_unknown_options": True})(analysis.converge)
app.command()(correlating.correlate)
app.command()(solving.solve)
app.command(context_settings={"ignore_unknown_options": True})(training.pretrain)
app.command(context_settings={"ignore_unknown_options": True})(preparing.prepare)
app.command()(hardware.export)
app.command()(hardware.finetune)
app.command()(compiling.compile)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Simulate wide, shallow quantum circuits with tensor networks."""
    if version or context.invoked_subcommand is None:
        print(f"quenc-tn {__version__}" if version else context.get_help())
        raise typer.Exit


def entry_point() -> int:
    """Run `main` with less garbage collection, which Qiskit's and numba's many objects make slow at start and exit."""
    gc.set_threshold(500_000)  # the imports alone make 300,000 objects
    code = main()
    gc.freeze()
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. An expected failure prints one line and returns 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return app(arguments, prog_name="quenc-tn", standalone_mode=False) or 0
    except QuencError as error:
        _print_diagnostic(f"error: {error}")
    except typer.TyperException as error:
        _print_diagnostic(f"error: {getattr(error, 'format_message', error.__str__)()}")
    except MemoryError:
        _print_diagnostic("error: out of memory; lower --max-memory, or set --max-bond")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 2


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _print_diagnostic(f"warning: {message}")


def _print_diagnostic(message: str) -> None:
    line = " ".join(message.split())
    print("quenc-tn:", "".join(c if c.isprintable() else "?" for c in line), file=sys.stderr)
