"""Exact shots, gate by gate (Bravyi, Gosset and Liu, arXiv:2112.08499).

A shot holds a sample of the state so far. A gate changes no marginal off its own qubits, so drawing those anew from
the amplitudes after it, with all other bits fixed, gives a sample of the next state. A classical gate needs no
amplitudes. The others go a stage at a time, in one sweep through the network of the state before that stage.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from quenc_tn.contraction.environment_sweep import CONTRACTIONS, Sweep, plan_sweep
from quenc_tn.contraction.network import Network
from quenc_tn.contraction.path_search import Limits, Search, find_plan
from quenc_tn.engines.peps.edge_gates import MOST_TARGETS, edge_gates_of
from quenc_tn.engines.peps.evolution import MOST_NEIGHBOURS, Truncation, evolve
from quenc_tn.engines.peps.graph import Edge, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.sampling_stages import (
    dense_matrix,
    is_diagonal,
    permute,
    read_values,
    stages_of,
    write_values,
)
from quenc_tn.errors import BudgetError
from quenc_tn.passes.operations import Operation
from quenc_tn.support.files import cache_folder
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_SEARCH_SECONDS = 1.0
_MOST_BYTES = 2**30
"""Past this, the amplitudes of many shots are out of reach in any case."""

_BATCH_ELEMENTS = 2**21


class _Leaf(NamedTuple):
    """The tensor of some qubits, with the legs (their values, bonds), before and after their gate, if they have one."""

    qubits: list[int]
    before: Array
    after: Array | None


class _Round(NamedTuple):
    leaves: list[_Leaf]
    sweep: Sweep | None
    permutations: list[Operation]


@dataclass
class ExactShots:
    """All that a worker needs to draw shots. `shot_seconds` is the predicted time of one."""

    num_qubits: int
    rounds: list[_Round] = field(default_factory=list)
    shot_seconds: float = 0.0

    @property
    def shot_bytes(self) -> int:
        sizes = (each.sweep.peak_elements * each.leaves[0].before.itemsize for each in self.rounds if each.sweep)
        return max(sizes, default=0) + self.num_qubits

    def draw(self, seed: int, shots: int, budget: int) -> tuple[Array, Array]:
        """Bits by shot and qubit, and no probabilities. The budget only sets how many go together."""
        rng, bits = np.random.default_rng(seed), np.zeros((self.num_qubits, shots), np.uint8)
        with blas_threads_for(1):
            for leaves, sweep, permutations in self.rounds:
                if sweep:
                    chances = rng.random((len(leaves), shots))
                    batch = max(min(_BATCH_ELEMENTS, budget // leaves[0].before.itemsize) // sweep.peak_elements, 1)
                    for start in range(0, shots, batch):
                        _redraw(leaves, sweep, bits[:, start : start + batch], chances[:, start : start + batch])
                for operation in permutations:
                    permute(operation, bits)
        return bits.T, np.zeros(0)


def _redraw(leaves: list[_Leaf], sweep: Sweep, bits: Array, chances: Array) -> None:
    def visit(number: int, environment: Array) -> Array:
        qubits, _, after = leaves[number]
        assert after is not None
        amplitudes = environment.reshape(len(environment), -1) @ after.reshape(len(after), -1).T
        totals = np.cumsum(np.abs(amplitudes).astype(float) ** 2, axis=1)
        values = np.count_nonzero(totals[:, :-1] <= chances[number][:, None] * totals[:, -1:], axis=1)
        write_values(bits, qubits, values)
        return after[values]

    sweep.run([leaf.before[read_values(bits, leaf.qubits)] for leaf in leaves], visit)


def prepare(
    operations: Sequence[Operation], lattice: Lattice, truncation: Truncation, shots: int, max_seconds: float
) -> Iterator[ExactShots]:
    """Evolve `lattice` from all zeros, and yield the sampler as each stage is added. A `BudgetError` ends that."""
    sampler, stages, held = ExactShots(len(lattice.tensors)), stages_of(operations), 0
    truncation = replace(truncation, budget=min(truncation.budget, _MOST_BYTES))
    for number, stage in enumerate(stages):
        leaves, sweep = list[_Leaf](), None
        if stage.mixing:
            leaves, network = _network(lattice, stage.mixing, truncation.budget - held)
            held += sum(2 * leaf.before.nbytes for leaf in leaves)
            limits = Limits(2**200, max_seconds, int(CONTRACTIONS * shots), _SEARCH_SECONDS)
            plan = find_plan(network.shape, Search(), limits, cache_folder())
            sampler.shot_seconds += CONTRACTIONS * (plan.seconds(shots) / shots)
            if sampler.shot_seconds * shots > max_seconds:
                raise BudgetError(
                    f"exact shots from the PEPS would take at least {sampler.shot_seconds * shots:.2g} s, at bond "
                    f"{lattice.largest_bond}, over max_seconds={max_seconds:g}"
                )
            sweep = plan_sweep(plan, range(len(stage.mixing)))
        sampler.rounds.append(_Round(leaves, sweep, [each for each in stage.classical if not is_diagonal(each)]))
        _require(sampler.shot_bytes, truncation.budget)
        yield sampler
        if number < len(stages) - 1:
            evolve(lattice, edge_gates_of(stage.mixing + stage.classical), truncation)


def _network(lattice: Lattice, gates: list[Operation], budget: int) -> tuple[list[_Leaf], Network]:
    """A leaf for each gate, and then for each other qubit that is joined to one."""
    gated = {qubit for gate in gates for qubit in gate.qubits}
    groups = [gate.qubits for gate in gates]
    groups += [[qubit] for qubit in lattice.graph.distances(sorted(gated)) if qubit not in gated]
    leaves, inputs = [], []
    for qubits, gate in itertools.zip_longest(groups, gates):
        if len(qubits) > MOST_TARGETS:
            raise BudgetError(f"the gate on qubits {qubits} is too wide for exact shots from the PEPS")
        before, legs = _joined(lattice, qubits, budget)
        after = None if gate is None else np.tensordot(lattice.typed(dense_matrix(gate)), before, 1)
        budget -= 2 * before.nbytes
        leaves.append(_Leaf(qubits, before, after))
        inputs.append(legs)
    return leaves, Network.of([leaf.before[:1] for leaf in leaves], inputs, [])


def _joined(lattice: Lattice, qubits: list[int], budget: int) -> tuple[Array, list[Edge]]:
    """One tensor for a few qubits, with the first as the lowest bit of its first leg."""
    tensor, legs = np.ones(1, lattice.dtype), list[Edge]()
    for qubit in qubits:
        own = [edge_of(qubit, other) for other in lattice.legs[qubit]]
        shared = [edge for edge in own if edge in legs]
        summed = math.prod(len(lattice.weights[edge]) for edge in shared)
        _require(3 * tensor.nbytes * lattice.tensors[qubit].size // summed**2, budget)
        axes = [1 + own.index(edge) for edge in shared], [1 + legs.index(edge) for edge in shared]
        tensor = np.moveaxis(np.tensordot(lattice.plain(qubit), tensor, axes), 1 + len(own) - len(shared), 1)
        tensor = tensor.reshape(-1, *tensor.shape[2:])
        legs = [edge for edge in own + legs if edge not in shared]
        if len(legs) > MOST_NEIGHBOURS:
            raise BudgetError(f"qubits {qubits} have too many neighbours for exact shots from the PEPS")
    return tensor, legs


def _require(needed: int, budget: int) -> None:
    if needed > budget:
        raise BudgetError("the tensors for exact shots from the PEPS are too large for memory")
