"""Networks of a circuit with open angles, planned once: their weighted sum, and its gradient by the angles."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from quenc_tn.contraction.backpropagation import CONTRACTIONS
from quenc_tn.contraction.network import Network, Shape
from quenc_tn.contraction.network_sums import NetworkSum, WeightedNetworks
from quenc_tn.contraction.path_search import Limits, Search, find_plan
from quenc_tn.contraction.plan import Plan
from quenc_tn.contraction.renumbering import renumbered
from quenc_tn.engines.contraction_jobs import is_out_of_reach
from quenc_tn.engines.contraction_options import TimeLimitError
from quenc_tn.engines.networks.gate_tensors import Ket, overlap_network, sandwich_network
from quenc_tn.engines.questions import PauliString
from quenc_tn.passes.light_cones import LightCones
from quenc_tn.passes.operations import OpenRotation
from quenc_tn.passes.unitary import Unitary
from quenc_tn.support.files import cache_folder
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import core_count
from quenc_tn.support.types import Array

_FIXED = -1
_TASK_SHARE, _MOST_TASK_BYTES = 0.5, 2**30
_TENSOR_BYTES = 300

_USES = 16
"""A plan is searched for as if it ran this often, since training runs it many times."""

_MOST_EFFORT, _PROBE_EFFORT = 16.0, 0.25
_TENSOR_SECONDS = 5e-7
"""What a step pays for each tensor, however small, with a share of its planning."""


class Term(NamedTuple):
    """A single network. `rotations` has the tensors that depend on an angle."""

    network: Network
    rotations: dict[int, OpenRotation]
    weight: float


def cone_terms(unitary: Unitary, strings: Iterable[tuple[PauliString, float]]) -> Iterator[Term]:
    cones = LightCones(unitary.operations)
    for string, weight in strings:
        cone = cones.of(dict(string))
        ket = Ket(cone.operations)
        if network := sandwich_network(ket, cone.paulis, unitary.is_real, np.float64):
            bra = len(network.arrays) - len(ket.arrays)
            conjugates = {
                bra + tensor: OpenRotation(rotation.angle, rotation.parts.conj())
                for tensor, rotation in ket.rotations.items()
            }
            yield Term(network, ket.rotations | conjugates, cone.sign * weight)


def overlap_term(unitary: Unitary, sites: Sequence[Array]) -> Term:
    ket = Ket(unitary.operations)
    return Term(overlap_network(ket, sites), ket.rotations, 1.0)


def probed_seconds(terms: Iterable[Term], copies: int, max_seconds: float) -> float:
    """A step's time if each term stands for some copies, after a brief search. It stops once past `max_seconds`."""
    seconds = 0.0
    for term in terms:
        shape = term.network.shape
        seconds += copies * _TENSOR_SECONDS * len(shape.inputs)
        if seconds > max_seconds or is_out_of_reach(shape):
            return math.inf
        seconds += copies * _work_seconds(_planned(shape, 1, max_seconds, _PROBE_EFFORT), 1)
    return seconds


def _planned(shape: Shape, batch: int, max_seconds: float, effort: float) -> Plan:
    """Not sliced. The limits are rounded, since plans are cached by them."""
    limits = Limits(2**2000, 4.0 ** math.ceil(math.log(max_seconds * _USES, 4)), batch * _USES, effort)
    return find_plan(shape, Search(), limits, cache_folder())


def _work_seconds(plan: Plan, batch: int) -> float:
    return CONTRACTIONS * (plan.seconds(batch) - plan.seconds(0))


class _Leaves:
    """The distinct tensors."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[int, bytes], int] = {}
        self.angles: list[int] = []
        self.parts: list[Array] = []

    def numbered(self, term: Term) -> tuple[Shape, tuple[int, ...]]:
        shape, tensors, orders = renumbered(term.network.shape)
        numbers = []
        for tensor, axes in zip(tensors, orders, strict=True):
            angle, parts = term.rotations.get(tensor) or (_FIXED, term.network.arrays[tensor])
            parts = parts.transpose(0, *[axis + 1 for axis in axes]).reshape(len(parts), -1) + 0j
            numbers.append(self._numbers.setdefault((angle, parts.tobytes()), len(self.parts)))
            if numbers[-1] == len(self.parts):
                self.angles.append(angle)
                self.parts.append(parts)
        return shape, tuple(numbers)


class DifferentiableSum:
    """It is given up with `TimeLimitError` as soon as a call is predicted to take over `max_seconds` on one core."""

    def __init__(self, terms: Iterable[Term], budget: int, max_seconds: float) -> None:
        leaves, tensors = _Leaves(), 0
        alike: dict[Shape, dict[tuple[int, ...], float]] = defaultdict(lambda: defaultdict(float))
        for term in terms:
            tensors += len(term.network.arrays)
            require_memory(_TENSOR_BYTES * tensors, budget, "holding the light cones", "use fewer terms or layers")
            shape, numbers = leaves.numbered(term)
            alike[shape][numbers] += term.weight
        self._lay_out(leaves)
        itemsize, sizes = self._parts.itemsize, [parts.shape[1] for parts in leaves.parts]
        elements = int(min(_TASK_SHARE * budget / core_count(), _MOST_TASK_BYTES) / itemsize)
        is_open = [angle != _FIXED for angle in leaves.angles]
        self._sum = NetworkSum(_all_planned(alike, max_seconds), sizes, is_open, elements)
        self.seconds, self.task_seconds, self.num_tasks = self._sum.seconds, self._sum.task_seconds, self._sum.num_tasks
        if self.seconds > max_seconds:
            raise TimeLimitError(f"a step by contraction would take about {self.seconds:.2g} s")
        needed = itemsize * (self._sum.pool_elements + core_count() * self._sum.task_elements)
        require_memory(needed, budget, "training by contraction", "use fewer layers")

    def _lay_out(self, leaves: _Leaves) -> None:
        parts = np.concatenate([np.zeros((2, 0)), *[each[[0, -1]] for each in leaves.parts]], axis=1)
        self._parts = parts if parts.imag.any() else parts.real.copy()
        self._angle_of = np.repeat(np.array(leaves.angles, int), [each.shape[1] for each in leaves.parts])
        self._open = np.flatnonzero(self._angle_of != _FIXED)

    def value(self, angles: Array, executor: Executor | None = None) -> complex:
        return self._sum.value(self._entries(angles), executor)

    def value_and_gradient(self, angles: Array, executor: Executor | None = None) -> tuple[complex, Array]:
        value, slopes = self._sum.value_and_gradient(self._entries(angles), executor)
        changes = (slopes * self._entries(angles + np.pi) / 2)[self._open]
        gradient = np.zeros(len(angles), changes.dtype)
        np.add.at(gradient, self._angle_of[self._open], changes)
        return value, gradient

    def _entries(self, angles: Array) -> Array:
        halves = np.append(angles, 0) / 2
        return np.cos(halves)[self._angle_of] * self._parts[0] + np.sin(halves)[self._angle_of] * self._parts[1]


def _all_planned(alike: dict[Shape, dict[tuple[int, ...], float]], max_seconds: float) -> list[WeightedNetworks]:
    """The largest go first, so that a hopeless job is given up soon."""
    planned, seconds = [], 0.0
    effort = 2.0 ** math.floor(math.log2(min(_MOST_EFFORT, _USES * max_seconds) / max(len(alike), 1) ** 0.75))
    for shape in sorted(alike, key=lambda shape: -len(shape.inputs)):
        if is_out_of_reach(shape):
            raise TimeLimitError("contraction would need tensors far larger than any memory")
        batch = len(alike[shape])
        plan = _planned(shape, batch, max_seconds, effort)
        seconds += _work_seconds(plan, batch)
        if seconds > max_seconds:
            raise TimeLimitError(f"a step by contraction would take over {seconds:.2g} s")
        planned.append(WeightedNetworks(plan, alike[shape]))
    return planned
