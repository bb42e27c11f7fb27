"""Parses the memory budget, and checks jobs against it."""

import math
import re
from numbers import Real

from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.memory_limits import free_memory
from quenc_tn.support.types import Memory

DEFAULT_SHARE = 0.5
_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def memory_budget(memory: Memory) -> int:
    """Bytes allowed by a size ("2GB", or bytes) or a share of free memory ("25%", or a float up to 1)."""
    if memory is None:
        memory = DEFAULT_SHARE
    if isinstance(memory, str):
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(%|([kmgt]?)(i?)b?)", memory.strip().lower())
        if match and float(match[1]) > 0:
            if not match[2]:
                return memory_budget(float(match[1]))
            if match[2] != "%":
                return int(float(match[1]) * (1024 if match[4] else 1000) ** _PREFIXES[match[3]])
            if float(match[1]) <= 100:
                return memory_budget(float(match[1]) / 100)
    elif isinstance(memory, Real) and 0 < memory < math.inf:
        return int(memory * free_memory() if memory <= 1 else memory)
    raise InputError(f"max_memory must be a size such as '2GB' or a share such as '25%', not {memory!r}")


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(needed: float, budget: int, job: str, advice: str = "raise the memory budget") -> None:
    if needed > budget:
        size = format_bytes(min(needed, 1e300))
        raise BudgetError(f"{job} needs {size}, over the memory budget of {format_bytes(budget)}; {advice}")
