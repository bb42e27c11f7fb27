"""A readout error on several clbits at once, as branches in which each clbit has a readout error of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from quenc_tn.circuits.classical_expressions import is_among, read_bits
from quenc_tn.circuits.program import Jump, ReadoutError
from quenc_tn.support.types import Array


@dataclass
class ReadoutJump(Jump):
    """A jump inside a readout error on `clbits`. It skips nothing else, so it matters only if they are read later."""

    clbits: tuple[int, ...] = ()


_Steps = list[ReadoutError | ReadoutJump]


def readout_steps(chances: Array, clbits: Sequence[int]) -> _Steps:
    """`chances[a, b]` is the chance that the value `a` is read as `b`. Each jump's target counts from the jump."""
    if len(clbits) == 1:
        return [ReadoutError(clbits[0], float(chances[0, 1]), float(chances[1, 0]))]
    bits = tuple(clbits)
    return _switch(bits, {value: _redrawn(row, bits, bits) for value, row in enumerate(chances)}, bits)


def _redrawn(chances: Array, clbits: tuple[int, ...], whole: tuple[int, ...]) -> _Steps:
    """Draw the value of `clbits` with these chances: the lowest bit, and then the others given that one."""
    if not clbits:
        return []
    of_one = float(np.clip(chances[1::2].sum() / chances.sum(), 0, 1))
    rest = {bit: _redrawn(chances[bit::2], clbits[1:], whole) for bit in (0, 1) if clbits[1:] and chances[bit::2].any()}
    return [ReadoutError(clbits[0], of_one, 1 - of_one), *_switch(clbits[:1], rest, whole)]


def _switch(clbits: tuple[int, ...], cases: Mapping[int, _Steps], whole: tuple[int, ...]) -> _Steps:
    steps: _Steps = []
    for value, body in cases.items():
        leave = [ReadoutJump(None, len(steps) + 1, whole)] if steps else []
        skip = ReadoutJump(is_among(read_bits(clbits), {value}), len(body) + len(leave) + 1, whole)
        steps = [skip, *body, *leave, *steps]
    return steps
