"""Reads text in any common encoding, and writes files atomically so that a failure leaves the old one intact."""

import codecs
import contextlib
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from quenc_tn.errors import FileError, InputError
from quenc_tn.support import limits
from quenc_tn.support.types import PathLike

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_RENAME_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file path, not {type(path).__name__}")
    return Path(path)


def is_file(text: str) -> bool:
    try:
        return bool(text) and Path(text).exists()
    except (OSError, ValueError):
        return False


def names_file(text: str) -> bool:
    """Whether text that might be Pauli terms is meant as a path, even of a file that is missing."""
    return is_file(text) or re.search(r"/|\.[A-Za-z]{2,}$", text) is not None


def read_bytes(path: PathLike) -> bytes:
    try:
        with as_path(path).open("rb") as file:
            limits.check_limit(os.fstat(file.fileno()).st_size, limits.FILE_BYTES, f"bytes in {path}")
            chunks: list[bytes] = []
            while chunk := file.read(2**24):  # a pipe has no size to check beforehand
                chunks.append(chunk)
                limits.check_limit(sum(map(len, chunks)), limits.FILE_BYTES, f"bytes in {path}")
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from error
    return b"".join(chunks)


def decode(data: bytes) -> str:
    """Text with LF line ends. A line that is not UTF-8 is read as Windows-1252, which is harmless in a comment."""
    if is_unicode(data):
        text = data.decode(_encoding(data), errors="replace")
    else:
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    return re.sub("(?<!\r)\r++\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a")).replace("\xa0", " ")


def is_unicode(data: bytes) -> bool:
    return _encoding(data) != "utf-8" or data.isascii() or data.decode(errors="ignore").encode() == data


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return encoding


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_text(path: PathLike) -> str:
    return decode(read_bytes(path))


def check_writable(path: PathLike) -> None:
    """Raise a `FileError` if `path` cannot be written, so that a job fails before its work and not after."""
    with _scratch_beside(path) as (_, scratch):
        scratch.touch()


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    with _scratch_beside(path) as (target, scratch):
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        _replace(scratch, target)


def _replace(scratch: Path, target: Path) -> None:
    """Rename with retries, since on Windows a virus scanner may hold a new file for a moment."""
    for pause in _RENAME_PAUSES:
        with contextlib.suppress(OSError):
            scratch.replace(target)
            return
        time.sleep(pause)
    scratch.replace(target)


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


@contextlib.contextmanager
def _scratch_beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    target = as_path(path).resolve()
    scratch = target.parent / f".quenc-tn-{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"cannot write {path}: it is a folder or a device, not a file")
        yield target, scratch
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def cache_folder() -> Path:
    if chosen := os.environ.get("QUENC_TN_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "quenc-tn"
