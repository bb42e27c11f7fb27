"""Tables of results, written as CSV or JSON and shown as HTML in notebooks."""

import csv
import html
import io
import json
from typing import Any

from quenc_tn.errors import InputError
from quenc_tn.support.files import as_path, write_text
from quenc_tn.support.json_values import json_ready
from quenc_tn.support.types import PathLike

_SHOWN = 20


def table_format(path: PathLike) -> str:
    if (suffix := as_path(path).suffix.lower()) not in (".csv", ".json"):
        raise InputError(f"a table is written as .csv or .json, not as {path}")
    return suffix


class Table(list[dict[str, Any]]):
    """A list of rows, each a dictionary with the same keys.

    `pandas.DataFrame` takes it as it is, and a notebook shows its first 20 rows.

    Example:
        >>> from pathlib import Path
        >>> table = qt.Table([{"layer": 1, "rank": 2}, {"layer": 2, "rank": 4}])
        >>> table.save("ranks.csv")
        >>> Path("ranks.csv").read_text().splitlines()
        ['layer,rank', '1,2', '2,4']
    """

    def save(self, path: PathLike) -> None:
        """Write the table as CSV or JSON.

        NaN and infinity become an empty cell or null. In a CSV, text that a spreadsheet would run as a formula gets a
        leading apostrophe.

        Args:
            path: the file, whose suffix `.csv` or `.json` selects the format.

        Raises:
            InputError: if `path` has another suffix.
            FileError: if the file cannot be written.
        """
        if table_format(path) == ".json":
            return write_text(path, json.dumps(json_ready(self)) + "\n")
        rows = [[*self[0]], *(row.values() for row in json_ready(self))] if self else []
        csv.writer(text := io.StringIO()).writerows([_escape_formula(cell) for cell in row] for row in rows)
        write_text(path, text.getvalue())

    def _repr_html_(self) -> str:
        def line(cells: Any, tag: str) -> str:
            texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
            return f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in texts)}</tr>"

        body = "".join(line(row.values(), "td") for row in self[:_SHOWN])
        return f"<table>{line(self[0] if self else [], 'th')}{body}</table><p>{len(self):,} rows</p>"


def _escape_formula(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and (cell.lstrip()[:1] in [*"=+-@"] or cell[:1] in [*"\t\r"])
    return f"'{cell}" if is_formula else cell
