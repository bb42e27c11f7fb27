"""Caches plans on disk, one JSON file each. If a file is missing, damaged or unwritable, the search just runs again."""

import contextlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from quenc_tn.contraction.network import Shape
from quenc_tn.contraction.plan import Plan, is_complete

VERSION = 1


def to_record(plan: Plan) -> dict[str, Any]:
    return {"version": VERSION, "shape": plan.shape.key, "pairs": plan.pairs, "sliced": plan.sliced}


def from_record(record: Any, shape: Shape) -> Plan | None:
    """The plan, if the record holds a valid one for this shape."""
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        pairs, sliced = tuple((int(a), int(b)) for a, b in record["pairs"]), tuple(map(int, record["sliced"]))
        inner = {index for legs in shape.inputs for index in legs} - set(shape.output)
        fits = (record["version"], record["shape"]) == (VERSION, shape.key) and is_complete(pairs, len(shape.inputs))
        if fits and len(inner.intersection(sliced)) == len(sliced):
            return Plan(shape, pairs, sliced)
    return None


def read_plan(path: Path, shape: Shape) -> Plan | None:
    try:
        return from_record(json.loads(path.read_bytes()), shape)
    except (OSError, ValueError, RecursionError):
        return None


def write_plan(path: Path, plan: Plan) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            (scratch := Path(folder) / path.name).write_text(json.dumps(to_record(plan)))
            os.replace(scratch, path)
