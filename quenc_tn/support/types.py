"""Type aliases shared by all layers."""

import os
from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.random import Generator, SeedSequence
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | Generator | SeedSequence | None
Memory: TypeAlias = int | float | str | None
Progress: TypeAlias = Callable[[int, int], None] | None
"""Called with the work done so far and the total work."""
