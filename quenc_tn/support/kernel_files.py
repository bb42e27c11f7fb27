"""A kernel's machine code on disk: one file for each signature, with a checksum.

numba's own cache cannot be read in a folder that is read-only, and fails for good on a damaged file.
"""

import contextlib
import hashlib
import os
import pickle
import uuid
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_SUFFIX, _CHECKSUM_BYTES = ".nbc", 4


class KernelFiles(NullCache):
    """It stands in for a dispatcher's cache. A file that is damaged counts as missing, so numba compiles it anew."""

    def __init__(self, function: Any, read_from: Sequence[Path], write_to: Path | None) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._read_from, self._write_to = read_from, write_to

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._read_from:
            if contents := _intact_contents(folder / self._file_name(signature)):
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(contents))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._write_to is None or result.library.has_dynamic_globals:
            return
        contents, partial = dumps(result._reduce()), self._write_to / f"{uuid.uuid4().hex}.part"
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(_checksum(contents) + contents)
                os.replace(partial, self._write_to / self._file_name(signature))
            finally:
                partial.unlink(missing_ok=True)

    def _file_name(self, signature: Any) -> str:
        digest = hashlib.sha256(f"{self._name}{signature}".encode()).hexdigest()[:16]
        return f"{self._name.rpartition('.')[2]}-{digest}{_SUFFIX}"


def damaged_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob(f"*{_SUFFIX}") if not _intact_contents(file)]


def _intact_contents(file: Path) -> bytes | None:
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    contents = stored[_CHECKSUM_BYTES:]
    return contents if stored[:_CHECKSUM_BYTES] == _checksum(contents) else None


def _checksum(contents: bytes) -> bytes:
    return zlib.crc32(contents).to_bytes(_CHECKSUM_BYTES)
