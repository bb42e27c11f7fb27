"""Merging neighbouring gates and channels into one.

Runs on one qubit are merged, and so are runs on one pair. A pair takes in only the one-qubit operations between its
own, so CX RZ CX becomes one diagonal gate, and a diagonal gate stays diagonal. A gate also takes in the errors that
follow it on several qubits. A merged gate has at most one open angle.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import Channel, embedded
from quenc_tn.passes.operations import OpenRotation, Operation


class Block(NamedTuple):
    """`members` can be merged, and the first has all their qubits. `before` has the merged singles ahead of them."""

    before: list[Operation]
    members: list[Operation]


def merge_gates(operations: Iterable[Operation], *, joins_pairs: bool = True) -> list[Operation]:
    """Without `joins_pairs`, two gates on several qubits stay apart, each with its own errors."""
    blocks, trailing = blocks_of(operations, joins_pairs=joins_pairs)
    return [each for before, members in blocks for each in (*before, product_of(members, members[0].qubits))] + trailing


def merge_singles(operations: Iterable[Operation]) -> list[Operation]:
    """Merge only the runs on one qubit. Each then stands just before the next operation on its qubit, or at the end."""
    blocks, trailing = blocks_of(operations, joins_pairs=False)
    return [each for before, members in blocks for each in (*before, *members)] + trailing


def blocks_of(
    operations: Iterable[Operation],
    *,
    joins_pairs: bool,
    merge_run: Callable[[list[Operation]], list[Operation]] | None = None,
) -> tuple[list[Block], list[Operation]]:
    """The blocks in order, and the singles that follow each qubit's last block. `merge_run` merges singles."""
    merge_run = merge_run or _merged_run
    blocks, last, waiting = list[Block](), dict[int, Block](), dict[int, list[Operation]]()
    for operation in operations:
        qubits = operation.qubits
        if len(qubits) == 1:
            waiting.setdefault(qubits[0], []).append(operation)
            continue
        singles = [each for qubit in qubits if qubit in waiting for each in merge_run(waiting.pop(qubit))]
        block = last.get(qubits[0]) if joins_pairs or operation.channel else None
        if (
            block
            and all(last.get(qubit) is block for qubit in qubits)
            and _can_join(block.members[0], singles, operation)
        ):
            block.members.extend([*singles, operation])
            if any(each.rotation for each in singles):  # with an open angle, the block can take no more
                del last[qubits[0]]
        else:
            blocks.append(Block(singles, [operation]))
            last.update(dict.fromkeys(qubits, blocks[-1]))
    return blocks, [each for run in waiting.values() for each in merge_run(run)]


def _can_join(first: Operation, singles: list[Operation], operation: Operation) -> bool:
    if operation.channel:
        return not singles
    return (
        _is_fixed_pair(first) and _is_fixed_pair(operation) and sum(each.rotation is not None for each in singles) <= 1
    )


def _is_fixed_pair(operation: Operation) -> bool:
    return len(operation.qubits) == 2 and not operation.controls and not operation.rotation


def _merged_run(singles: list[Operation]) -> list[Operation]:
    """A rotation with an open angle stays apart, so that it keeps its axis."""
    if len(singles) == 1:
        return singles
    runs = itertools.groupby(singles, lambda each: each.rotation is not None)
    return [each for is_open, run in runs for each in (run if is_open else [product_of(list(run), singles[0].qubits)])]


def product_of(operations: Sequence[Operation], qubits: list[int]) -> Operation:
    """With any channel among them, it is the product of their Pauli transfer matrices."""
    if not operations:
        return Operation(qubits, [], np.eye(2 ** len(qubits), dtype=complex))
    if len(operations) == 1 and operations[0].qubits == qubits:
        return operations[0]
    is_noisy = any(each.channel for each in operations)
    product, angle = None, None
    for each in operations:
        factor = each.as_channel().transfer if is_noisy else each.matrix
        if each.rotation:
            angle, factor = each.rotation
        if each.qubits != qubits:
            factor = embedded(factor, [qubits.index(qubit) for qubit in each.qubits], len(qubits), 4 if is_noisy else 2)
        product = factor if product is None else factor @ product
    assert product is not None
    if is_noisy:
        return Operation.of_channel(qubits, Channel(transfer=product))
    return (
        Operation(qubits, [], product) if angle is None else Operation.of_rotation(qubits, OpenRotation(angle, product))
    )
