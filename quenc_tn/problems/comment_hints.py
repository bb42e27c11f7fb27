"""Reads a problem's offset and kind from the comments and titles in its file."""

import math
import re
from typing import NamedTuple

from quenc_tn.errors import FileError
from quenc_tn.problems.text_rows import is_number
from quenc_tn.support.comment_warnings import warn_if_meaningful, warn_unused

_OFFSET = re.compile(
    r"\s*(?:(?:objective|energy)[ _]?)?(?:offset|constant)[\s:=,;]+([-+]?(?:\d++\.?\d*+|\.\d+)(?:e[-+]?\d+)?)[\s,;]*",
    re.IGNORECASE,
)
_VARTYPE = re.compile(r"\s*vartype\s*[:=]\s*(binary|spin)[\s,;]*", re.IGNORECASE)
_ROW = re.compile(r"[^\s,;]+(?:[\s,;]+[^\s,;]+){1,2}")


class CommentHints(NamedTuple):
    offset: float = 0.0
    kind: str | None = None


def read_hints(lines: list[tuple[int, str]], source: str) -> CommentHints:
    """Use an offset and dimod's `vartype`. Warn of any other comment that may change the problem's meaning."""
    found: dict[str, float | str] = {}
    for number, text in lines:
        where = f"{source}, line {number}"
        if (offset := _OFFSET.fullmatch(text)) and math.isfinite(float(offset[1])):
            name, value = "offset", offset[1]
        elif vartype := _VARTYPE.fullmatch(text):
            name, value = "kind", "qubo" if vartype[1].lower() == "binary" else "ising"
        else:
            if _ROW.fullmatch(text) and (is_number(re.split(r"[\s,;]", text)[-1]) or "#" in text):
                warn_unused(text, where)  # it may be an edge whose first node starts with a comment sign
            else:
                warn_if_meaningful(text, where)
            continue
        if name in found:
            raise FileError(f"{where}: the {name} is given twice")
        found[name] = value
    return CommentHints(float(found.get("offset", 0)), str(found["kind"]) if "kind" in found else None)
