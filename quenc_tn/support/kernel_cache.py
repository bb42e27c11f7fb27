"""Where machine code is kept, whether it is there yet, and the processes that build it.

Kernels are built in families, so that a run waits for none that it does not use. A family is ready once its stamp is
on disk. numba does not notice a change in a kernel that another file calls, so each state of the sources has a folder.
All processes that use a folder share its builders, whose numbers are noted there.
"""

import contextlib
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil

from quenc_tn.support.checks import one_of
from quenc_tn.support.files import cache_folder

USUAL = ("gates", "complex128", "float64", "training")
FAMILIES = (*USUAL, "complex64", "float32")
MODES = ("auto", "wait", "off")

_PACKAGE = Path(__file__).parents[1]
_SOURCES = (
    "engines/mps/kernels/*.py",
    "passes/compiled_merging.py",
    "passes/diagonal_fanouts.py",
    "passes/scheduling.py",
    "quenc/adjoint_gradient.py",
    "quenc/block_selection.py",
    "quenc/simd.py",
    "quenc/statevector.py",
    "quenc/training_kernel.py",
    "circuits/program.py",
    "support/jit.py",
    "support/kernel_files.py",
    "support/numbers.py",
    "support/optimizers.py",
    "compiling.py",
)
_POLL_SECONDS, _BACKGROUND_PROCESSES = 0.25, 2
_MOST_STARTS = 2
"""Of builders for one family, after which a process compiles it for itself."""

_START_TIME_SLACK = 2.0


class Watch:
    """What this process knows of the families."""

    def __init__(self) -> None:
        self.ready: set[str] = set()
        self._next_look: dict[str, float] = {}
        self._builders: dict[str, subprocess.Popen[bytes]] = {}
        self._starts = Counter[str]()
        self._lock = threading.Lock()

    def look(self, family: str) -> bool:
        mode = one_of(os.environ.get("QUENC_TN_KERNELS") or "auto", "QUENC_TN_KERNELS", MODES)
        if mode == "off" or time.monotonic() < self._next_look.get(family, 0) or _is_jit_disabled():
            return False
        with self._lock:
            if mode == "wait" or not self._is_awaited(family):
                self.ready.add(family)
            self._next_look[family] = time.monotonic() + _POLL_SECONDS
        return family in self.ready

    def _is_awaited(self, family: str) -> bool:
        """False once it is built; and also if no other process can build it, so that this one must."""
        folder, own = kernel_folder(), self._builders.get(family)
        if folder is None or is_built(family) or (own and own.poll()):
            return False
        if _live_builder(folder, family) or _is_claimed(folder, family):
            return True
        if self._starts[family] == _MOST_STARTS:
            return False
        try:
            with contextlib.suppress(TimeoutError), claim(folder, "starting").acquire(blocking=False):
                self._start(folder, USUAL if family in USUAL else [family])
        except OSError:
            return False
        return True

    def _start(self, folder: Path, families: Sequence[str]) -> None:
        """Only as many as bring the builders of all processes up to their limit."""
        live = {each: number for each in FAMILIES if not is_built(each) and (number := _live_builder(folder, each))}
        missing = [each for each in families if not (each in live or is_built(each) or _is_claimed(folder, each))]
        count, numbers = min(len(missing), _BACKGROUND_PROCESSES - len(set(live.values()))), []
        for lane in [missing[start::count] for start in range(count)]:
            builder = start_builder(folder, lane, in_background=True)
            self._builders.update(dict.fromkeys(lane, builder))
            self._starts.update(lane)
            _note_builder(folder, lane, builder.pid)
            numbers.append(str(builder.pid))
        if numbers:
            _say(
                f"compiling kernels in the background for a minute or two, once (process {' and '.join(numbers)}); "
                "until then it runs more slowly, on NumPy"
            )


WATCH = Watch()


def is_ready(family: str) -> bool:
    """Whether to run this family as machine code. The first time that it is missing, its build is started."""
    return family in WATCH.ready or WATCH.look(family)


def _is_jit_disabled() -> bool:
    from numba import config

    return bool(config.DISABLE_JIT)


def is_built(family: str) -> bool:
    return any(os.path.exists(stamp(folder, family)) for folder in readable_folders())


def stamp(folder: Path, family: str) -> Path:
    """It has the suffix of numba's own files, so that it is cleared with them."""
    return folder / f"{family}.nbi"


def claim(folder: Path, family: str) -> Any:
    import filelock

    return filelock.FileLock(folder / f"{family}.lock")


def _is_claimed(folder: Path, family: str) -> bool:
    with contextlib.suppress(TimeoutError), claim(folder, family).acquire(blocking=False):
        return False
    return True


def _note_builder(folder: Path, families: Sequence[str], number: int) -> None:
    """With the time of its start, since a later process may get the same number."""
    with contextlib.suppress(psutil.Error):
        for family in families:
            (folder / f"{family}.builder").write_text(f"{number} {psutil.Process(number).create_time()}")


def _live_builder(folder: Path, family: str) -> int | None:
    with contextlib.suppress(OSError, ValueError, psutil.Error):
        number, started = (folder / f"{family}.builder").read_text().split()
        builder = psutil.Process(int(number))
        if abs(builder.create_time() - float(started)) < _START_TIME_SLACK and builder.status() != psutil.STATUS_ZOMBIE:
            return builder.pid
    return None


def start_builder(folder: Path, families: Sequence[str], *, in_background: bool) -> "subprocess.Popen[bytes]":
    """One in the background outlives this process and its Ctrl-C, and gives way to other work."""
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("there is no Python to start")
    paths = os.pathsep.join([str(_PACKAGE.parent), *filter(None, sys.path)])
    line = [sys.executable, "-P", "-m", "quenc_tn.compiling", *families]
    options: dict[str, Any] = {}
    if in_background and sys.platform == "win32":
        options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.IDLE_PRIORITY_CLASS}
    elif in_background:
        options = {"process_group": 0}
    environment = os.environ | {"PYTHONPATH": paths, "QUENC_TN_KERNELS": "off", "NUMBA_DISABLE_JIT": "0"}
    with log_file(folder, families[0]).open("wb") as log:
        builder = subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment, **options)
    if in_background and hasattr(os, "setpriority"):
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, builder.pid, 19)
    return builder


def log_file(folder: Path, family: str) -> Path:
    return folder / f"{family}.log"


@functools.cache
def kernel_folder() -> Path | None:
    """Where kernels are written: the first place that allows it."""
    for folder in _places():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if _is_writable(folder):
            return folder
    return None


def readable_folders() -> list[Path]:
    return [*filter(None, [kernel_folder()]), *_read_only_folders()]


@functools.cache
def _read_only_folders() -> list[Path]:
    """Kernels that were built ahead, as in an image."""
    return [folder for folder in _places() if os.path.isdir(folder) and not _is_writable(folder)]


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=folder):
        return True
    return False


@functools.cache
def _places() -> list[Path]:
    """Under NUMBA_CACHE_DIR, beside the source, and in the user's cache.

    The sources count by their contents, since packing an image may change the times of its files.
    """
    from llvmlite import binding
    from numba import __version__ as numba_version
    from numba import config

    processor = config.CPU_NAME or binding.get_host_cpu_name()
    features = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    install = _digest(str(_PACKAGE), sys.version, numba_version, platform.machine(), processor, features)
    sources = _digest([path.read_bytes() for pattern in _SOURCES for path in sorted(_PACKAGE.glob(pattern))])
    roots = [os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", cache_folder()]
    return [Path(root, "kernels", install, sources).absolute() for root in roots if root]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def remove_outdated(folder: Path) -> None:
    for other in folder.parent.iterdir():
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)


def cached(dispatcher: Any) -> Any:
    """Keep a dispatcher's machine code in our folder, and say so if it ever has to compile in this process."""
    from quenc_tn.support.kernel_files import KernelFiles

    dispatcher._cache = KernelFiles(dispatcher.py_func, readable_folders(), kernel_folder())
    _announced().add(dispatcher)
    return dispatcher


@functools.cache
def _announced() -> set[Any]:
    from numba.core import event

    dispatchers: set[Any] = set()

    class Announcer(event.Listener):
        def on_start(self, happening: Any) -> None:
            if happening.data["dispatcher"] in dispatchers:
                _say_once("compiling a kernel, which may take half a minute; `quenc-tn compile` does this ahead")

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
    return dispatchers


def _say(message: str) -> None:
    print(f"quenc-tn: {message}", file=sys.stderr, flush=True)


_say_once = functools.cache(_say)
