"""Drawing batches of shots on any executor, and measuring how far approximate ones are from the state's."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.boundary_sampler import boundary_shots
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.region_networks import peps_amplitude_network
from quenc_tn.errors import BudgetError
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.executors import open_executor
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import core_count
from quenc_tn.support.types import Array, Progress

DEFAULT_BOUNDARY = 8

_TASK_SECONDS, _TASK_SHOTS = 0.5, 512
_LEAST_CHECKED, _MOST_CHECKED = 32, 1000
_CHECK_SHARE, _CHECK_SECONDS = 0.3, 2.0
"""Beyond the least, shots are checked for this share of the time of drawing them, or for these seconds."""

_MOST_CHECK_SECONDS, _EXACT_CHECK_SECONDS = 20.0, 120.0
_CHECK_BOND_FACTOR = 3


class Sampler(Protocol):
    """All that a worker needs to draw shots, with the predicted time and memory of one."""

    @property
    def shot_seconds(self) -> float: ...

    @property
    def shot_bytes(self) -> int: ...

    def draw(self, seed: int, shots: int, budget: int) -> tuple[Array, Array]:
        """Bits by shot, and the logarithms of their chances if the shots are approximate."""


class Drawn(NamedTuple):
    """Each shot's qubits as the bytes of a `BitArray`; the total variation from the state's, and its standard error."""

    packed: Array
    distance: float = 0.0
    distance_error: float = 0.0


def draw_exact(
    sampler: Sampler, shots: int, rng: np.random.Generator, contraction: ContractionOptions, progress: Progress
) -> Drawn:
    return Drawn(np.concatenate([pack_bits(bits) for bits, _ in _batches(sampler, shots, rng, contraction, progress)]))


def draw_approximate(
    lattice: Lattice,
    bond: int,
    shots: int,
    rng: np.random.Generator,
    contraction: ContractionOptions,
    progress: Progress,
    *,
    has_unit_norm: bool,
) -> Drawn:
    sampler = boundary_shots(lattice, bond, lookahead_for(bond))
    count = max(shots, _LEAST_CHECKED)
    seconds, advice = sampler.shot_seconds * count, "lower boundary_bond or max_bond"
    if seconds > contraction.max_seconds:
        raise BudgetError(
            f"shots through a boundary of bond {bond} would take about {seconds:.2g} s, over "
            f"max_seconds={contraction.max_seconds:g}; {advice}, take fewer, or raise that limit"
        )
    require_memory(sampler.shot_bytes, contraction.budget, f"a boundary of bond {bond}", advice)
    parts = [(pack_bits(bits), chances) for bits, chances in _batches(sampler, count, rng, contraction, progress)]
    packed, log_chances = (np.concatenate(column) for column in zip(*parts, strict=True))
    bits = unpack_bits(packed[:_MOST_CHECKED])[:, : len(lattice.tensors)]
    true = _log_probabilities(
        lattice, bits, bond, min(max(_CHECK_SHARE * seconds, _CHECK_SECONDS), _MOST_CHECK_SECONDS), contraction
    )
    return Drawn(packed[:shots], *_distance(true - log_chances[: len(true)], has_unit_norm))


def lookahead_for(bond: int) -> int:
    """A larger bond can hold more unmeasured qubits, so the front looks further ahead with it."""
    return max(1, (bond.bit_length() - 2) // 2)


def _batches(
    sampler: Sampler,
    shots: int,
    rng: np.random.Generator,
    contraction: ContractionOptions,
    progress: Progress,
) -> Iterator[tuple[Array, Array]]:
    """Each batch has its own seed, and a size that the workers do not change."""
    size = int(np.clip(_TASK_SECONDS / max(sampler.shot_seconds, 1e-9), 1, _TASK_SHOTS))
    seeds = rng.integers(2**63, size=-(-shots // size)).tolist()
    workers = min(len(seeds), core_count(), max(contraction.budget // (2 * sampler.shot_bytes), 1))
    room, done = contraction.budget // (2 * workers), 0
    tasks = ((seed, min(size, shots - number * size), room) for number, seed in enumerate(seeds))
    with (
        open_executor(contraction.executor, workers) as executor,
        contextlib.closing(in_order(sampler.draw, tasks, executor)) as results,
    ):
        for bits, log_chances in results:
            yield bits, log_chances
            done += len(bits)
            if progress:
                progress(done, shots)


def _log_probabilities(
    lattice: Lattice, bits: Array, bond: int, seconds: float, contraction: ContractionOptions
) -> Array:
    """Of as many of the first shots as `seconds` pay for: exactly if that is in reach, or through a wider boundary."""
    hurried = dataclasses.replace(
        contraction.within(max(_EXACT_CHECK_SECONDS, 2 * seconds)), search_seconds=_CHECK_SECONDS
    )
    with contextlib.suppress(BudgetError):
        job = ContractionJob([peps_amplitude_network(lattice, bits[:_LEAST_CHECKED])], hurried)
        count = int(_LEAST_CHECKED * seconds / max(job.seconds, 1e-9))
        if count > 2 * _LEAST_CHECKED:
            job = ContractionJob([peps_amplitude_network(lattice, bits[:count])], hurried)
        return 2 * job.run()[0].logarithms()[:, 0].real
    wider = boundary_shots(lattice, _CHECK_BOND_FACTOR * bond, lookahead=0)
    require_memory(wider.shot_bytes, contraction.budget, "checking the shots", "lower boundary_bond or max_bond")
    return wider.log_probabilities(bits[: max(int(seconds / wider.shot_seconds), _LEAST_CHECKED)], contraction.budget)


def _distance(log_ratios: Array, has_unit_norm: bool) -> tuple[float, float]:
    """Over shots drawn from q, the total variation from p is the mean of max(1 - p / q, 0), and p / q has mean 1."""
    if not has_unit_norm and np.isfinite(log_ratios.max()):
        log_ratios = log_ratios - np.logaddexp.reduce(log_ratios) + math.log(len(log_ratios))
    shortfalls = -np.expm1(np.minimum(log_ratios, 0))
    return abs(float(shortfalls.mean())), float(shortfalls.std(ddof=1) / math.sqrt(len(shortfalls)))
