"""Reads and writes saved files: a `.npz` of plain arrays, with a JSON header for the kind and format version."""

import contextlib
import json
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from quenc_tn.errors import BudgetError, FileError
from quenc_tn.support.files import as_path, atomic_write
from quenc_tn.support.memory import require_memory
from quenc_tn.support.memory_limits import free_memory
from quenc_tn.support.types import Array, PathLike

VERSION = 3
"""The newest format that can be read. A file is written in the oldest that holds it, so earlier releases open it."""


@dataclass(frozen=True)
class Archive:
    kind: str
    header: dict[str, Any]
    arrays: dict[str, Array]


def write_archive(path: PathLike, archive: Archive, version: int = 1) -> None:
    header = json.dumps({"kind": archive.kind, "version": version, **archive.header})
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, header=np.frombuffer(header.encode(), np.uint8), **archive.arrays)


def read_archive(path: PathLike) -> Archive:
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from error
    with file, reporting_damage(path):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        require_memory(unpacked, free_memory(), str(path), "free some memory")
        file.seek(0)
        with np.load(file, allow_pickle=False) as contents:
            arrays = {name: contents[name] for name in contents.files}
        header = json.loads(arrays.pop("header").tobytes())
        if (version := header.pop("version")) > VERSION:
            raise FileError(f"{path} has format version {version}, newer than {VERSION}; upgrade quenc-tn")
        return Archive(str(header.pop("kind")), header, arrays)


@contextlib.contextmanager
def reporting_damage(path: PathLike) -> Iterator[None]:
    """Report errors as a damaged file, since bad bytes can fail in almost any way in zipfile, NumPy or our checks."""
    try:
        yield
    except (FileError, BudgetError):
        raise
    except Exception as error:
        raise FileError(f"{path} is damaged or is not a quenc-tn file ({error})") from error
