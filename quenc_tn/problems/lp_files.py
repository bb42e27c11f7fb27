"""Reads LP and MPS model files with HiGHS."""

import hashlib
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.problems.constrained_models import Model, Rows
from quenc_tn.problems.converting import Variable, model_of
from quenc_tn.problems.mps_sections import plain_mps, restored_names

_LP_START = re.compile(r"\A(?:\s*+\\.*+\n)*+\s*+(?:max|min)(?:imi[sz]e|imum)?[\s:]", re.IGNORECASE)
_LP_SECTION = re.compile(r"(?im)^[ \t]*(?:subject to|s\.?t\.?|bounds?|bin(?:ary|aries)?|gen(?:erals?)?|end)[ \t]*$")
_MPS_ROWS, _MPS_COLUMNS = (re.compile(rf"(?m)^{name}[ \t]*+(?:[*$].*)?$") for name in ("ROWS", "COLUMNS"))
_LP_COMMENT, _MPS_COMMENT = re.compile(r"\\.*"), re.compile(r"(?m)^\*.*|(?<!\S)[*$](?!\S).*")
_INDEX = re.compile(r"(?<=[^\s:+*^<>=\[-])(?:\[(?:[^\[\]*^\\\n]|\[[^\[\]*^\\\n]*+\])*+\]|\([^()*^\\\n]*+\))")
"""The brackets of a name such as x[1,2] or y(-1). Those of quadratic terms have a * or a ^ inside."""

_UNHALVED = re.compile(r"\](?!\s*+/)")
_KINDS = {
    "kContinuous": "continuous",
    "kInteger": "integer",
    "kSemiContinuous": "semi-continuous",
    "kSemiInteger": "semi-integer",
}
_UNNAMED = "HiGHS_R"
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2264": "<=", "\u2265": ">=", "\u00a0": " "})


def model_format(text: str, suffix: str) -> str | None:
    """Return "LP", "MPS" or None. They are recognised by their section headings, which no edge list has."""
    if _MPS_ROWS.search(text) and (suffix in (".mps", ".qps") or _MPS_COLUMNS.search(text)):
        return "MPS"
    return "LP" if (suffix == ".lp" or _LP_START.match(text)) and _LP_SECTION.search(text) else None


def read_model(text: str, format: str, source: str) -> Model:
    text = text.translate(_TYPOGRAPHY)
    bare = (_MPS_COMMENT if format == "MPS" else _LP_COMMENT).sub("", text)
    if format == "MPS":
        _check_text(bare, format)
        text, maximises = plain_mps(text, source)
        return _model_of(_highs_model(text, format, restored_names), restored_names, maximises=maximises)
    bare, restored = _without_indices(bare)
    _check_text(bare, format)
    model = _highs_model(bare, format, restored)
    if found := _UNHALVED.search(bare):
        raise InputError(
            f"line {_line_of(found)} has quadratic terms with no '/ 2' after them, which some solvers halve and some "
            "do not; write [ 8 x * y ] / 2 for 4 x y"
        )
    lp, binaries = model.lp_, set(_binaries(bare))
    lp.col_lower_ = np.maximum(lp.col_lower_, [0 if name in binaries else -np.inf for name in lp.col_names_])
    return _model_of(model, restored, maximises=lp.sense_.name == "kMaximize")


def _binaries(bare: str) -> list[str]:
    """The variables that are declared binary. HiGHS lets one be negative if its bounds say `free`."""
    names, is_binary = [], False
    for line in bare.split("\n"):
        if _LP_SECTION.fullmatch(line) or line.strip().lower() in ("integer", "integers"):
            is_binary = line.strip().lower().startswith("bin")
        elif is_binary:
            names += line.split()
    return names


def _without_indices(text: str) -> tuple[str, Callable[[str], str]]:
    """Number the indices in names, which HiGHS cannot read. Also return the function that puts them back."""
    mark, numbers = f"_{hashlib.sha256(text.encode()).hexdigest()[:12]}_", dict[str, int]()
    plain = _INDEX.sub(lambda index: f"{mark}{numbers.setdefault(index[0], len(numbers))}_", text)
    indices, numbered = list(numbers), re.compile(rf"{mark}(\d+)_")
    return plain, lambda name: numbered.sub(lambda found: indices[int(found[1])], name)


def _model_of(model: Any, restored: Callable[[str], str], *, maximises: bool) -> Model:
    lp, count = model.lp_, model.lp_.num_col_
    kinds = [_KINDS.get(kind.name, "of another kind") for kind in lp.integrality_] or ["continuous"] * count
    columns = zip(map(restored, lp.col_names_), kinds, lp.col_lower_, lp.col_upper_, strict=True)
    variables = [Variable(*each) for each in columns]
    matrix = sparse.diags_array(np.array(lp.col_cost_, float), shape=(count, count))
    if model.hessian_.dim_:
        lower_half = _columns(model.hessian_, (count, count))
        matrix = matrix + lower_half - sparse.diags_array(lower_half.diagonal() / 2)
    given = list(map(restored, lp.row_names_)) or [_UNNAMED] * lp.num_row_
    names = [f"row {number}" if name.startswith(_UNNAMED) else name for number, name in enumerate(given, 1)]
    rows = Rows(_columns(lp.a_matrix_, (lp.num_row_, count)), np.array(lp.row_lower_), np.array(lp.row_upper_), names)
    return model_of(variables, matrix, lp.offset_, rows, maximises=maximises)


def _check_text(bare: str, format: str) -> None:
    """Refuse text that HiGHS would silently read as a different model. `bare` has no comments."""
    if not re.search(r"(?im)^[ \t]*+ENDATA\b" if format == "MPS" else r"(?im)^[ \t]*+end[ \t]*+$", bare):
        raise InputError(f"it has no line '{'ENDATA' if format == 'MPS' else 'End'}', so it may be cut short")
    if found := re.search(r"(?<!\S)[-+]?\d+,\d+(?!\S)", bare):
        advice = "write it with a decimal point, and no groups"
        raise InputError(f"line {_line_of(found)} has the number {found[0]}; {advice}")
    if format == "LP" and not re.match(r"(?i)\s*(max|min)", bare):
        raise InputError("an LP file must begin with Minimize or Maximize, after any comments")


def _line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _highs_model(text: str, format: str, restored: Callable[[str], str]) -> Any:
    """Parse with HiGHS. It only warns when it skips what it cannot read, so any warning is made an error."""
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        path, log, highs = Path(folder, f"model.{format.lower()}"), Path(folder, "log"), highspy.Highs()
        path.write_text(text + "\n", "utf-8")
        for option, value in (("log_to_console", False), ("log_file", str(log)), ("small_matrix_value", 1e-12)):
            highs.setOptionValue(option, value)
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        lines = restored(log.read_text("utf-8", "replace")).replace(str(path), "the file").splitlines()
    complaints = [" ".join(line.partition(":")[2].split()) for line in lines if line.startswith(("WARNING", "ERROR"))]
    if complaints or status != highspy.HighsStatus.kOk:
        raise InputError(f"it is not a valid {format} file of a supported kind: {'; '.join(complaints[:2]):.300}")
    return highs.getModel()


def _columns(matrix: Any, shape: tuple[int, int]) -> Any:
    starts = np.array(matrix.start_, np.int64)
    starts = np.pad(starts, (0, shape[1] + 1 - len(starts)), "edge")
    return sparse.csc_array((np.array(matrix.value_, float), np.array(matrix.index_, np.int64), starts), shape)
