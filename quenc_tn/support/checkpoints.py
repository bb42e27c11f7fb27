"""Reads and writes the checkpoint files from which a long job resumes."""

import contextlib
import dataclasses
import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from quenc_tn.errors import FileError
from quenc_tn.support.archive import Archive, read_archive, reporting_damage, write_archive
from quenc_tn.support.checks import generator
from quenc_tn.support.files import as_path, check_writable
from quenc_tn.support.types import Array, PathLike, Seed


def fingerprint(*parts: Any) -> str:
    """A digest of arrays and of plain values."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def root_seed(seed: Seed, path: PathLike | None) -> int:
    """The integer that seeds all of a run's random choices. With no seed, a resumed run takes its checkpoint's."""
    if seed is None and path is not None and as_path(path).is_file():
        saved = read_archive(path).header.get("root")
        if isinstance(saved, int):
            return saved
    return int(generator(seed).integers(2**62))


def saved_kind(path: PathLike | None) -> str | None:
    return read_archive(path).kind if path is not None and as_path(path).is_file() else None


@contextlib.contextmanager
def locked(path: PathLike | None) -> Iterator[None]:
    """Lock a checkpoint through a file beside it. The system frees the lock even if the process is killed."""
    if path is None:
        yield
        return
    import filelock

    check_writable(path)
    lock = filelock.FileLock(f"{as_path(path).resolve()}.lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileError(f"{path} is in use by another run; wait for it to end, or name another file") from None
    except (OSError, NotImplementedError) as error:
        raise FileError(f"cannot lock {path}: {error}") from error
    try:
        yield
    finally:
        lock.release()


class Checkpoint:
    """A checkpoint file, tied to one job by the fingerprint that `job` returns.

    With no path, nothing is read or written. `root` is saved for `root_seed`. A file of the kind `follows` is from an
    earlier stage of the job, which the caller has finished, and is overwritten.
    """

    def __init__(
        self,
        path: PathLike | None,
        kind: str,
        job: Callable[[], str],
        root: int | None = None,
        follows: str | None = None,
    ) -> None:
        self.path, self._kind, self._root, self._due = path, kind, root, 0.0
        self.saved: Archive | None = None
        if path is None:
            return
        check_writable(path)
        self._job = job()
        if as_path(path).exists():
            self.saved = read_archive(path)
            if self.saved.kind == follows:
                self.saved = None
            elif (self.saved.kind, self.saved.header.get("job")) != (kind, self._job):
                raise FileError(f"{path} is not a checkpoint of this job; repeat its arguments, or name another file")

    def save(self, contents: Callable[[], tuple[dict[str, Any], dict[str, Array]]], *, now: bool = False) -> None:
        """Write `contents()`. Unless `now`, skip writes so that saving takes at most about a twentieth of the time."""
        if self.path is not None and (now or time.monotonic() >= self._due):
            began = time.monotonic()
            header, arrays = contents()
            write_archive(self.path, Archive(self._kind, {"job": self._job, "root": self._root, **header}, arrays))
            self._due = began + 20 * (time.monotonic() - began)

    def save_records(self, records: Sequence[Any], *, now: bool = False) -> None:
        """Save dataclasses whose fields are arrays, numbers or text."""
        fields = ((f"{name}_{n}", value) for n, record in enumerate(records) for name, value in vars(record).items())
        self.save(lambda: ({"records": len(records)}, {key: np.asarray(value) for key, value in fields}), now=now)

    def records(self, kind: Any) -> list[Any]:
        """The saved records, as instances of the dataclass `kind`. A field that the file lacks gets its default."""
        if not self.saved:
            return []
        with reporting_damage(str(self.path)):
            arrays, records = self.saved.arrays, []
            for number in range(self.saved.header["records"]):
                keys = {field.name: f"{field.name}_{number}" for field in dataclasses.fields(kind)}
                values = {name: arrays[key] for name, key in keys.items() if key in arrays}
                records.append(kind(**{name: value if value.ndim else value.item() for name, value in values.items()}))
            return records
