"""Whole processes on a new install, with no kernel built, beside the same once all are."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_START = "import quenc_tn as qt\nfrom qiskit import QuantumCircuit\nc = QuantumCircuit(2, 2)\nc.h(0)\nc.cx(0, 1)\n"
_DYNAMIC = "c.rx(0.3, 1)\nc.measure(0, 0)\nwith c.if_test((0, 1)):\n    c.sx(1)\nc.reset(0)\nc.measure(1, 1)\nqt.run(c)"
_README = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "README.md").read_text(), re.DOTALL)[0]
_SINGLE = "qt.run(qt.simultaneous_ansatz(30, 2), parameters=range(120), float_precision='single')"
_JOBS = {
    "a Bell pair": ["-c", _START + "qt.run(c)"],
    "the demo": ["-m", "quenc_tn", "simulate", "sequential:300x5", "--shots", "1000"],
    "the README's example": ["-c", _README],
    "a complex dynamic circuit": ["-c", _START + _DYNAMIC],
    "single precision": ["-c", _START + _SINGLE],
    "solve, 16 nodes": ["-m", "quenc_tn", "solve", "complete:16"],
    "pretrain, 10 qubits": ["-m", "quenc_tn", "pretrain", "sequential:10x2", "tfi"],
}


def _seconds(arguments: list[str], *, is_new: bool) -> float:
    """The builders compete for the cores while it runs, and are stopped afterwards."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "QUENC_TN_KERNELS": "auto"}
        if is_new:
            environment |= {"NUMBA_CACHE_DIR": folder, "QUENC_TN_CACHE": folder}
        began = time.perf_counter()
        line = [sys.executable, *arguments]
        done = subprocess.run(line, check=True, capture_output=True, text=True, env=environment, cwd=folder)
        seconds = time.perf_counter() - began
        for numbers in re.findall(r"\(process ([^)]*)\)", done.stderr):
            for number in numbers.split(" and "):
                os.kill(int(number), signal.SIGTERM)
    return seconds


def first_use() -> None:
    for name, arguments in _JOBS.items():
        times = [[_seconds(arguments, is_new=is_new) for is_new in (False, True)] for _ in range(3)]
        warm, new = np.median(times, axis=0)
        print(f"{name}: {new:.2f} s, against {warm:.2f} s warm: {new / warm:.2f} times (goal 3)", flush=True)
