"""Matrices that are block-diagonal up to the order of their rows and columns, as told by their exact zeros.

Gates that keep the number of ones, or its parity, give such matrices. Products and splits by blocks keep the zeros
exact, so no index needs a label, and any number of conserved quantities is served alike.
"""

from typing import NamedTuple

import numpy as np

from quenc_tn.engines.mps.kernels.linalg import matmul
from quenc_tn.support.jit import leaf, subkernel
from quenc_tn.support.types import Array


class Blocks(NamedTuple):
    """The number of each row's and each column's block, or -1 for one that is all zeros."""

    size: int
    of_row: Array
    of_column: Array


def _numpy_find_blocks(first: Array, second: Array) -> Blocks:
    is_present = (first != 0) | (second != 0)
    of_row, of_column, count = np.full(len(first), -1), np.full(first.shape[1], -1), 0
    for column in np.flatnonzero(is_present.any(axis=0)):
        if of_column[column] < 0:
            rows, before = is_present[:, column], 0
            while rows.sum() > before:
                columns, before = is_present[rows].any(axis=0), rows.sum()
                rows = is_present[:, columns].any(axis=1)
            of_row[rows], of_column[columns] = count, count
            count += 1
    return Blocks(count, of_row, of_column)


@leaf(_numpy_find_blocks)
def find_blocks(first: Array, second: Array) -> Blocks:
    """The finest blocks that suit both of two matrices, numbered by their first columns."""
    rows, columns = first.shape
    of_row, of_column = np.full(rows, -1), np.full(columns, -1)
    pending, count = np.empty(columns, np.int64), 0
    for start in range(columns):
        if of_column[start] >= 0:
            continue
        pending[0], waiting = start, 1
        while waiting:
            waiting -= 1
            column = pending[waiting]
            for row in range(rows):
                if of_row[row] >= 0 or (first[row, column] == 0 and second[row, column] == 0):
                    continue
                of_row[row] = of_column[column] = count
                for other in range(start, columns):
                    if of_column[other] < 0 and (first[row, other] != 0 or second[row, other] != 0):
                        of_column[other], pending[waiting] = count, other
                        waiting += 1
        count += of_column[start] >= 0
    return Blocks(count, of_row, of_column)


@leaf(lambda labels, block: np.flatnonzero(labels == block))
def members(labels: Array, block: int) -> Array:
    found, count = np.empty(len(labels), np.int64), 0
    for index in range(len(labels)):
        if labels[index] == block:
            found[count] = index
            count += 1
    return found[:count]


@leaf(lambda a, rows, columns: a[np.ix_(rows, columns)])
def gathered(a: Array, rows: Array, columns: Array) -> Array:
    if len(rows) == a.shape[0] and len(columns) == a.shape[1]:
        return a
    block = np.empty((len(rows), len(columns)), a.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = a[rows[i], columns[j]]
    return block


@leaf(lambda a, rows, columns, block: a.__setitem__(np.ix_(rows, columns), block))
def scatter(a: Array, rows: Array, columns: Array, block: Array) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            a[rows[i], columns[j]] = block[i, j]


@leaf(lambda a, rows: np.flatnonzero(a[rows].any(axis=0)))
def _used_columns(a: Array, rows: Array) -> Array:
    is_used = np.zeros(a.shape[1], np.int64)
    for row in rows:
        for column in range(a.shape[1]):
            is_used[column] |= a[row, column] != 0
    return members(is_used, 1)


@subkernel
def product_by_blocks(a: Array, b: Array) -> Array:
    """`a @ b`, by the blocks of `a`."""
    blocks = find_blocks(a, a)
    if blocks.size <= 1:
        return matmul(a, b)
    product = np.zeros((a.shape[0], b.shape[1]), a.dtype)
    for block in range(blocks.size):
        rows, inner = members(blocks.of_row, block), members(blocks.of_column, block)
        columns = _used_columns(b, inner)
        scatter(product, rows, columns, matmul(gathered(a, rows, inner), gathered(b, inner, columns)))
    return product
