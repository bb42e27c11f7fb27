"""Applying edge gates to a PEPS in batches, within the budget and on all cores."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.peps.edge_gates import EdgeGate, EdgeGates, parallel_groups
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.simple_update import TruncationRule
from quenc_tn.errors import BudgetError
from quenc_tn.support.memory import format_bytes
from quenc_tn.support.threads import core_count, thread_pool

MOST_NEIGHBOURS = 30

Result = TypeVar("Result")
GateBatch: TypeAlias = list[EdgeGate]
"""Gates of one shape, on distinct sites."""

_BATCH_ELEMENTS, _BATCH_GATES = 2**17, 16
"""A batch stays in the processor's cache, and a layer has enough batches for several cores."""

_THREADED_ELEMENTS = 2**15
"""The size from which a batch spends most of its time outside the interpreter."""

_COPIES = 3
"""Beside its results, how many copies of its tensors a batch holds."""

_GROUP_BYTES = 2**26
_GRAM_FROM = 1e5
"""The infidelity, in machine epsilons, beside which the rounding of Gram matrices is negligible."""


@dataclass(frozen=True)
class Truncation:
    max_bond: int | None
    cutoff: float
    budget: int

    def rule(self, lattice: Lattice) -> TruncationRule:
        epsilon = float(np.finfo(lattice.dtype).eps)
        by_gram = self.cutoff**2 > 100 * epsilon or -lattice.log_fidelity > _GRAM_FROM * epsilon
        return TruncationRule(self.max_bond, self.cutoff, by_gram, lattice.is_weighted)


def evolve(
    lattice: Lattice, edge_gates: EdgeGates, truncation: Truncation, on_pause: Callable[[float], None] = lambda _: None
) -> None:
    """Apply the gates. `on_pause` is called with the share that is done. The result does not depend on the cores."""
    done, held = 0, lattice.nbytes
    with thread_pool() as pool:
        for layer in parallel_groups(edge_gates.pairs):
            apply = functools.partial(lattice.updated, rule=truncation.rule(lattice))
            for group in _groups(lattice, batches(lattice, layer), truncation, held):
                for gate, result in run_batches(apply, group, lattice, pool):
                    held += result.first.nbytes + result.second.nbytes
                    held -= lattice.tensors[gate.first].nbytes + lattice.tensors[gate.second].nbytes
                    lattice.accept(gate, result)
                    done += 1
                on_pause(done / len(edge_gates.pairs))
        for site, matrix in edge_gates.singles.items():
            lattice.apply_single(site, matrix)


def batches(lattice: Lattice, layer: Sequence[EdgeGate]) -> list[GateBatch]:
    alike = defaultdict(list)
    for gate in layer:
        if lattice.tensors[gate.first].size < lattice.tensors[gate.second].size:
            gate = gate.mirrored()
        sizes = lattice.tensors[gate.first].size, lattice.tensors[gate.second].size
        alike[sizes, lattice.bond(gate.first, gate.second), gate.tensor.shape, gate.is_final].append(gate)
    found: list[GateBatch] = []
    for (sizes, *_), members in alike.items():
        most = max(min(_BATCH_ELEMENTS // sum(sizes), _BATCH_GATES), 1)
        count = -(-len(members) // most)
        found += [members[start::count] for start in range(count)]
    return sorted(found, key=lambda batch: -_elements(lattice, batch))


def run_batches(
    function: Callable[[GateBatch], list[Result]], group: list[GateBatch], lattice: Lattice, pool: Executor
) -> list[tuple[EdgeGate, Result]]:
    is_heavy = len(group) > 1 and _elements(lattice, group[0]) > _THREADED_ELEMENTS
    results = in_order(function, ((batch,) for batch in group), pool if is_heavy else None)
    return [pair for batch, found in zip(group, results, strict=True) for pair in zip(batch, found, strict=True)]


def _elements(lattice: Lattice, batch: GateBatch) -> int:
    return len(batch) * (lattice.tensors[batch[0].first].size + lattice.tensors[batch[0].second].size)


def _groups(lattice: Lattice, layer: list[GateBatch], truncation: Truncation, held: int) -> Iterator[list[GateBatch]]:
    """Batches that fit in memory together."""
    group: list[GateBatch] = []
    needed = 0
    for batch in layer:
        _check_neighbours(lattice, batch)
        own = len(batch) * _room(lattice, batch[0], truncation.max_bond)
        is_full = needed > _GROUP_BYTES and len(group) % core_count() == 0
        if group and (is_full or held + needed + own > truncation.budget):
            yield group
            group, needed, held = [], 0, lattice.nbytes
        if held + own > truncation.budget:
            raise BudgetError(_refusal(lattice, batch[0], held + own, truncation.budget))
        group.append(batch)
        needed += own
    yield group


def _check_neighbours(lattice: Lattice, batch: GateBatch) -> None:
    for gate in batch:
        for site, other in ((gate.first, gate.second), (gate.second, gate.first)):
            if len(lattice.legs[site]) == MOST_NEIGHBOURS and other not in lattice.legs[site]:
                raise BudgetError(
                    f"qubit {site} has gates with more than {MOST_NEIGHBOURS} others, too many for one tensor; "
                    "use method='mps'"
                )


def _room(lattice: Lattice, gate: EdgeGate, max_bond: int | None) -> int:
    """The most bytes that a gate takes while it runs."""
    first, second = lattice.tensors[gate.first], lattice.tensors[gate.second]
    bond, (first_out, second_out, first_in, second_in) = lattice.bond(gate.first, gate.second), gate.shape
    rows, columns = first.size // (bond * first_in) * first_out, second.size // (bond * second_in) * second_out
    core = min(rows, bond * gate.growth) * min(columns, bond * gate.growth)
    rank = min(rows, columns, bond * gate.growth)
    if max_bond and gate.is_final:
        rank = min(rank, max_bond)
    return (_COPIES * (first.size + second.size + 2 * core) + (rows + columns) * rank) * first.itemsize


def advice_for(lattice: Lattice, budget: int) -> str:
    """Suggest the largest power of two at which the lattice is quick to evolve."""
    room = min(budget // (2 * _COPIES), _GROUP_BYTES) // lattice.tensors[0].itemsize
    bonds = [2**power for power in range(1, lattice.largest_bond.bit_length())]
    fitting = [bond for bond in bonds if sum(2 * bond ** len(legs) for legs in lattice.legs) <= room]
    return f"set max_bond (try {fitting[-1]}) to truncate" if fitting else "use method='mps'"


def _refusal(lattice: Lattice, gate: EdgeGate, needed: int, budget: int) -> str:
    bond, advice = lattice.largest_bond, advice_for(lattice, budget)
    return (
        f"the circuit is too entangled for the memory budget of {format_bytes(budget)}: at bond {bond}, the gate on "
        f"qubits {sorted(gate[:2])} needs {format_bytes(needed)}, and qubit {gate.first} has "
        f"{len(lattice.legs[gate.first])} neighbours; {advice}, or raise the memory budget"
    )
