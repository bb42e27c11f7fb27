"""The random numbers of a batch of shots, some shots at a time, so that the memory budget does not change them."""

from collections.abc import Iterator

import numpy as np

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.support.types import Array


def random_parts(seed: int, rows: int, shots: int, most: float) -> Iterator[Array]:
    """The columns of `default_rng(seed).random((rows, shots))`, up to `most` together, but at least one."""
    size = max(int(min(most, shots)), 1)
    if size == shots:
        yield np.random.default_rng(seed).random((rows, shots))
        return
    for start in range(0, shots, size):
        check_stop()
        stream, part = np.random.PCG64(seed).advance(start), np.empty((rows, min(size, shots - start)))
        rng = np.random.Generator(stream)
        for row in part:
            rng.random(out=row)
            stream.advance(shots - len(row))
        yield part
