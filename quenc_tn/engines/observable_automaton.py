"""An observable as a finite-state automaton, which is a sparse MPO, so that its terms share their environments.

Its states at a bond are `START` (only identities so far), `DONE` (the weighted sum of the finished terms), and one for
each distinct beginning of an unfinished term.

A transition's Pauli is X^x Z^z, with x + 2 z as its number. Y is i X Z, with the i in a weight, so that real states
stay real.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import AXIS, MINUS, Observable, Y, pauli_rows, weights_of
from quenc_tn.support.types import Array

START, DONE = 0, 1


class Transitions(NamedTuple):
    """The automaton's transitions over one site."""

    sources: Array
    targets: Array
    paulis: Array
    weights: Array
    width: int


class Automaton(NamedTuple):
    """All transitions in columns. Those from `bounds[place]` on are over that site; `widths` has each bond's states."""

    sources: Array
    targets: Array
    paulis: Array
    weights: Array
    bounds: Array
    widths: Array

    def by_site(self) -> list[Transitions]:
        spans = [slice(*span) for span in itertools.pairwise(self.bounds.tolist())]
        return [
            Transitions(self.sources[span], self.targets[span], self.paulis[span], self.weights[span], width)
            for span, width in zip(spans, self.widths[1:].tolist(), strict=True)
        ]


def automata(observable: Observable, qubit_at: Array, max_width: int) -> Iterator[Automaton]:
    """Automata that add up to the observable, none with more than `max_width` unfinished states at a bond."""
    pending = [(pauli_rows(observable)[:, qubit_at], weights_of(observable))]
    while pending:
        paulis, weights = pending.pop()
        automaton = _automaton(paulis, weights)
        if len(weights) > 1 and automaton.widths.max() - 2 > max_width:
            half = len(weights) // 2
            pending += [(paulis[:half], weights[:half]), (paulis[half:], weights[half:])]
        else:
            yield automaton


def _automaton(paulis: Array, weights: Array) -> Automaton:
    has_projector = paulis.max(axis=1) > AXIS
    builder = _Builder(paulis.shape[1])
    builder.add_paulis(paulis[~has_projector], weights[~has_projector])
    for row, weight in zip(paulis[has_projector], weights[has_projector].tolist(), strict=True):
        builder.add_product(row, weight)
    return builder.finished()


class _Builder:
    """A transition is a source, a target, a Pauli and a weight. `_last_use` has each state's last place."""

    def __init__(self, num_sites: int) -> None:
        self._transitions: list[list[tuple[int, int, int, complex]]] = [[] for _ in range(num_sites)]
        self._last_use = [num_sites, num_sites]

    def add_paulis(self, paulis: Array, weights: Array) -> None:
        transitions, last_use = self._transitions, self._last_use
        weights = weights * np.array([1, 1j, -1, -1j])[np.count_nonzero(paulis == Y, axis=1) % 4]
        terms, places = np.divmod(np.flatnonzero(paulis != 0), len(transitions))
        is_last = np.diff(terms, append=-1) != 0
        transitions[0].append((START, DONE, 0, weights.sum(where=~paulis.any(axis=1))))
        beginnings: dict[tuple[int, int, int], int] = {}
        state = START
        columns = places, paulis[terms, places], is_last, weights[terms]
        for place, pauli, ends, weight in zip(*(column.tolist() for column in columns), strict=True):
            last_use[state] = max(last_use[state], place)
            if ends:
                transitions[place].append((state, DONE, pauli, weight))
                state = START
                continue
            following = beginnings.setdefault((state, place, pauli), len(last_use))
            if following == len(last_use):
                last_use.append(place)
                transitions[place].append((state, following, pauli, 1))
            state = following

    def add_product(self, row: Array, weight: float) -> None:
        """A projector is two parallel transitions. Parts with an even and an odd count of i have a state each."""
        places = np.flatnonzero(row).tolist()
        states = {1 + 0j: START}
        for place in places:
            following: dict[complex, int] = {}
            for unit, state in states.items():
                self._last_use[state] = max(self._last_use[state], place)
                for pauli, share in _pauli_parts(int(row[place])):
                    factor = unit * share
                    if place == places[-1]:
                        self._transitions[place].append((state, DONE, pauli, weight * factor))
                        continue
                    next_unit = 1j if factor.imag else 1 + 0j
                    if next_unit not in following:
                        following[next_unit] = len(self._last_use)
                        self._last_use.append(place)
                    self._transitions[place].append((state, following[next_unit], pauli, factor / next_unit))
            states = following

    def finished(self) -> Automaton:
        rows: list[tuple[int, int, int, complex]] = []
        slots, bounds, widths = {START: START, DONE: DONE}, [0], [2]
        for place, here in enumerate(self._transitions):
            here = [(state, state, 0, 1) for state in slots if self._last_use[state] > place] + here
            after: dict[int, int] = {}
            rows += [(slots[a], after.setdefault(b, len(after)), pauli, weight) for a, b, pauli, weight in here]
            slots = after
            bounds.append(len(rows))
            widths.append(len(after))
        sources, targets, codes, factors = (np.array(column) for column in zip(*rows, strict=True))
        return Automaton(sources, targets, codes, factors.astype(complex), np.array(bounds), np.array(widths))


def _pauli_parts(pauli: int) -> list[tuple[int, complex]]:
    axis = pauli & AXIS
    unit = 1j if axis == Y else 1
    if pauli == axis:
        return [(axis, unit)]
    return [(0, 0.5), (axis, -unit / 2 if pauli & MINUS else unit / 2)]
