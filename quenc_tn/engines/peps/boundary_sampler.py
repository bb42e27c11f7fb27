"""Approximate shots through a boundary matrix product state (after Rudolph and Tindall, arXiv:2507.11424).

A front moves across the lattice and takes in one site at a time. What lies behind it is a chain of cells, which hold
the bonds that cross the front and the qubits that are not yet measured:

    --[cell]--[cell]--[cell]--          a cell's legs: (shot, left, its own legs, right)
       | |      |      | |

Belief propagation stands for what lies ahead, so a qubit is measured only once the front is past its neighbours. The
chain's bonds are capped. All shots take the same steps on arrays of the same shapes, so they run as a batch, and
each comes with the exact probability that it was drawn with.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.peps.graph import Edge, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.linalg import adjoint
from quenc_tn.engines.peps.planar_layout import planar_layout
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

Leg: TypeAlias = Edge | int
"""A bond that crosses the front, or a qubit."""

_BATCH_ELEMENTS = 2**20
_CALL_SECONDS, _PRODUCT_SECONDS, _EIGEN_SECONDS, _ELEMENT_SECONDS = 1e-5, 6e-10, 5e-9, 1e-8


class _Site(NamedTuple):
    """`matrix` maps the bonds that are `behind` the front to the qubit and the bonds `ahead`, which have `sizes`."""

    matrix: Array
    behind: list[Leg]
    ahead: list[Leg]
    sizes: list[int]
    measured: list[int]


@dataclass(frozen=True)
class BoundaryShots:
    """All that a worker needs to draw shots. `heights` has each leg's place along the front."""

    sites: list[_Site]
    heights: dict[Leg, float]
    bond: int
    shot_seconds: float = 0.0
    shot_bytes: int = 0

    def draw(self, seed: int, shots: int, budget: int) -> tuple[Array, Array]:
        """Bits by shot and qubit, and the logarithm of the probability that each shot was drawn with."""
        chances = np.random.default_rng(seed).random((shots, len(self.sites)))
        fronts = [self._swept(part, is_forced=False) for part in self._batches(chances, budget)]
        return np.concatenate([each.bits for each in fronts]), np.concatenate([each.log_chance for each in fronts])

    def log_probabilities(self, bits: Array, budget: int) -> Array:
        """The squared amplitudes of given shots, to the accuracy of the chain."""
        return np.concatenate([self._swept(part, is_forced=True).log_norm for part in self._batches(bits, budget)])

    def _batches(self, rows: Array, budget: int) -> list[Array]:
        most = max(min(_BATCH_ELEMENTS * self.sites[0].matrix.itemsize, budget) // self.shot_bytes, 1)
        return np.array_split(rows, -(-len(rows) // most))

    def _swept(self, rows: Array, *, is_forced: bool) -> "_Front":
        front = _Front(self, rows, is_forced)
        with blas_threads_for(1):
            for site in self.sites:
                front.take_in(site)
                for qubit in site.measured:
                    front.measure(qubit)
        front.cells.clear()
        return front


def boundary_shots(lattice: Lattice, bond: int, lookahead: int) -> BoundaryShots:
    """The front is `lookahead` edges past a qubit when that is measured. The lattice must be in gauge."""
    graph = lattice.graph
    places = planar_layout(graph)
    order = np.lexsort((places[:, 1], places[:, 0], places[:, 1] < 0)).tolist()
    rank = {qubit: number for number, qubit in enumerate(order)}
    measured: list[list[int]] = [[] for _ in order]
    for qubit in order:
        measured[max(rank[other] for other in graph.distances([qubit], lookahead))].append(qubit)
    heights: dict[Leg, float] = {qubit: places[qubit, 1] for qubit in order}
    heights.update({edge: places[max(edge, key=rank.__getitem__), 1] for edge in graph.edges})
    sites = []
    for qubit, due in zip(order, measured, strict=True):
        legs: list[Leg] = [qubit, *[edge_of(qubit, other) for other in lattice.legs[qubit]]]
        earlier = [other for other in lattice.legs[qubit] if rank[other] < rank[qubit]]
        tensor = lattice.scaled(qubit, dict.fromkeys(earlier, -1))
        behind: list[Leg] = [edge_of(qubit, other) for other in earlier]
        ahead = [leg for leg in legs if leg not in behind]
        tensor = tensor.transpose([legs.index(leg) for leg in behind + ahead])
        sizes = list(tensor.shape[len(behind) :])
        sites.append(_Site(tensor.reshape(-1, math.prod(sizes)), behind, ahead, sizes, due))
    dry_run = BoundaryShots(sites, heights, bond)._swept(np.zeros((0, len(order))), is_forced=False)
    return BoundaryShots(sites, heights, bond, dry_run.seconds, dry_run.peak * lattice.dtype.itemsize)


@dataclass
class _Cell:
    tensor: Array
    legs: list[Leg] = field(default_factory=list)

    def arranged(self, last: list[Leg], is_mirrored: bool = False) -> tuple[Array, list[Leg]]:
        """The tensor with some legs last of its own, and the other legs. Mirrored, its two ends change places."""
        others = [leg for leg in self.legs if leg not in last]
        ends = (self.tensor.ndim - 1, 1) if is_mirrored else (1, self.tensor.ndim - 1)
        return self.tensor.transpose(0, ends[0], *[2 + self.legs.index(leg) for leg in others + last], ends[1]), others


class _Front:
    """Cells are orthonormal towards the centre. With no shots, a run only adds up its time and memory."""

    def __init__(self, sampler: BoundaryShots, rows: Array, is_forced: bool) -> None:
        self._sampler, self._rows, self._is_forced = sampler, rows, is_forced
        self._shots, self._center = len(rows), 0
        self.cells = [_Cell(np.ones((self._shots, 1, 1), sampler.sites[0].matrix.dtype))]
        self.bits = np.zeros(rows.shape, np.uint8)
        self.log_chance, self.log_norm = np.zeros((2, self._shots))
        self.seconds, self.peak = 0.0, 1

    def take_in(self, site: _Site) -> None:
        self._gather(site)
        cell = self.cells[self._center]
        tensor, others = cell.arranged(site.behind)
        outer, right = tensor.shape[: 2 + len(others)], tensor.shape[-1]
        rows = np.moveaxis(tensor, -1, len(outer)).reshape(math.prod(outer) * right, len(site.matrix))
        cell.tensor = np.moveaxis((rows @ site.matrix).reshape(*outer, right, *site.sizes), len(outer), -1)
        cell.legs = others + site.ahead
        self._charge(math.prod(outer[1:]) * right * site.matrix.size)

    def measure(self, qubit: int) -> None:
        self._move_to(self._place_of(qubit))
        cell = self.cells[self._center]
        tensor = np.moveaxis(cell.tensor, 2 + cell.legs.index(qubit), 1)
        weights = (np.abs(tensor) ** 2).sum(axis=tuple(range(2, tensor.ndim)), dtype=float) + np.finfo(float).tiny
        totals, every = weights.sum(axis=1), np.arange(self._shots)
        given = self._rows[:, qubit]
        self.bits[:, qubit] = given if self._is_forced else given * totals >= weights[:, 0]
        chosen = weights[every, self.bits[:, qubit]]
        self.log_chance += np.log(chosen / totals)
        self.log_norm += np.log(chosen)
        scale = np.where(chosen > np.finfo(tensor.dtype).tiny, chosen**-0.5, 0).astype(tensor.real.dtype)
        cell.tensor = tensor[every, self.bits[:, qubit]] * scale.reshape(-1, *[1] * (tensor.ndim - 2))
        cell.legs.remove(qubit)
        if not cell.legs and len(self.cells) > 1:
            self._step(-1 if self._center else 1, [])

    def _gather(self, site: _Site) -> None:
        """Bring the site's bonds into one cell, which holds no other bond, and make that the centre."""
        height = self._sampler.heights[site.ahead[0]]
        places = sorted({self._place_of(leg) for leg in site.behind})
        if not places:
            lower = sum(self._height(cell, []) < height for cell in self.cells if cell.legs)
            self._move_to(max(lower - 1, 0))
            self._branch(1 if lower else -1, [])
            return
        start, stop = (places[0], places[-1])
        if abs(stop - self._center) < abs(start - self._center):
            start, stop = stop, start
        if self._has_other_bonds(stop, site) and not self._has_other_bonds(start, site):
            start, stop = stop, start
        target = self.cells[stop]
        self._move_to(start)
        while self.cells[self._center] is not target:
            self._step(1 if stop > start else -1, site.behind)
        if self._has_other_bonds(self._center, site):
            self._branch(1 if height > self._height(target, site.behind) else -1, site.behind)

    def _has_other_bonds(self, place: int, site: _Site) -> bool:
        return any(isinstance(leg, tuple) and leg not in site.behind for leg in self.cells[place].legs)

    def _height(self, cell: _Cell, ignored: list[Leg]) -> float:
        legs = [leg for leg in cell.legs if leg not in ignored]
        bonds = [leg for leg in legs if isinstance(leg, tuple)] or legs
        return sum(self._sampler.heights[leg] for leg in bonds) / len(bonds)

    def _place_of(self, leg: Leg) -> int:
        return next(place for place, cell in enumerate(self.cells) if leg in cell.legs)

    def _move_to(self, place: int) -> None:
        target, direction = self.cells[place], 1 if place > self._center else -1
        while self.cells[self._center] is not target:
            self._step(direction, [])

    def _branch(self, direction: int, carried: list[Leg]) -> None:
        """Move the centre into a new cell beside it."""
        tensor = self.cells[self._center].tensor
        bond = tensor.shape[-1 if direction > 0 else 1]
        passing = np.broadcast_to(np.eye(bond, dtype=tensor.dtype), (self._shots, bond, bond))
        self.cells.insert(self._center + (direction > 0), _Cell(passing))
        self._center += direction < 0
        self._step(direction, carried)

    def _step(self, direction: int, carried: list[Leg]) -> None:
        """Move the centre by one cell, with those of the `carried` legs that it has. An emptied cell goes."""
        cell, following, is_mirrored = self.cells[self._center], self.cells[self._center + direction], direction < 0
        carried = [leg for leg in cell.legs if leg in carried]
        tensor, cell.legs = cell.arranged(carried, is_mirrored)
        staying, moving = tensor.shape[1 : 2 + len(cell.legs)], tensor.shape[2 + len(cell.legs) :]
        weight = tensor.reshape(self._shots, math.prod(staying), math.prod(moving))
        if cell.legs:
            isometry, weight = self._split(weight)
            cell.tensor = _mirrored(isometry.reshape(self._shots, *staying, weight.shape[1]), is_mirrored)
        ahead = _mirrored(following.tensor, is_mirrored)
        rows, columns = weight.shape[1] * math.prod(moving[:-1]), math.prod(ahead.shape[2:])
        joined = weight.reshape(self._shots, rows, moving[-1]) @ ahead.reshape(self._shots, moving[-1], columns)
        joined = joined.reshape(self._shots, weight.shape[1], *moving[:-1], *ahead.shape[2:])
        following.tensor, following.legs = _mirrored(joined, is_mirrored), carried + following.legs
        if cell.legs:
            self._center += direction
        else:
            del self.cells[self._center]
            self._center -= is_mirrored
        self._charge(rows * columns * moving[-1])

    def _split(self, matrix: Array) -> tuple[Array, Array]:
        """An isometry of at most `bond` columns that keeps the most weight, and the matrix in its basis."""
        _, rows, columns = matrix.shape
        small, bond = min(rows, columns), self._sampler.bond
        self._charge(4 * rows * columns * small)
        self.seconds += _EIGEN_SECONDS * small**3 if small > bond else 0
        if not self._shots:
            return np.zeros((0, rows, min(small, bond))), np.zeros((0, min(small, bond), columns))
        if small <= bond:
            return np.linalg.qr(matrix)
        if rows <= columns:
            isometry = np.linalg.eigh(matrix @ adjoint(matrix))[1][:, :, -bond:]
        else:
            isometry = np.linalg.qr(matrix @ np.linalg.eigh(adjoint(matrix) @ matrix)[1][:, :, -bond:])[0]
        return isometry, adjoint(isometry) @ matrix

    def _charge(self, products: int) -> None:
        check_stop()
        if not self._shots:
            sizes = [math.prod(cell.tensor.shape[1:]) for cell in self.cells]
            self.seconds += _CALL_SECONDS + _PRODUCT_SECONDS * products + _ELEMENT_SECONDS * sizes[self._center]
            self.peak = max(self.peak, sum(sizes) + 4 * sizes[self._center])


def _mirrored(tensor: Array, is_mirrored: bool) -> Array:
    return tensor.swapaxes(1, -1) if is_mirrored else tensor
