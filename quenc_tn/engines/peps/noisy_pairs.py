"""Noisy operations as the gate-by-gate sampler takes them, with as few as can be that mix basis states.

Several gates on one pair become one channel. In the bases where their product is diagonal, it mixes only in the few
shots that draw a relaxation there. All other shots pass it with no contraction.
"""

from collections import defaultdict
from collections.abc import Iterable

from quenc_tn.circuits.channels import Channel
from quenc_tn.engines.peps.sampling_stages import KRAUS_ROUNDING, are_classical, is_classical
from quenc_tn.errors import InputError
from quenc_tn.passes.diagonal_form import as_zz_rotations, diagonal_form
from quenc_tn.passes.merging import blocks_of, product_of
from quenc_tn.passes.noisy_blocks import error_and_gate
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

_PHASE = 0.6 + 0.8j
"""With it, a real gate may get complex bases."""


def with_merged_pairs(operations: Iterable[Operation]) -> list[Operation]:
    """A lone gate stays apart from its errors, since it adds less to the bond than a channel on its pair would."""
    plain = [part for operation in operations for part in _with_classical_pairs(operation)]
    blocks, trailing = blocks_of(plain, joins_pairs=True, merge_run=list)
    found, waiting = list[Operation](), defaultdict[int, list[Operation]](list)
    for before, members in blocks:
        qubits = members[0].qubits
        is_merged = sum(len(each.qubits) == 2 and not each.channel for each in members) > 1
        ahead, members, behind = _in_diagonal_bases(members) if is_merged else ([], members, [])
        for single in before + ahead:
            waiting[single.qubits[0]].append(single)
        for qubit in qubits:
            run = waiting.pop(qubit, [])
            if is_merged and are_classical(_ideal(run, [qubit])[None]):
                members = run + members
            elif run:
                found.append(_merged(run, [qubit]))
        found += [_merged(members, qubits)] if is_merged else members
        for single in behind:
            waiting[single.qubits[0]].append(single)
    for single in trailing:
        waiting[single.qubits[0]].append(single)
    return found + [_merged(run, [qubit]) for qubit, run in waiting.items()]


def _ideal(operations: list[Operation], qubits: list[int]) -> Array:
    return product_of([each for each in operations if not each.channel], qubits).matrix


def _merged(operations: list[Operation], qubits: list[int]) -> Operation:
    whole = product_of(operations, qubits)
    if len(qubits) == 2:
        whole = Operation.of_channel(qubits, Channel(transfer=whole.as_channel().transfer))
    if not are_classical(_ideal(operations, qubits)[None]) or is_classical(whole):
        return whole
    error, gate = error_and_gate(operations, qubits)
    return Operation.of_channel(qubits, Channel(kraus=gate @ error.kraus))


def _in_diagonal_bases(members: list[Operation]) -> tuple[list[Operation], list[Operation], list[Operation]]:
    """The one-qubit gates ahead, the members between those gates' inverses, and the one-qubit gates behind."""
    qubits = members[0].qubits
    ideal = _ideal(members, qubits) * _PHASE
    if are_classical(ideal[None]) or not (form := diagonal_form(ideal.tobytes(), KRAUS_ROUNDING)):
        return [], members, []
    ahead = [Operation([qubit], [], gate) for qubit, gate in zip(qubits, form[0], strict=True)]
    behind = [Operation([qubit], [], gate) for qubit, gate in zip(qubits, form[2], strict=True)]
    before, after = ([Operation(gate.qubits, [], gate.matrix.conj().T) for gate in side] for side in (ahead, behind))
    return ahead, before + members + after, behind


def _with_classical_pairs(operation: Operation) -> list[Operation]:
    """The same operation as parts of which only those on one qubit mix basis states."""
    if len(operation.qubits) == 1 or (operation.channel and operation.channel.pauli_chances is not None):
        return [operation]
    if len(operation.qubits) > 2 or len(kraus := operation.as_channel().kraus) > 1:
        raise InputError(
            "with noise, the PEPS takes gates on up to two qubits, and on several qubits only Pauli errors, but "
            f"qubits {operation.qubits} have another; use method='mps'"
        )
    gate = Operation(operation.qubits, [], kraus[0].astype(complex))
    return [gate] if is_classical(gate) else as_zz_rotations(gate)
