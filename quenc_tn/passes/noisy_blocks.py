"""For trajectories: the noisy gates on one pair as one ideal gate, and errors that seldom act.

An error moves past a gate by conjugation, which changes no outcome's chance. So it still acts as where it stood.
"""

from collections.abc import Sequence

import numpy as np

from quenc_tn.circuits.channels import Channel, embedded
from quenc_tn.circuits.rare_errors import is_depolarizing, is_rare, with_rare_rest
from quenc_tn.passes.merging import Block, blocks_of, product_of
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array


def error_and_gate(operations: Sequence[Operation], qubits: list[int]) -> tuple[Channel, Array]:
    """They are this channel, and then the product of their gates."""
    gate = product_of([each for each in operations if not each.channel], qubits)
    whole = product_of(operations, qubits).as_channel()
    return with_rare_rest(Channel(transfer=gate.as_channel().transfer.T @ whole.transfer)), gate.matrix


def blocks_with_rare_errors(operations: Sequence[Operation]) -> tuple[list[Block], list[Operation]]:
    """As `blocks_of`, but a block's members are to stay apart."""
    blocks, trailing = blocks_of(operations, joins_pairs=True, merge_run=_error_then_gate)
    return list(map(_with_gates_first, blocks)), trailing


def _error_then_gate(singles: list[Operation]) -> list[Operation]:
    qubits = singles[0].qubits
    if not any(each.channel for each in singles):
        return [product_of(singles, qubits)]
    error, gate = error_and_gate(singles, qubits)
    has_gate = not all(each.channel for each in singles)
    return [Operation.of_channel(qubits, error), *[Operation(qubits, [], gate)] * has_gate]


def _with_gates_first(block: Block) -> Block:
    """No error that often needs the state is moved, since on two qubits it would cost more."""
    pair = block.members[0].qubits
    if len(pair) > 2 or block.members[0].controls:
        return block
    backwards, later = list[Operation](), None
    for member in reversed([*[each for each in block.before if not each.channel], *block.members]):
        places = [pair.index(qubit) for qubit in member.qubits]
        if not member.channel:
            matrix = embedded(member.matrix, places, 2)
            later = matrix if later is None else later @ matrix
            continue
        error = member.channel if len(places) == 1 else with_rare_rest(member.channel)
        if later is not None and not is_rare(error):
            backwards.append(Operation(pair, [], later))
            later = None
        if later is None or (len(places) == 2 and is_depolarizing(error)):
            backwards.append(Operation.of_channel(member.qubits, error))
        else:
            moved = later @ embedded(error.kraus, places, 2) @ np.conj(later.T)
            backwards.append(Operation.of_channel(pair, Channel(kraus=moved)))
    if later is not None:
        backwards.append(Operation(pair, [], later))
    return Block([each for each in block.before if each.channel], backwards[::-1])
