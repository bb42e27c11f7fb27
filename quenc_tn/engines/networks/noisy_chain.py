"""The density matrix of a shallow noisy circuit, contracted along the chain, one qubit's wire at a time.

left --[piece]-- right      A transfer matrix is split into a piece (left, out, in, right) for each wire.
          |                 A wire's pieces are in time order, and the earliest is the highest digit of its bonds.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from quenc_tn.circuits.paulis import Observable
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.networks.transfer_matrices import OUTCOME_ROWS, ZERO_STATE, split_tensor
from quenc_tn.engines.observable_automaton import DONE, START, automata
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

_TRANSITION_ROWS = np.diag([1, 1, 1, -1j])
"""The four operators of an automaton's transitions, in the Pauli basis. The last is XZ."""

_PIECE_SECONDS, _ELEMENT_SECONDS, _PRODUCT_SECONDS, _SHOT_SITE_SECONDS = 2e-5, 4e-8, 8e-11, 1e-7
_USUAL_STATES, _MOST_STATES = 4, 64
_COPIES, _BATCH_SHOTS, _MOST_BOND = 3, 1024, 1e100
_RESCALED_BELOW = 1e-100
"""A shot's row carries the probability of its bits so far, which would underflow on a long chain."""


class NoisyChain:
    """For qubits that are numbered along the chain. Its costs are known from the start."""

    def __init__(self, operations: Sequence[Operation], num_qubits: int) -> None:
        self._split = [_pieces(each) for each in operations]
        self._num_qubits, logarithms, counts = num_qubits, np.zeros(num_qubits + 1), np.zeros(num_qubits)
        for pieces in self._split:
            for (qubit, piece), (following, _) in itertools.pairwise(pieces):
                logarithms[qubit + 1 : following + 1] += math.log(piece.shape[3])
            counts[pieces[0][0] : pieces[-1][0] + 1] += 1
        self._bonds = np.exp(np.minimum(logarithms, math.log(_MOST_BOND)))
        widest = np.maximum(self._bonds[:-1], self._bonds[1:])
        self.value_seconds = float(counts @ (_PIECE_SECONDS + _ELEMENT_SECONDS * _USUAL_STATES * widest))
        self.state_bytes = 16 * 4 * _COPIES * float(widest.max())
        products = float(self._bonds[:-1] @ self._bonds[1:])
        self.table_seconds = _PIECE_SECONDS * counts.sum() + _ELEMENT_SECONDS * products
        self.table_bytes = 16 * products + self.state_bytes * (self._bonds.max() + _BATCH_SHOTS)
        self.shot_seconds = _SHOT_SITE_SECONDS * num_qubits + _PRODUCT_SECONDS * products

    def values(self, observables: Sequence[Observable], qubit_at: Array, budget: int) -> Array:
        wires, values = self._wires(), np.zeros(len(observables))
        most = int(min(budget / self.state_bytes - 2, _MOST_STATES))
        for number, observable in enumerate(observables):
            for automaton in automata(observable, qubit_at, most):
                carried = np.zeros((2, 1))
                carried[START] = 1
                for wire, step in zip(wires, automaton.by_site(), strict=True):
                    transitions = np.zeros((step.width, len(carried), 4), complex)
                    np.add.at(
                        transitions, (step.targets, step.sources), step.weights[:, None] * _TRANSITION_ROWS[step.paulis]
                    )
                    transitions = transitions if transitions.imag.any() else transitions.real
                    carried = np.tensordot(transitions, _carried(carried, wire), 2)
                values[number] += carried[DONE, 0].real
        return values

    def sample(self, shots: int, rng: np.random.Generator, executor: Executor | None) -> Iterator[Array]:
        """Batches of bits, by shot and qubit. Each has its own seed, so the workers do not change the result."""
        tables, rest = [], np.ones(1)
        for wire in reversed(self._wires()):
            table = _table(wire)
            tables.append((table, (table @ rest).T.copy()))
            rest = tables[-1][1].sum(axis=1)
        sizes = np.diff([*range(0, shots, _BATCH_SHOTS), shots]).tolist()
        tasks = [(tables[::-1], size, int(rng.integers(2**63))) for size in sizes]
        with contextlib.closing(in_order(_draw, tasks, executor)) as batches:
            yield from batches

    def _wires(self) -> list[list[Array]]:
        """A piece on one wire alone is merged into the one before it."""
        wires = [[ZERO_STATE.reshape(1, 4, 1, 1)] for _ in range(self._num_qubits)]
        for pieces in self._split:
            own, bond = dict(pieces), 1
            for qubit in range(pieces[0][0], pieces[-1][0] + 1):
                piece = own[qubit] if qubit in own else np.einsum("ab,oi->aoib", np.eye(bond), np.eye(4))
                if len(pieces) == 1:
                    wires[qubit][-1] = np.einsum("om,amib->aoib", piece[0, :, :, 0], wires[qubit][-1])
                else:
                    wires[qubit].append(piece)
                bond = piece.shape[3]
        return wires


def _pieces(operation: Operation) -> list[tuple[int, Array]]:
    """With their qubits, from the left."""
    width, qubits = len(operation.qubits), sorted(operation.qubits)
    transfer = operation.as_channel().transfer
    if width == 1:
        return [(qubits[0], transfer.reshape(1, 4, 4, 1))]
    outs = [width - 1 - operation.qubits.index(qubit) for qubit in qubits]
    rest = transfer.reshape([4] * 2 * width).transpose([axis + side for axis in outs for side in (0, width)])[None]
    pieces = []
    for _ in qubits[1:]:
        piece, rest = split_tensor(rest, 3)
        pieces.append(piece)
    return list(zip(qubits, [*pieces, rest[..., None]], strict=True))


def _carried(rows: Array, wire: list[Array]) -> Array:
    """From rows on a wire's left bond to the legs (row, Pauli, right bond)."""
    state = rows[:, :, None, None]
    for piece in wire:
        check_stop()
        count, _, inner, right = state.shape
        opened = state.reshape(count, len(piece), -1, inner, right)
        state = np.tensordot(opened, piece, ((1, 3), (0, 2))).swapaxes(2, 3)
        state = state.reshape(*state.shape[:3], -1)
    return state[:, 0]


def _table(wire: list[Array]) -> Array:
    """The wire, measured at its end, with the legs (outcome, left, right)."""
    table = np.ones((1, 1, 1))
    for piece in [*wire[:-1], np.einsum("om,amib->aoib", OUTCOME_ROWS, wire[-1])]:
        check_stop()
        _, outs, _, right = piece.shape
        table = np.tensordot(piece, table, (2, 0)).transpose(1, 3, 0, 4, 2).reshape(outs, -1, table.shape[2] * right)
    return table


def _draw(tables: list[tuple[Array, Array]], shots: int, seed: int) -> Array:
    """With each table comes the weight of its two outcomes on the left bond. Shots are kept sorted by their last."""
    rng, bits = np.random.default_rng(seed), np.empty((len(tables), shots), np.uint8)
    rows, owners = np.ones((shots, 1)), np.arange(shots)
    for qubit, (table, readers) in enumerate(tables):
        check_stop()
        weights = np.maximum(rows @ readers, 0)
        is_one = rng.random(shots) * weights.sum(axis=1) >= weights[:, 0]
        bits[qubit, owners] = is_one
        order, zeros = np.argsort(is_one, kind="stable"), shots - np.count_nonzero(is_one)
        chosen = rows[order]
        if (chances := np.where(is_one, weights[:, 1], weights[:, 0])).min() < _RESCALED_BELOW:
            chosen /= chances[order, None]
        rows, owners = np.empty((shots, table.shape[2])), owners[order]
        np.matmul(chosen[:zeros], table[0], out=rows[:zeros])
        np.matmul(chosen[zeros:], table[1], out=rows[zeros:])
    return bits.T
