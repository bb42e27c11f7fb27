"""Pauli strings on a lattice in gauge: by belief propagation, then corrected for loops, with the error that is left.

A string's value comes from the exact contraction of a region around it. The first region only joins its qubits. Each
nearby loop is then added alone, and the changes are summed. After that the region grows by a ring of loops at a time,
until it holds them all or costs too much.

A small change shows that a value has settled only if the region has found that value at all. Near a Clifford circuit,
a string reads 0 until its region holds a whole set of loops, none of which counts alone. So a faint value stays in
doubt, by its whole range, until its region has grown.
"""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.graph_loops import Loops, Region
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.region_networks import strings_network
from quenc_tn.engines.questions import PauliString
from quenc_tn.errors import BudgetError
from quenc_tn.support.numbers import spread
from quenc_tn.support.types import Array

_LOOP_MARGIN = 2.4
"""The error, as a multiple of the last correction. Every caller reports this error as it is."""

_FAINT, _UNMOVED = 0.1, 1e-6
"""Shares of a term's weight: below the first its value is faint, and below the second no loop has changed it."""

_WIDE_FROM, _WIDE_RINGS = 3, 2
"""A faint string on this many qubits is in doubt for this many rings. A narrower one, if unmoved, is for one."""

_REGIONS_AT_ONCE = 16


class Reading(NamedTuple):
    """Each term's weighted value without and with the loops, and the errors of their sum and of each, or infinity."""

    plain: Array
    values: Array
    error: float
    errors: Array


@dataclass(frozen=True)
class LoopCorrections:
    lattice: Lattice
    terms: dict[PauliString, float]
    contraction: ContractionOptions

    def read(self, tolerance: float, correcting: ContractionOptions, *, is_sum: bool = True) -> Reading:
        """The first reading whose error is within `tolerance`, or the last whose step `correcting` pays for."""
        loops = Loops(self.lattice.entangled_graph)
        cores = [loops.joined([qubit for qubit, _ in string]) for string in self.terms]
        plain = self._values(list(enumerate(cores)))
        unknown = np.array([0 if loops.is_complete(core) else math.inf for core in cores])
        found = Reading(plain, plain, float(unknown.sum()), unknown)
        readings = replace(self, contraction=correcting)._corrected(loops, cores, plain)
        with contextlib.suppress(BudgetError):
            while (found.error if is_sum else found.errors.max(initial=0)) > tolerance:
                found = next(readings)
        return found

    def _corrected(self, loops: Loops, cores: list[Region], plain: Array) -> Iterator[Reading]:
        is_open = [not loops.is_complete(core) for core in cores]
        singles = [
            (term, core | loop) for term, core in enumerate(cores) if is_open[term] for loop in loops.around(core, 1)
        ]
        owners = [term for term, _ in singles]
        changes = self._values(singles) - plain[owners]
        values = plain + np.bincount(owners, changes, len(plain))
        weights = np.abs(list(self.terms.values()))
        is_unmoved = np.bincount(owners, np.abs(changes), len(plain)) < _UNMOVED * weights
        doubted_rings = np.where([len(string) >= _WIDE_FROM for string in self.terms], _WIDE_RINGS, is_unmoved)

        def reading(rings: int, moved: Array, by_loop: Array) -> Reading:
            is_faint = np.abs(values) < _FAINT * weights
            doubts = (weights + np.abs(values)) * (is_faint & (rings < doubted_rings) & is_open)
            error = _LOOP_MARGIN * (spread(moved) + spread(by_loop)) + float(doubts.sum())
            errors = _LOOP_MARGIN * (np.abs(moved) + np.bincount(owners, np.abs(by_loop), len(plain))) + doubts
            return Reading(plain, values, error, errors)

        yield reading(0, np.zeros(len(plain)), changes)
        regions, inner = list(cores), plain.copy()
        for rings in itertools.count(1):
            growing = [term for term in range(len(regions)) if is_open[term]]
            for term in growing:
                regions[term] = regions[term].union(*loops.around(regions[term], 0))
                is_open[term] = not loops.is_complete(regions[term])
            inner[growing] = self._values([(term, regions[term]) for term in growing])
            outer = changes * [is_open[term] and not region <= regions[term] for term, region in singles]
            earlier, values = values, inner + np.bincount(owners, outer, len(plain))
            yield reading(rings, (values - earlier) * is_open, outer)

    def _values(self, wanted: Sequence[tuple[int, Region]]) -> Array:
        """For each pair of a term and a region, the weighted value. Terms on one region are a batch."""
        strings, weights = list(self.terms), np.array(list(self.terms.values()))
        rows: dict[Region, list[int]] = defaultdict(list)
        for row, (_, region) in enumerate(wanted):
            if region:
                rows[region].append(row)
        values, waiting, spent = np.ones(len(wanted)), sorted(rows, key=len, reverse=True), 0.0
        while waiting:
            part, waiting = waiting[:_REGIONS_AT_ONCE], waiting[_REGIONS_AT_ONCE:]
            batches = ([strings[wanted[row][0]] for row in rows[region]] for region in part)
            networks = [strings_network(self.lattice, *each) for each in zip(part, batches, strict=True)]
            job = ContractionJob(networks, self.contraction)
            spent += job.seconds
            self.contraction.check_time(spent * len(rows) / (len(rows) - len(waiting)), spent - job.seconds)
            for region, (mantissas, exponents) in zip(part, job.run(), strict=True):
                values[rows[region]] = (mantissas[1:] / mantissas[0]).real * np.exp(exponents[1:] - exponents[0])
        return values * weights[[term for term, _ in wanted]]
