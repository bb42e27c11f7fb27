"""Gates and channels in blocks: each gate of several qubits with its own errors, and the single ones before it."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import Channel, embedded
from quenc_tn.circuits.program import Apply, Gates, Noise, Program, Step
from quenc_tn.passes.scheduling import sweep_order
from quenc_tn.support.types import Array


class Part(NamedTuple):
    """A gate by its number in the table, or a channel."""

    qubits: tuple[int, ...]
    action: int | Channel


@dataclass
class Block:
    """`before` has the parts on each of its qubits alone, since the last block on that qubit."""

    parts: list[Part]
    before: dict[int, list[Part]] = field(default_factory=dict)

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.parts[0].qubits


def parts_of(program: Program, step: Apply | Noise) -> list[Part]:
    """A global phase has no part in a mixed state."""
    if isinstance(step, Noise):
        return [Part(step.qubits, step.channel)]
    starts, qubits = program.gates.starts, program.gates.qubits
    parts = [Part(tuple(qubits[starts[gate] : starts[gate + 1]].tolist()), gate) for gate in range(*step)]
    return [part for part in parts if part.qubits]


def in_blocks(parts: Iterable[Part]) -> tuple[list[Block], dict[int, list[Part]]]:
    """The blocks, and each qubit's parts after its last block."""
    blocks, last, waiting = list[Block](), dict[int, Block](), defaultdict[int, list[Part]](list)
    for part in parts:
        if len(part.qubits) == 1:
            waiting[part.qubits[0]].append(part)
            continue
        block = last.get(part.qubits[0])
        is_next = all(last.get(qubit) is block and qubit not in waiting for qubit in part.qubits)
        if block and is_next and isinstance(part.action, Channel):
            block.parts.append(part)
            continue
        blocks.append(Block([part], {qubit: waiting.pop(qubit) for qubit in part.qubits if qubit in waiting}))
        last.update(dict.fromkeys(part.qubits, blocks[-1]))
    return blocks, dict(waiting)


def channel_of(part: Part, gates: Gates) -> Channel:
    if isinstance(part.action, Channel):
        return part.action
    matrix = gates.dense_matrix(part.action)
    return _unitary_channel(matrix.tobytes(), len(matrix)) if len(matrix) <= 4 else Channel(kraus=matrix[None])


@functools.lru_cache(maxsize=256)
def _unitary_channel(matrix: bytes, size: int) -> Channel:
    """A transpiled circuit has few distinct gates but its rotations."""
    return Channel(kraus=np.frombuffer(matrix, complex).reshape(1, size, size))


def transfer_of(parts: Sequence[Part], gates: Gates) -> Array:
    """Of parts in turn, on the qubits of the first."""
    qubits, transfer = parts[0].qubits, channel_of(parts[0], gates).transfer
    for part in parts[1:]:
        own = channel_of(part, gates).transfer
        if part.qubits != qubits:
            own = embedded(own, [qubits.index(qubit) for qubit in part.qubits], len(qubits), base=4)
        transfer = own @ transfer
    return transfer


def in_sweeps(blocks: Sequence[Block], num_qubits: int) -> list[Block]:
    """In an order that moves a chain's centre little, for qubits that are numbered along the chain."""
    qubits = np.array([qubit for block in blocks for qubit in block.qubits], np.int64)
    starts = np.cumsum([0, *[len(block.qubits) for block in blocks]])
    outline = Gates(starts, qubits, np.zeros_like(qubits), np.zeros_like(starts), np.zeros(0, complex))
    return [blocks[number] for number in sweep_order(outline, np.arange(num_qubits)).tolist()]


def as_steps(parts: Sequence[Part], gates: Gates) -> list[Step]:
    """Parts on one qubit become one channel, unless they are all gates."""
    if len(parts) > 1 and len(parts[0].qubits) == 1 and any(isinstance(part.action, Channel) for part in parts):
        return [Noise(Channel(transfer=transfer_of(parts, gates)), parts[0].qubits)]
    return [Noise(each, on) if isinstance(each, Channel) else Apply(each, each + 1) for on, each in parts]
