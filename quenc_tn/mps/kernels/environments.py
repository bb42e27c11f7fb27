"""Pauli sums in one sweep, with the environments shared among terms.

The sum is an automaton that reads the chain from the left. Its states at a bond are `START` (only identities so
far), `DONE` (the weighted sum of the finished terms), and one for each distinct beginning of an unfinished term.
Each state has one environment, with the legs (bra, ket).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from quenc_tn.mps.kernels.chain import as_rows
from quenc_tn.mps.kernels.lapack import as_element
from quenc_tn.mps.kernels.linalg import conjugated, matmul, transposed
from quenc_tn.support.jit import kernel
from quenc_tn.support.types import Array

START, DONE = 0, 1
_FLIP, _SIGN = 1, 2
"""A letter is X^flip Z^sign. Y is i X Z, with the i moved to the coefficient, so that real states stay real."""


class Transitions(NamedTuple):
    """The automaton's moves over one site."""

    sources: Array
    targets: Array
    letters: Array
    weights: Array
    width: int


def automata(observable: SparsePauliOp, qubit_at: Array, max_width: int) -> Iterator[list[Transitions]]:
    """Automata that add up to the observable, none with more than `max_width` unfinished states at a bond."""
    x, z = observable.paulis.x, observable.paulis.z
    letters = (_FLIP * x.view(np.uint8) + _SIGN * z.view(np.uint8))[:, qubit_at]
    weights = observable.coeffs.real * np.array([1, 1j, -1, -1j])[np.count_nonzero(x & z, axis=1) % 4]
    pending = [(letters, weights)]
    while pending:
        letters, weights = pending.pop()
        automaton = _automaton(letters, weights)
        if len(weights) > 1 and max(step.width for step in automaton) - 2 > max_width:
            half = len(weights) // 2
            pending += [(letters[:half], weights[:half]), (letters[half:], weights[half:])]
        else:
            yield automaton


def _automaton(letters: Array, weights: Array) -> list[Transitions]:
    num_sites = letters.shape[1]
    terms, places = np.divmod(np.flatnonzero(letters != 0), num_sites)
    is_last = np.diff(terms, append=-1) != 0
    moves: list[list[tuple[int, int, int, complex]]] = [[] for _ in range(num_sites)]
    moves[0].append((START, DONE, 0, weights.sum(where=~letters.any(axis=1))))
    beginnings: dict[tuple[int, int, int], int] = {}
    last_use = [num_sites, num_sites]
    state = START
    columns = places, letters[terms, places], is_last, weights[terms]
    for place, letter, ends, weight in zip(*(column.tolist() for column in columns), strict=True):
        last_use[state] = max(last_use[state], place)
        if ends:
            moves[place].append((state, DONE, letter, weight))
            state = START
            continue
        following = beginnings.setdefault((state, place, letter), len(last_use))
        if following == len(last_use):
            last_use.append(place)
            moves[place].append((state, following, letter, 1))
        state = following
    rows: list[tuple[int, int, int, complex]] = []
    slots, bounds, widths = {START: START, DONE: DONE}, [0], []
    for place, here in enumerate(moves):
        here = [(state, state, 0, 1) for state in slots if last_use[state] > place] + here
        after: dict[int, int] = {}
        rows += [(slots[a], after.setdefault(b, len(after)), letter, weight) for a, b, letter, weight in here]
        slots = after
        bounds.append(len(rows))
        widths.append(len(after))
    sources, targets, codes, factors = (np.array(column) for column in zip(*rows, strict=True))
    return [
        Transitions(sources[a:b], targets[a:b], codes[a:b], factors[a:b], width)
        for a, b, width in zip(bounds, bounds[1:], widths, strict=False)
    ]


def left_boundary(dtype: np.dtype) -> Array:
    return np.array([1, 0], dtype).reshape(2, 1, 1)


def expectation(sites: Sequence[Array], automaton: list[Transitions]) -> float:
    """The sites may be in any gauge."""
    environments = left_boundary(sites[0].dtype)
    for site, step in zip(sites, automaton, strict=True):
        environments = close_bra(site, open_ket(environments, site, *step))
    return float((environments[DONE, 0, 0] / environments[START, 0, 0]).real)


@kernel
def open_ket(
    environments: Array, site: Array, sources: Array, targets: Array, letters: Array, weights: Array, width: int
) -> Array:
    """Take in the ket's site and the letters. The result has the legs (bra, physical, state, ket).

    On a real state the imaginary weights drop out, as the terms with an odd number of Y must.
    """
    states, bra, ket = environments.shape
    right = site.shape[2]
    joined = matmul(environments.reshape(states * bra, ket), as_rows(site)).reshape(states, bra, 2, right)
    result = np.zeros((bra, 2, width, right), site.dtype)
    for move in range(len(sources)):
        source, target = sources[move], targets[move]
        for physical in range(2):
            weight = as_element(-weights[move] if physical and letters[move] & _SIGN else weights[move], site)
            out = physical ^ (letters[move] & _FLIP)
            for i in range(bra):
                for j in range(right):
                    result[i, out, target, j] += weight * joined[source, i, physical, j]
    return result


@kernel
def close_bra(site: Array, opened: Array) -> Array:
    """Take in the bra's site, which gives the environments at the next bond."""
    left, _, width, ket = opened.shape
    bra = site.shape[2]
    adjoint = transposed(conjugated(site.reshape(2 * left, bra)))
    closed = matmul(adjoint, opened.reshape(2 * left, width * ket)).reshape(bra, width, ket)
    result = np.empty((width, bra, ket), site.dtype)
    for i in range(bra):
        for state in range(width):
            for j in range(ket):
                result[state, i, j] = closed[i, state, j]
    return result
