"""Building the kernels ahead. Run as a module, it builds the families that it is given, by using each kernel once."""

import functools
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from quenc_tn.errors import FileError, QuencError
from quenc_tn.support import kernel_cache
from quenc_tn.support.kernel_files import damaged_files
from quenc_tn.support.threads import core_count
from quenc_tn.support.types import Progress


def build_all(progress: Progress = None) -> tuple[Path, list[str]]:
    """On all cores. Gives the folder, and the families that were missing: all of them, if a file was damaged."""
    folder = kernel_cache.kernel_folder()
    if folder and (damaged := damaged_files(folder)):
        for file in [*[kernel_cache.stamp(folder, family) for family in kernel_cache.FAMILIES], *damaged]:
            file.unlink(missing_ok=True)
    missing = [family for family in kernel_cache.FAMILIES if not kernel_cache.is_built(family)]
    if not missing:
        return next(each for each in kernel_cache.readable_folders() if any(each.glob("*.nbi"))), missing
    if folder is None:
        raise FileError("no folder for the kernels can be written; set NUMBA_CACHE_DIR to one that can")
    started: list[subprocess.Popen[bytes]] = []

    def build(family: str) -> None:
        builder = kernel_cache.start_builder(folder, [family], in_background=False)
        started.append(builder)
        if builder.wait():
            raise QuencError(f"the {family} kernels did not compile; {kernel_cache.log_file(folder, family)} says why")

    pool = ThreadPoolExecutor(core_count())
    try:
        for done, future in enumerate(as_completed([pool.submit(build, family) for family in missing]), 1):
            future.result()
            if progress:
                progress(done, len(missing))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for builder in started:
            builder.terminate()
    return folder, missing


def _build(families: list[str]) -> None:
    """Only the family in hand runs as machine code."""
    folder = kernel_cache.kernel_folder()
    assert folder is not None
    kernel_cache.remove_outdated(folder)
    for family in families:
        with kernel_cache.claim(folder, family), warnings.catch_warnings(action="ignore"):
            if not kernel_cache.is_built(family):
                kernel_cache.WATCH.ready = {family}
                _USES.get(family, functools.partial(_use_chains, family))()
                kernel_cache.stamp(folder, family).touch()


def _use_chains(element: str) -> None:
    import numpy as np
    from qiskit import QuantumCircuit

    from quenc_tn.engines.mps.evolution import new_status
    from quenc_tn.engines.mps.kernels.layer_updates import updated_pair
    from quenc_tn.engines.settings import make_settings
    from quenc_tn.simulation.shots import run
    from quenc_tn.simulation.states import simulate

    precision = "double" if element in ("float64", "complex128") else "single"
    circuit = QuantumCircuit(8, 16)
    for qubit in range(8):
        (circuit.rx if element.startswith("complex") else circuit.ry)(1 + qubit / 9, qubit)
    circuit.cz(0, range(1, 8))
    for build in ("exact", "sweep"):
        state = simulate(circuit, build=build, float_precision=precision)
        state.expectation("Z0")
    simulate(QuantumCircuit(8), initial_state=state, float_precision=precision)._sites_in(np.arange(8)[::-1])
    circuit.measure(range(8), range(8))
    circuit.reset(0)
    circuit.h(range(8))
    circuit.measure(range(8), range(8, 16))
    run(circuit, 40, method="mps", float_precision=precision)
    site = np.ones((1, 2, 1), element)
    updated_pair(site, site, np.ones((1, 1), element), np.eye(4, dtype=complex), new_status(make_settings()))


def _use_training() -> None:
    from quenc_tn.circuits.ansatz.chain import sequential_ansatz, simultaneous_ansatz
    from quenc_tn.pretraining.training import pretrain
    from quenc_tn.problems.quadratic import Qubo
    from quenc_tn.quenc.solving import solve

    solve(Qubo([[1, -3], [0, 1]]), steps=2, restarts=1)
    solve(Qubo([[1, -3, 0], [0, 1, 2], [0, 0, -1]]), steps=2, block_size=2, sweeps=2)
    for ansatz in (sequential_ansatz, simultaneous_ansatz):
        pretrain(ansatz(3, 1), "Z0", steps=1, method="mps")


_USES: dict[str, Callable[[], None]] = {"gates": functools.partial(_use_chains, "float64"), "training": _use_training}

if __name__ == "__main__":
    _build(sys.argv[1:])
