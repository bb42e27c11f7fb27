"""A problem inside a saved file."""

from typing import Any

import numpy as np
from scipy import sparse

from quenc_tn.problems.kinds import Ising, MaxCut, Problem, Qubo
from quenc_tn.support.types import Array


def plain_name(name: Any) -> Any:
    """Numbers, text and tuples of them are kept. Any other name becomes its text."""
    if isinstance(name, tuple):
        return [plain_name(part) for part in name]
    name = name.item() if isinstance(name, np.generic) else name
    return name if isinstance(name, str | int | float) else str(name)


def _restored(name: Any) -> Any:
    return tuple(map(_restored, name)) if isinstance(name, list) else name


def problem_contents(problem: Problem) -> tuple[dict[str, Any], dict[str, Array]]:
    matrix, names = problem._matrix, problem.names
    arrays = {"matrix_data": matrix.data, "matrix_indices": matrix.indices, "matrix_indptr": matrix.indptr}
    header = {"kind": problem.kind, "offset": problem.offset}
    header |= (
        {"range": [names.start, names.stop, names.step]}
        if isinstance(names, range)
        else {"names": [*map(plain_name, names)]}
    )
    return header, arrays | ({"fields": problem.h} if isinstance(problem, Ising) else {})


def load_problem(header: dict[str, Any], arrays: dict[str, Array]) -> Problem:
    names = range(*header["range"]) if "range" in header else [*map(_restored, header["names"])]
    matrix = sparse.csr_array(
        tuple(arrays[f"matrix_{part}"] for part in ("data", "indices", "indptr")), (len(names),) * 2
    )
    matrix.check_format()
    if header["kind"] == "ising":
        return Ising(arrays["fields"], matrix, header["offset"], names)
    return (MaxCut if header["kind"] == "maxcut" else Qubo)(matrix, header["offset"], names)
