"""Warns of comments and titles in an input file that are ignored but may change its meaning."""

import re
import warnings

_MEANINGFUL = re.compile(
    r"\b(\w*offset|const(ant)?|shift|scal(e|ed|ing)|factor|nuclear|repulsion|core energy|(max|min)imi[sz]\w*|sense"
    r"|vartype|(big|little)[- ]?endian|(left|right)most|reversed?|negated?|constraints?|subject to)(\b|_)",
    re.IGNORECASE,
)


def warn_if_meaningful(text: str, where: str) -> None:
    if _MEANINGFUL.search(text):
        warn_unused(text, where)


def warn_unused(text: str, where: str) -> None:
    warnings.warn(f"{where}: {' '.join(text.split())[:80]!r} is not used", stacklevel=3)
