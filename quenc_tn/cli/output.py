"""Printing results and progress."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from quenc_tn.errors import warn_if_truncated
from quenc_tn.support.json_values import json_ready

_SHOWN = 8
_WIDTH = 64


def report(result: Mapping[str, Any], as_json: bool, lines: Sequence[str] = ()) -> None:
    """Print all of `result` as JSON, or else its scalar values followed by `lines`."""
    if as_json:
        print(json.dumps(json_ready(result), allow_nan=False))
        return
    singles = {key: value for key, value in result.items() if isinstance(value, str | int | float)}
    width = max(map(len, singles), default=0)
    for key, value in singles.items():
        shown = f"{value:.3g}" if key == "seconds" else f"{value:.12g}" if isinstance(value, float) else value
        print(f"{key.replace('_', ' '):<{width}}  {shown}")
    for line in lines:
        print(line)


def truncation_report(result: Any) -> dict[str, Any]:
    warn_if_truncated(result.fidelity_estimate, stacklevel=2)
    return {name: getattr(result, name) for name in ("largest_bond", "fidelity_estimate", "discarded_weight")}


def shortened(text: str) -> str:
    return text if len(text) <= _WIDTH else f"{text[: _WIDTH // 2 - 2]}...{text[1 - _WIDTH // 2 :]}"


def count_lines(counts: Mapping[str, int]) -> list[str]:
    common = sorted(counts.items(), key=lambda item: -item[1])[:_SHOWN]
    lines = [f"{shortened(key)}  {count}" for key, count in common]
    if len(counts) > _SHOWN or len(common[0][0]) > _WIDTH:
        lines.append(f"({len(counts):,} distinct outcomes; --json prints them in full)")
    return ["", *lines]


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None] | None]:
    """Give a callback that draws a progress bar on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task, began = bar.add_task(label, total=None, visible=False), time.monotonic()

        def update(done: int, total: int) -> None:
            bar.update(task, description=label, completed=done, total=total, visible=time.monotonic() > began + 0.5)

        yield update


def loop_note(num_qubits: int, edges: Sequence[tuple[int, int]]) -> list[str]:
    from quenc_tn.engines.peps.graph import Graph

    note = "The graph has loops, so an edge's values are not those of a cut. ranks --region gives a true entropy."
    return ["", note] if Graph(num_qubits, tuple(edges)).has_loops else []
