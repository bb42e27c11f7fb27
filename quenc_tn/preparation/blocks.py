"""Circuits of two-qubit blocks on a chain: their two layouts, their first guesses, and their cost in CZ gates.

A brickwork's layers take the even and the odd bonds in turn. A staircase has a block on every bond, and runs from the
middle to both ends. A block's rows and columns have its left qubit as the high bit.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quenc_tn.support.types import Array

BRICKWORK, STAIRCASES = "brickwork", "staircases"


@dataclass(frozen=True)
class Blocks:
    """In the order of time. `bonds` has each one's left qubit. One that `is_local` is a gate on each of its qubits."""

    bonds: Array
    matrices: Array
    is_local: Array

    @property
    def is_real(self) -> bool:
        return np.isrealobj(self.matrices)

    def gate_counts(self) -> list[int]:
        """Each block's CZ gates. One on two qubits that are not yet entangled needs only one."""
        counts, entangled = [], set[int]()
        for bond, is_local in zip(self.bonds.tolist(), self.is_local.tolist(), strict=True):
            is_first = entangled.isdisjoint((bond, bond + 1))
            counts.append(0 if is_local else 1 if is_first else 2 if self.is_real else 3)
            entangled.update(() if is_local else (bond, bond + 1))
        return counts

    def cost(self) -> dict[str, int]:
        counts, depths = self.gate_counts(), [0] * (self.bonds.max() + 2)
        for bond, count in zip(self.bonds.tolist(), counts, strict=True):
            if count:
                depths[bond] = depths[bond + 1] = max(depths[bond], depths[bond + 1]) + count
        return {"depth": max(depths), "gates": sum(counts)}

    def grown(self, layout: str) -> "Blocks":
        """With a layer of identities: a brickwork's last, and a staircase first, where each trains best."""
        count = self.bonds.max() + 1
        if layout == STAIRCASES:
            return self._with(_staircase(count), 0)
        last = self.bonds % 2 == self.bonds[-1] % 2
        if self.is_local[-1]:  # the start's second layer
            return dataclasses.replace(self, is_local=self.is_local & ~last)
        return self._with(np.arange(1 - self.bonds[-1] % 2, count, 2), len(self.bonds))

    def _with(self, bonds: Array, place: int) -> "Blocks":
        return Blocks(
            np.insert(self.bonds, place, bonds),
            np.insert(self.matrices, [place] * len(bonds), np.eye(4), axis=0),
            np.insert(self.is_local, place, np.zeros(len(bonds), bool)),
        )


def paired(canonical: Sequence[Array], first: int) -> Blocks:
    """Pairs from qubit `first` on, each in its likeliest state after those before; and a local second layer.

    The sites are right-canonical.
    """
    count, left, dtype = len(canonical), np.ones((1, 1)), canonical[0].dtype
    pairs, between = np.arange(first, count - 1, 2), np.arange(1 - first, count - 1, 2)
    matrices = {bond: np.eye(4, dtype=dtype) for bond in range(count - 1)}
    starts = sorted({0, *range(first, count, 2)})
    for start, stop in zip(starts, [*starts[1:], count], strict=True):
        for site in canonical[start:stop]:
            left = (left @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
        u, _, vh = np.linalg.svd(left)
        left, gate = vh[:1], _rotation(u)
        if stop - start == 2:
            matrices[start] = gate
        else:
            matrices[max(start - 1, 0)] = np.kron(np.eye(2), gate) if start else np.kron(gate, np.eye(2))
    bonds = np.concatenate([pairs, between])
    return Blocks(bonds, np.array([matrices[bond] for bond in bonds]), bonds % 2 != first)


def staircase_of(sites: Sequence[Array]) -> Blocks:
    """The one that prepares an MPS of bond 2. Each block, undone from the chain's ends, leaves its outer qubit zero."""
    count, matrices = len(sites) - 1, {}
    middle, mirrored = int(_staircase(count)[0]), [site.T for site in reversed(sites)]
    tails = []
    for side, length in ((mirrored, middle), (sites, count - 1 - middle)):
        tail = side[-1][..., 0]
        for step in range(length):
            joint = np.tensordot(side[-2 - step], tail, 1).reshape(-1, 4)
            basis = np.linalg.svd(joint)[2]
            tail, gate = joint @ basis[:2].conj().T, _rotation(basis[[0, 2, 1, 3]].T)
            tail /= np.linalg.norm(tail)
            if side is sites:
                matrices[count - 1 - step] = gate
            else:
                matrices[step] = gate.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
        tails.append(tail)
    matrices[middle] = _rotation(np.linalg.svd((tails[0].T @ tails[1]).reshape(4, 1))[0])
    bonds = _staircase(count)
    return Blocks(bonds, np.array([matrices[bond] for bond in bonds]), np.zeros(count, bool))


def _staircase(count: int) -> Array:
    return np.argsort(np.abs(np.arange(count) - (count - 1) // 2), kind="stable")


def _rotation(unitary: Array) -> Array:
    """With determinant 1, through its last column, which no zero input reaches. A real block needs that for two CZ."""
    rotation = unitary.copy()
    rotation[:, -1] /= np.linalg.det(unitary)
    return rotation


def nearest_products(environments: Array, rounds: int = 0) -> tuple[Array, Array]:
    """For each, gates on the left and the right qubit whose product makes sum(environment * product) about largest."""
    realigned = environments.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    right = _polar(np.linalg.svd(realigned)[2][:, 0])
    for _ in range(rounds + 1):
        left = _polar(np.einsum("nab,nb->na", realigned, right.reshape(-1, 4)))
        right = _polar(np.einsum("nab,na->nb", realigned, left.reshape(-1, 4)))
    return left, right


def _polar(environments: Array) -> Array:
    u, _, vh = np.linalg.svd(environments.reshape(-1, 2, 2))
    return (u @ vh).conj()
