"""Files that let a long job resume."""

import dataclasses
import hashlib
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quenc_tn.errors import FileError
from quenc_tn.support.archive import Archive, read_archive, reporting_damage, write_archive
from quenc_tn.support.files import as_path, check_writable
from quenc_tn.support.types import Array, PathLike


def fingerprint(*parts: Any) -> str:
    """A digest of arrays and of plain values."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


class Checkpoint:
    """A file that belongs to one job. With no path, nothing is read or written."""

    def __init__(self, path: PathLike | None, kind: str, job: Callable[[], str]) -> None:
        self.path, self._kind, self._due = path, kind, 0.0
        self.saved: Archive | None = None
        if path is None:
            return
        check_writable(path)
        self._job = job()
        if as_path(path).exists():
            self.saved = read_archive(path)
            if (self.saved.kind, self.saved.header.get("job")) != (kind, self._job):
                raise FileError(f"{path} is not a checkpoint of this job; repeat its arguments, or name another file")

    def save(self, contents: Callable[[], tuple[dict[str, Any], dict[str, Array]]], *, now: bool = False) -> None:
        """Unless `now`, write only so often that saving takes a twentieth of the time."""
        if self.path is not None and (now or time.monotonic() >= self._due):
            began = time.monotonic()
            header, arrays = contents()
            write_archive(self.path, Archive(self._kind, {"job": self._job, **header}, arrays))
            self._due = began + 20 * (time.monotonic() - began)

    def save_records(self, records: Sequence[Any], *, now: bool = False) -> None:
        """Save dataclasses whose fields are arrays, numbers or text."""
        fields = ((f"{name}_{n}", value) for n, record in enumerate(records) for name, value in vars(record).items())
        self.save(lambda: ({"records": len(records)}, {key: np.asarray(value) for key, value in fields}), now=now)

    def records(self, kind: Any) -> list[Any]:
        if not self.saved:
            return []
        with reporting_damage(str(self.path)):
            names, arrays = [field.name for field in dataclasses.fields(kind)], self.saved.arrays
            rows = ([arrays[f"{name}_{n}"] for name in names] for n in range(self.saved.header["records"]))
            return [kind(*(value if value.ndim else value.item() for value in row)) for row in rows]
