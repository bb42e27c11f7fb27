"""The entropy of a region of an MPS, and the negativity of two, at a cost that follows the bond and the intervals.

Each site has a label: its region, or `REST`. Neither quantity changes under an isometry on a run of equal labels. So a
long run can be one site, and the runs at the chain's ends are as small as their bonds. Where nothing correlates the two
sides of a run, as past a shallow circuit's light cone, the state falls into independent pieces, whose values add up.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from quenc_tn.engines.entanglement import MOST_SECONDS, negativity_of
from quenc_tn.engines.mps import density_matrices as densities
from quenc_tn.engines.mps.density_matrices import Cost, Shape
from quenc_tn.engines.mps.quantities import r_factors, singular_values, transfer
from quenc_tn.engines.mps.region_tensors import leg_sizes, small_tensor, whole_tensor, whole_tensor_cost
from quenc_tn.errors import BudgetError
from quenc_tn.support.memory import format_bytes, require_memory
from quenc_tn.support.numbers import density_entropy, entropy
from quenc_tn.support.types import Array

REST = 0

_SECONDS_PER_WORK = {"f": 1e-10, "c": 4e-10}
"""For a real and a complex multiplication. Eigenvalues take about as long as the cube of the size."""

_COPIES, _MOST_REPLICAS, _MOST_ADVISED_QUBITS, _MOST_WHOLE_SITES = 4, 8, 16, 32

_UNCORRELATED_WEIGHT, _UNCORRELATED_AMPLITUDE = 5e-12, 1e-10
"""Correlations below these are what the default cutoff leaves. A state in single precision seldom gets under them."""

_QUICK_SECONDS, _QUICK_ENTRIES, _MOST_ENTRIES = 0.01, 2**12, 2**16


class Piece(NamedTuple):
    """A whole state, whose first and last sites each stand for a run."""

    sites: list[Array]
    labels: list[int]


class Job(NamedTuple):
    cost: Cost
    run: Callable[[], float]


@dataclasses.dataclass(frozen=True)
class Question:
    """The entropy of one region at an `order`; or with none, the logarithmic negativity of two."""

    regions: Sequence[Sequence[int]]
    order: float | None = None


class Plan(NamedTuple):
    """Each question's answer is the sum of its jobs'. `seconds` is infinite past the memory budget."""

    jobs: list[list[Job]]
    cost: Cost
    seconds: float
    refusal: Callable[[], BudgetError]

    def run(self) -> list[float]:
        return [float(sum(job.run() for job in own)) for own in self.jobs]


class Regions:
    """Of right-canonical sites. `position` gives each qubit's place."""

    def __init__(self, sites: Sequence[Array], position: Array, cutoff: float, budget: int) -> None:
        self.sites = [site.astype(np.result_type(site, float), copy=False) for site in sites]
        self.position, self.cutoff, self._budget = position, cutoff, budget

    @functools.cached_property
    def factors(self) -> list[Array]:
        """For each site, the R factor of those before it."""
        return [np.ones((1, 1)), *(factor / np.linalg.norm(factor) for factor in r_factors(self.sites))]

    def plan(self, questions: Sequence[Question]) -> Plan:
        """Nothing costly is done yet."""
        jobs = [self._jobs(question) for question in questions]
        cost = Cost.of_all([job.cost for own in jobs for job in own])
        return Plan(jobs, cost, self._affordable_seconds(cost), functools.partial(self._refusal, questions, cost))

    def density_matrix(self, qubits: Sequence[int]) -> Array:
        """`qubits[0]` is the lowest bit of the index."""
        places = self.position[qubits]
        first, last = places.min(), places.max()
        sites = densities.with_caps(self.factors[first], self.sites[first : last + 1], self.sites[last].shape[2])
        is_kept = np.isin(np.arange(first - 1, last + 2), places).tolist()
        needed = self._bytes(densities.density_cost([site.shape for site in sites], is_kept))
        require_memory(needed, self._budget, f"the state of {len(qubits)} qubits", "ask for fewer qubits")
        legs = np.argsort(np.argsort(places))[::-1]
        return densities.as_matrix(densities.density_tensor(sites, is_kept).transpose(*legs, *(legs + len(legs))))

    def _jobs(self, question: Question) -> list[Job]:
        pieces = self._pieces(self._labels(question), self._is_uncorrelated)
        return [self._small_if_cheaper(self._job(piece, question.order), piece, question.order) for piece in pieces]

    def _small_if_cheaper(self, job: Job, piece: Piece, order: float | None) -> Job:
        """The small tensor's cost is known only once it is built, so it is tried as far as the other job warrants."""
        if (seconds := self._affordable_seconds(job.cost)) <= _QUICK_SECONDS:
            return job
        tensor = small_tensor(*piece, self.cutoff, _QUICK_ENTRIES if seconds <= MOST_SECONDS else _MOST_ENTRIES)
        if tensor is None:
            return job
        size = float(tensor[0].size) if order is None else 0.0
        return self._cheapest([job, Job(Cost(size**3, size**2), functools.partial(self._small_value, tensor, order))])

    def _small_value(self, tensor: Array, order: float | None) -> float:
        if order is None:
            return negativity_of(np.tensordot(tensor, tensor.conj(), (REST, REST)), [True, False])
        return self._cut_entropy(tensor[:, :, 0], order)

    def _affordable_seconds(self, cost: Cost) -> float:
        """Infinite past the memory budget."""
        return self._seconds(cost) if self._bytes(cost) <= self._budget else math.inf

    def _fits(self, costs: Sequence[Cost]) -> bool:
        return self._affordable_seconds(Cost.of_all(costs)) <= MOST_SECONDS

    def _refusal(self, questions: Sequence[Question], cost: Cost) -> BudgetError:
        if self._bytes(cost) > self._budget:
            cause = f"needs {format_bytes(self._bytes(cost))}, over the memory budget of {format_bytes(self._budget)}"
        else:
            cause = f"would take about {self._seconds(cost):,.0f} s, over the limit of {MOST_SECONDS:g} s"
        runs = max(sum(label != REST for label, _ in itertools.groupby(self._labels(each))) for each in questions)
        intervals, bond = f"{runs} intervals" if runs > 1 else "1 interval", max(map(len, self.sites))
        advice = ", or ".join(self._what_fits(questions, bond)) or "a larger memory budget"
        return BudgetError(f"at bond {bond}, the state of {intervals} of the chain {cause}; what would fit is {advice}")

    def _seconds(self, cost: Cost) -> float:
        return cost.work * _SECONDS_PER_WORK[self.sites[0].dtype.kind]

    def _bytes(self, cost: Cost) -> float:
        return cost.entries * _COPIES * self.sites[0].itemsize

    def _labels(self, question: Question) -> list[int]:
        labels = np.full(len(self.sites), REST)
        for label, region in enumerate(question.regions, 1):
            labels[self.position[list(region)]] = label
        return list(labels.tolist())

    def _pieces(self, labels: list[int], is_uncorrelated: Callable[[range], bool]) -> list[Piece]:
        opening, *later = _runs(labels)
        pieces = []
        for run in later:
            if run is later[-1] or is_uncorrelated(run):
                inner = self.sites[opening.stop : run.start]
                sites = densities.with_caps(self.factors[opening.stop], inner, len(self.sites[run.start]))
                pieces.append(Piece(sites, labels[opening.stop - 1 : run.start + 1]))
                opening = run
        return pieces

    def _is_uncorrelated(self, run: range) -> bool:
        """Whether random operators on the run's left have no correlation with any on its right.

        The second is scaled to the amplitudes of the Schmidt vectors and not their weights, to show a rare branch.
        """
        _, values, vectors = scipy.linalg.svd(self.factors[run.start], full_matrices=False, lapack_driver="gesvd")
        scales = np.array([np.outer(values, values), np.minimum.outer(values, values)])
        operators = scales * np.random.default_rng(0).normal(size=scales.shape)
        operators -= operators.trace(axis1=1, axis2=2)[:, None, None] * np.diag(values**2)
        environments = vectors.conj().T @ operators @ vectors
        for place in run:
            environments = transfer(environments, self.sites[place], self.sites[place])
        return bool((np.linalg.norm(environments, axis=(1, 2)) < [_UNCORRELATED_WEIGHT, _UNCORRELATED_AMPLITUDE]).all())

    def _job(self, piece: Piece, order: float | None) -> Job:
        if order is not None:
            return self._entropy_job(piece, order)
        present = {label for site, label in zip(*piece, strict=True) if site.shape[1] > 1}
        if len(present - {REST}) < 2:
            return Job(Cost(0, 0), lambda: 0.0)
        if REST not in present:
            return self._entropy_job(Piece(piece.sites, [int(label == 1) for label in piece.labels]), 0.5)
        job = _spectral_job(piece, lambda tensor, labels: negativity_of(tensor, [label == 1 for label in labels]))
        return self._cheapest([job, *self._whole_jobs(piece, None)])

    def _entropy_job(self, piece: Piece, order: float) -> Job:
        """By the cheapest of the region's density matrix, that of the rest, all amplitudes, and replicas."""
        if len(piece.sites) == 2:
            return Job(Cost(0, 0), functools.partial(self._cut_entropy, piece.sites[0][0], order))
        rest = Piece(piece.sites, [int(label == REST) for label in piece.labels])
        jobs = [
            _spectral_job(each, lambda tensor, _: density_entropy(densities.as_matrix(tensor), order))
            for each in (piece, rest)
        ]
        if order in range(2, _MOST_REPLICAS + 1):
            cost = densities.replica_cost([site.shape for site in piece.sites], int(order))
            jobs.append(Job(cost, functools.partial(_replica_entropy, piece, int(order))))
        return self._cheapest([*jobs, *self._whole_jobs(piece, order)])

    def _whole_jobs(self, piece: Piece, order: float | None) -> list[Job]:
        if len(piece.sites) > _MOST_WHOLE_SITES:
            return []
        shapes = [site.shape for site in piece.sites]
        rest, first, second = leg_sizes(shapes, piece.labels)
        size = first * second if order is None else min(rest, first)
        cost = Cost.of_all([whole_tensor_cost(shapes), Cost(size * (rest * first * second + size**2), size**2)])

        def value() -> float:
            tensor = whole_tensor(*piece)
            if order is None:
                return self._small_value(tensor, None)
            rows = tensor[:, :, 0] if rest < first else tensor[:, :, 0].T
            return density_entropy(rows @ rows.conj().T, order)

        return [Job(cost, value)]

    def _cheapest(self, jobs: list[Job]) -> Job:
        return min(jobs, key=lambda job: (self._affordable_seconds(job.cost), job.cost.entries))

    def _cut_entropy(self, factor: Array, order: float) -> float:
        values = singular_values(factor)
        return entropy(values[values > self.cutoff * values[0]], order)

    def _what_fits(self, questions: Sequence[Question], bond: int) -> list[str]:
        advice = []
        if all(question.order not in (None, 2) for question in questions):
            second_order = self.plan([Question(each.regions, 2) for each in questions])
            advice += ["order=2"] if second_order.seconds <= MOST_SECONDS else []
        for count in range(min(_MOST_ADVISED_QUBITS, len(self.sites)), 1, -1):
            if self._fits([self._scattered_cost(count, bond)] * len(questions)):
                advice.append(f"any {count} qubits in all")
                break
        for power in range((bond - 1).bit_length() - 1, 0, -1):
            if self._fits(self._capped_costs(questions, 2**power)):
                advice.append(f"a state that is truncated with max_bond={2**power}")
                break
        return advice

    def _scattered_cost(self, count: int, bond: int) -> Cost:
        """The most that so many qubits can cost, which is with half at each end, and no run taken as one site."""
        is_kept = [False, *[True] * (count // 2), *[False] * (len(self.sites) - count), *[True] * -(-count // 2), False]
        shapes = [(1, bond, bond), *[(bond, 2, bond)] * len(self.sites), (bond, bond, 1)]
        return _spectral_cost(shapes, is_kept)

    def _capped_costs(self, questions: Sequence[Question], cap: int) -> list[Cost]:
        """A truncated state need not fall into pieces."""
        capped = Regions([site[:cap, :, :cap] for site in self.sites], self.position, self.cutoff, self._budget)
        capped.factors = [np.eye(len(site)) for site in capped.sites]
        return [
            capped._job(piece, question.order).cost
            for question in questions
            for piece in capped._pieces(self._labels(question), lambda _: False)
        ]


def _runs(labels: Sequence[int]) -> list[range]:
    lengths = [len(list(run)) for _, run in itertools.groupby(labels)]
    return [range(*bounds) for bounds in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


def _spectral_job(piece: Piece, of_density: Callable[[Array, list[int]], float]) -> Job:
    """A function of the eigenvalues of the labelled sites' density tensor. It also gets the labels of the legs."""
    groups: list[list[Array]] = []
    shapes: list[Shape] = []
    labels: list[int] = []
    costs: list[Cost] = []
    for run in _runs(piece.labels):
        sites, label = piece.sites[run.start : run.stop], piece.labels[run.start]
        own, left, right = [site.shape for site in sites], len(sites[0]), sites[-1].shape[2]
        is_long = label != REST and len(own) > 1 and densities.density_size(own, [True] * len(own)) > left * right
        costs += [densities.one_site_cost(own)] if is_long else []
        groups += [sites] if is_long else [[site] for site in sites]
        shapes += [(left, left * right, right)] if is_long else own
        labels += [label] * (1 if is_long else len(own))
    is_kept = [label != REST for label in labels]
    costs.append(_spectral_cost(shapes, is_kept))

    def value() -> float:
        sites = [group[0] if len(group) == 1 else densities.as_one_site(group) for group in groups]
        return of_density(densities.density_tensor(sites, is_kept), [label for label in labels if label != REST])

    return Job(Cost.of_all(costs), value)


def _spectral_cost(shapes: Sequence[Shape], is_kept: Sequence[bool]) -> Cost:
    return Cost.of_all([densities.density_cost(shapes, is_kept), Cost(densities.density_size(shapes, is_kept) ** 3, 0)])


def _replica_entropy(piece: Piece, order: int) -> float:
    return abs(densities.log_trace_of_power(piece.sites, [label != REST for label in piece.labels], order)) / (
        order - 1
    )
