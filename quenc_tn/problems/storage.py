"""Converts a problem to and from the header and arrays of a saved file."""

from typing import Any

import numpy as np
from scipy import sparse

from quenc_tn.problems.constrained_models import Model, Penalties, Rows
from quenc_tn.problems.quadratic import Ising, MaxCut, Problem, Qubo
from quenc_tn.support.types import Array

_PARTS, _SLACK = ("data", "indices", "indptr"), ("targets", "slack_rows", "slack_weights")


def plain_name(name: Any) -> Any:
    """A variable's name for JSON. Numbers, text and tuples of them are kept, and anything else becomes text."""
    if isinstance(name, tuple):
        return [plain_name(part) for part in name]
    name = name.item() if isinstance(name, np.generic) else name
    return name if isinstance(name, str | int | float) else str(name)


def _restored(name: Any) -> Any:
    return tuple(map(_restored, name)) if isinstance(name, list) else name


def format_version(problem: Problem | None) -> int:
    return 3 if isinstance(problem, Model) else 1


def problem_contents(problem: Problem) -> tuple[dict[str, Any], dict[str, Array]]:
    if isinstance(problem, Model):
        return _model_contents(problem)
    matrix, names = problem._matrix, problem.names
    arrays = _parts("matrix", matrix)
    header = {"kind": problem.kind, "offset": problem.offset}
    header |= (
        {"range": [names.start, names.stop, names.step]}
        if isinstance(names, range)
        else {"names": [*map(plain_name, names)]}
    )
    return header, arrays | ({"fields": problem.h} if isinstance(problem, Ising) else {})


def load_problem(header: dict[str, Any], arrays: dict[str, Array]) -> Problem:
    names = range(*header["range"]) if "range" in header else [*map(_restored, header["names"])]
    matrix = _matrix("matrix", arrays, (len(names),) * 2)
    if header["kind"] == "model":
        return _load_model(Qubo(matrix, header["offset"], names), header, arrays)
    if header["kind"] == "ising":
        return Ising(arrays["fields"], matrix, header["offset"], names)
    return (MaxCut if header["kind"] == "maxcut" else Qubo)(matrix, header["offset"], names)


def _parts(name: str, matrix: Any) -> dict[str, Array]:
    return {f"{name}_{part}": getattr(matrix, part) for part in _PARTS}


def _matrix(name: str, arrays: dict[str, Array], shape: tuple[int, ...]) -> Any:
    matrix = sparse.csr_array(tuple(arrays[f"{name}_{part}"] for part in _PARTS), shape)
    matrix.check_format()
    return matrix


def _model_contents(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """The penalties are saved too, since the saved bits depend on the layout of their slack variables."""
    (header, arrays), rows, penalties = problem_contents(model.objective), model._rows, model._penalties
    header |= {"kind": "model", "maximises": model.maximises, "penalty": model.penalty}
    header |= {"rows": [*map(plain_name, rows.names)], "constant": penalties.squares.offset, "least": penalties.least}
    arrays |= _parts("rows", rows.matrix) | _parts("squares", penalties.squares.matrix)
    arrays |= _parts("whole_rows", penalties.whole_rows) | {"lower": rows.lower, "upper": rows.upper}
    return header, arrays | {name: getattr(penalties, name) for name in _SLACK}


def _load_model(objective: Qubo, header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    shape, count = (len(header["rows"]), objective.num_variables), objective.num_variables + len(arrays["slack_rows"])
    rows = Rows(_matrix("rows", arrays, shape), arrays["lower"], arrays["upper"], [*map(_restored, header["rows"])])
    squares = Qubo(_matrix("squares", arrays, (count, count)), header["constant"])
    penalties = Penalties(
        squares, header["least"], _matrix("whole_rows", arrays, shape), *map(arrays.__getitem__, _SLACK)
    )
    return Model(objective, rows, maximises=header["maximises"], penalties=penalties).with_penalty(header["penalty"])
