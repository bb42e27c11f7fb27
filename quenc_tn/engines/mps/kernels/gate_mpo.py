"""Gates as matrix product operators. A piece has the legs (left, out, in, right), in double precision."""

import numpy as np

from quenc_tn.circuits.program import HUB, TARGET
from quenc_tn.engines.mps.kernels.lapack import as_element
from quenc_tn.engines.mps.kernels.linalg import corner
from quenc_tn.support.jit import leaf, remembered, subkernel
from quenc_tn.support.numbers import ROUNDING, squared
from quenc_tn.support.types import Array


@remembered
def rank_factors(matrix: Array) -> tuple[Array, Array]:
    """Factor through the matrix's rank, by elimination with full pivoting.

    Unlike an SVD, this is exact on gates like CX, and keeps a real matrix real.
    """
    rows, columns = matrix.shape
    rest = corner(matrix, rows, columns)
    most = min(rows, columns)
    left, right = np.zeros((rows, most), np.complex128), np.zeros((most, columns), np.complex128)
    rank = 0
    while rank < most:
        largest, row, column = 0.0, 0, 0
        for i in range(rows):
            for j in range(columns):
                if squared(rest[i, j]) > largest:
                    largest, row, column = squared(rest[i, j]), i, j
        if largest < ROUNDING**2:
            break
        inverse = rest[row, column].conjugate() * (1 / largest)
        for j in range(columns):
            right[rank, j] = rest[row, j]
        for i in range(rows):
            left[i, rank] = rest[i, column] * inverse
            for j in range(columns):
                rest[i, j] -= left[i, rank] * right[rank, j]
        rank += 1
    return corner(left, rows, max(rank, 1)), corner(right, max(rank, 1), columns)


@leaf(np.argsort)
def sorted_by_place(places: Array) -> Array:
    order = np.empty(len(places), np.int64)
    for operand in range(len(places)):
        slot = operand
        while slot > 0 and places[order[slot - 1]] > places[operand]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = operand
    return order


@remembered
def _paired_legs(matrix: Array, roles: Array, order: Array, controls: int) -> Array:
    """The matrix as one row, with each target's out and in legs together, the leftmost target highest."""
    size = len(matrix)
    paired, spread = np.empty((1, size * size), np.complex128), np.zeros(size, np.int64)
    for slot in range(len(order)):
        if roles[order[slot]] == TARGET:
            for value in range(size):
                spread[value] = 4 * spread[value] + (value >> (order[slot] - controls) & 1)
    for row in range(size):
        for column in range(size):
            paired[0, 2 * spread[row] + spread[column]] = matrix[row, column] - (1 if controls and row == column else 0)
    return paired


@subkernel
def _plus_identity(piece: Array, is_first: bool, is_last: bool) -> Array:
    left, _, _, right = piece.shape
    wider = np.zeros((1 if is_first else left + 1, 2, 2, 1 if is_last else right + 1), np.complex128)
    for out in range(2):
        wider[-1, out, out, -1] = 1
        for a in range(left):
            for b in range(right):
                wider[a, out, 0, b] += piece[a, out, 0, b]
                wider[a, out, 1, b] += piece[a, out, 1, b]
    return wider


@subkernel
def gate_pieces(matrix: Array, roles: Array, order: Array) -> list[Array]:
    """One piece for each operand, in `order`. Controls come before targets in `roles`.

    A controlled gate is I + P (x) (U - I), so any number of controls adds just one to the bond.
    """
    controls = 0
    for role in roles:
        controls += role != TARGET
    rest = _paired_legs(matrix, roles, order, controls)
    if len(order) == 2 and not controls:
        first, second = rank_factors(rest.reshape(4, 4))
        return [first.reshape(1, 2, 2, len(second)), second.reshape(len(second), 2, 2, 1)]
    pieces = []
    for slot in range(len(order)):
        bond, role = len(rest), roles[order[slot]]
        if role != TARGET:
            piece = np.zeros((bond, 2, 2, bond), np.complex128)
            for passing in range(bond):
                piece[passing, role, role, passing] = 1
        elif rest.shape[1] == 4:
            piece, rest = rest.reshape(bond, 2, 2, 1), np.zeros((1, 1), np.complex128)
        else:
            factor, rest = rank_factors(rest.reshape(4 * bond, rest.shape[1] // 4))
            piece = factor.reshape(bond, 2, 2, len(rest))
        pieces.append(_plus_identity(piece, slot == 0, slot == len(order) - 1) if controls else piece)
    return pieces


@subkernel
def _fanout_pieces(entries: Array, order: Array) -> list[Array]:
    """The bond carries the hub's value."""
    pieces = []
    for slot in range(len(order)):
        left, right = 1 if slot == 0 else 2, 1 if slot == len(order) - 1 else 2
        piece, operand = np.zeros((left, 2, 2, right), np.complex128), order[slot]
        for hub in range(2):
            for own in range(2):
                if operand:
                    piece[hub % left, own, own, hub % right] = entries[4 * (operand - 1) + 2 * own + hub]
                elif own == hub:
                    piece[hub % left, own, own, hub % right] = 1
        pieces.append(piece)
    return pieces


@subkernel
def pieces_of(entries: Array, roles: Array, order: Array) -> list[Array]:
    """For any gate of a table."""
    if roles[0] == HUB:
        return _fanout_pieces(entries, order)
    return gate_pieces(gate_matrix(entries), roles, order)


@subkernel
def passing_piece(bond: int) -> Array:
    """The piece for a site that a gate passes over."""
    piece = np.zeros((bond, 2, 2, bond), np.complex128)
    for passing in range(bond):
        piece[passing, 0, 0, passing] = piece[passing, 1, 1, passing] = 1
    return piece


def _numpy_apply_piece(site: Array, piece: Array) -> Array:
    (a, _, _, b), (left, _, right) = piece.shape, site.shape
    piece = (piece if site.dtype.kind == "c" else piece.real).astype(site.dtype, copy=False)
    return (piece.swapaxes(2, 3).reshape(a, 1, 2 * b, 2) @ site).reshape(a * left, 2, b * right)


@leaf(_numpy_apply_piece)
def apply_piece(site: Array, piece: Array) -> Array:
    """Multiply a piece onto a site. Its bonds become the higher digits of the site's bonds."""
    left, _, right = site.shape
    result = np.empty((piece.shape[0] * left, 2, piece.shape[3] * right), site.dtype)
    for a in range(piece.shape[0]):
        for b in range(piece.shape[3]):
            for out in range(2):
                from_zero, from_one = (as_element(piece[a, out, 0, b], site), as_element(piece[a, out, 1, b], site))
                for i in range(left):
                    row, start = np.uint64(a * left + i), np.uint64(b * right)  # unsigned: no check for wrapping
                    for j in range(right):
                        result[row, out, start + np.uint64(j)] = from_zero * site[i, 0, j] + from_one * site[i, 1, j]
    return result


@subkernel
def gate_matrix(entries: Array) -> Array:
    size = int(np.sqrt(len(entries)) + 0.5)
    return entries.reshape(size, size)


@subkernel
def exchanged(matrix: Array, outputs: bool, inputs: bool) -> Array:
    """A two-qubit matrix with its two outputs exchanged, or its inputs, or both."""
    result = np.empty((4, 4), np.complex128)
    for row in range(4):
        for column in range(4):
            from_row = 3 - row if outputs and 0 < row < 3 else row
            from_column = 3 - column if inputs and 0 < column < 3 else column
            result[row, column] = matrix[from_row, from_column]
    return result
