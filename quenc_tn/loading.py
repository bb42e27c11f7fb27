"""Opens any file that a `save` method wrote."""

from typing import Any

from quenc_tn.errors import FileError
from quenc_tn.support.archive import read_archive, reporting_damage
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.types import Memory, PathLike


def load(path: PathLike, *, max_memory: Memory = None) -> Any:
    """Read a result that a `save` method wrote.

    Args:
        path: the `.npz` file.
        max_memory: the memory budget for later queries of a `State` or a `PEPS`, as a size such as "2GB" or a share of
            free memory such as "25%". By default, half of the free memory.

    Returns:
        The saved `State`, `PEPS`, `Solution` or `Pretrained`.

    Raises:
        FileError: if the file is missing or damaged, is a checkpoint, or needs a newer quenc-tn or Qiskit.
        BudgetError: if the file's arrays do not fit in free memory.
        InputError: if `path` is not a path, or `max_memory` is invalid.

    Example:
        >>> qt.simulate(qt.sequential_ansatz(3, 1), [0.1, 0.2, 0.3]).save("state.npz")
        >>> qt.load("state.npz").num_qubits
        3
    """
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
