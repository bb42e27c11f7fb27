"""Reads LP and MPS model files with HiGHS."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.problems.constrained_models import Model, Rows
from quenc_tn.problems.converting import Variable, model_of

_LP_START = re.compile(r"\A(?:\s*\\.*\n)*\s*(?:max|min)(?:imi[sz]e|imum)?[\s:]", re.IGNORECASE)
_LP_SECTION = re.compile(r"(?im)^[ \t]*(?:subject to|s\.?t\.?|bounds?|bin(?:ary|aries)?|gen(?:erals?)?|end)[ \t]*$")
_MPS_ROWS, _MPS_COLUMNS = (re.compile(rf"(?m)^{name}[ \t]*$") for name in ("ROWS", "COLUMNS"))
_MPS_SENSE = re.compile(r"(?im)^OBJSEN[SC]E?[ \t]*\n?[ \t]*(\w+).*\n")
_PULP_SENSE = re.compile(r"(?im)^\*[ \t]*SENSE[ \t]*:[ \t]*(\w+)")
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


def read_model(text: str, format: str) -> Model:
    text = text.translate(_TYPOGRAPHY)
    _check_text(text, format)
    model = _highs_model(_MPS_SENSE.sub("", text) if format == "MPS" else text, format)
    lp, count = model.lp_, model.lp_.num_col_
    kinds = [_KINDS.get(kind.name, "of another kind") for kind in lp.integrality_] or ["continuous"] * count
    variables = [Variable(*each) for each in zip(lp.col_names_, kinds, lp.col_lower_, lp.col_upper_, strict=True)]
    matrix = sparse.diags_array(np.array(lp.col_cost_, float), shape=(count, count))
    if model.hessian_.dim_:
        lower_half = _columns(model.hessian_, (count, count))
        matrix = matrix + lower_half - sparse.diags_array(lower_half.diagonal() / 2)
    given = list(lp.row_names_) or [_UNNAMED] * lp.num_row_
    names = [f"row {number}" if name.startswith(_UNNAMED) else name for number, name in enumerate(given, 1)]
    rows = Rows(_columns(lp.a_matrix_, (lp.num_row_, count)), np.array(lp.row_lower_), np.array(lp.row_upper_), names)
    maximises = _mps_maximises(text) if format == "MPS" else lp.sense_.name == "kMaximize"
    return model_of(variables, matrix, lp.offset_, rows, maximises=maximises)


def _mps_maximises(text: str) -> bool:
    """Read the objective's sense here, since HiGHS misses some spellings of it, and PuLP's comment form."""
    found = _MPS_SENSE.search(text) or _PULP_SENSE.search(text)
    sense = found[1].upper()[:3] if found else "MIN"
    if sense not in ("MIN", "MAX"):
        raise InputError("its OBJSENSE must be MIN or MAX")
    return sense == "MAX"


def _check_text(text: str, format: str) -> None:
    """Refuse text that HiGHS would silently read as a different model."""
    if not re.search(r"(?im)^\s*ENDATA\b" if format == "MPS" else r"(?im)^\s*end\s*(\\.*)?$", text):
        raise InputError(f"it has no line '{'ENDATA' if format == 'MPS' else 'End'}', so it may be cut short")
    is_comment = r"(?m)^\*.*" if format == "MPS" else r"\\\*[\s\S]*?\*\\|\\.*"
    bare = re.sub(is_comment, lambda comment: "\n" * comment[0].count("\n"), text)
    if found := re.search(r"(?<!\S)[-+]?\d+,\d+(?!\S)", bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} has the number {found[0]}; write it with a decimal point, and no groups")
    if format == "LP" and not re.match(r"(?i)\s*(max|min)", bare):
        raise InputError("an LP file must begin with Minimize or Maximize, after any comments")


def _highs_model(text: str, format: str) -> Any:
    """Parse with HiGHS. It only warns when it skips what it cannot read, so any warning is made an error."""
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        path, log, highs = Path(folder, f"model.{format.lower()}"), Path(folder, "log"), highspy.Highs()
        path.write_text(text + "\n", "utf-8")
        for option, value in (("log_to_console", False), ("log_file", str(log)), ("small_matrix_value", 1e-12)):
            highs.setOptionValue(option, value)
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        lines = log.read_text("utf-8", "replace").replace(str(path), "the file").splitlines()
    complaints = [" ".join(line.partition(":")[2].split()) for line in lines if line.startswith(("WARNING", "ERROR"))]
    if complaints or status != highspy.HighsStatus.kOk:
        raise InputError(f"it is not a valid {format} file of a supported kind: {'; '.join(complaints[:2]):.300}")
    return highs.getModel()


def _columns(matrix: Any, shape: tuple[int, int]) -> Any:
    starts = np.array(matrix.start_, np.int64)
    starts = np.pad(starts, (0, shape[1] + 1 - len(starts)), "edge")
    return sparse.csc_array((np.array(matrix.value_, float), np.array(matrix.index_, np.int64), starts), shape)
