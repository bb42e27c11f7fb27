"""Checking a command's output paths before the work starts, and writing its plot."""

from pathlib import Path
from typing import Any

import quenc_tn as qt
from quenc_tn.errors import InputError


def check_outputs(*, save: str | None = None, plot: str | None = None, tables: tuple[str | None, ...] = ()) -> None:
    from quenc_tn.support.files import check_writable
    from quenc_tn.support.tables import table_format

    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"a plot is written as .png, .svg or .pdf, not as {plot}")
    for table in tables:
        if table is not None:
            table_format(table)
    paths = [path for path in (save, plot, *tables) if path is not None]
    for path in paths:
        check_writable(path)
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("two outputs have the same path")


def write_plot(path: str | None, result: Any, kind: str | None = None) -> None:
    from quenc_tn.support.files import atomic_write

    if path is not None:
        figure = qt.plot(result, kind)
        with atomic_write(path) as file:
            figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=150)
