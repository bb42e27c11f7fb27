"""`load`: opens any file that a `save` method wrote."""

from typing import Any

from quenc_tn.errors import FileError
from quenc_tn.support.archive import read_archive, reporting_damage
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.types import Memory, PathLike


def load(path: PathLike, *, max_memory: Memory = None) -> Any:
    """Read a saved `State`, `PEPS`, `Solution` or `Pretrained`. `max_memory` is the budget for later queries."""
    budget, archive = memory_budget(max_memory), read_archive(path)
    with reporting_damage(path):
        if archive.kind == "state":
            from quenc_tn.engines.mps.conversion import load_tensors
            from quenc_tn.engines.mps.state import State

            return State(load_tensors(archive), budget)
        if archive.kind == "peps":
            from quenc_tn.engines.peps.conversion import load_peps
            from quenc_tn.engines.peps.state import PEPS

            return PEPS(load_peps(archive), budget)
        if archive.kind == "solution":
            from quenc_tn.quenc.solution import load_solution

            return load_solution(archive)
        if archive.kind == "pretrained":
            from quenc_tn.pretraining.pretrained import load_pretrained

            return load_pretrained(archive, path)
    raise FileError(f"{path} holds a {archive.kind}, which load does not open")
