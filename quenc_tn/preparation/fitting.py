"""Training blocks for their fidelity, and dropping those that add little to it.

Each block moves as exp(A) times itself, which has no singular point as angles do. The generators A are scaled by how
far they move the state that the block sees, so that L-BFGS starts with about the right curvature.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.optimize

from quenc_tn.circuits.channels import pauli_strings
from quenc_tn.preparation.blocks import Blocks, nearest_products
from quenc_tn.preparation.environments import Overlap
from quenc_tn.support.types import Array

_FIRST_STEP, _PRODUCT_ROUNDS = 0.1, 5
_DAMPING, _LEAST_DAMPING = 3e-3, 1e-6
"""It is added to the metric: this much, or less where the loss is smaller still."""

_GENERATORS = 1j * pauli_strings(4)[1:]
_IS_REAL = ~_GENERATORS.imag.any(axis=(1, 2))
_IS_LOCAL = np.array([string < 4 or string % 4 == 0 for string in range(1, 16)])


def trained(blocks: Blocks, overlap: Overlap, steps: int, after_step: Callable[[], None]) -> Blocks:
    generators = _scaled_generators(blocks, *overlap(blocks.matrices))

    def loss(point: Array) -> tuple[float, Array]:
        turns = _Exponentials(point.reshape(len(generators), 1, -1) @ generators)
        log_fidelity, environments = overlap(turns.matrices @ blocks.matrices)
        slopes = turns.pulled_back(environments @ blocks.matrices.mT)
        return -log_fidelity, -2 * (generators @ slopes.reshape(-1, 16, 1)).real.ravel()

    start = np.zeros(generators.shape[:2]).ravel()
    options = {"maxiter": steps, "maxcor": 30, "ftol": 1e-14, "gtol": 1e-10}
    end = scipy.optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=lambda _: after_step(), options=options
    )
    return _turned(blocks, end.x.reshape(len(generators), 1, -1) @ generators)


def nudged(blocks: Blocks, size: float, rng: np.random.Generator) -> Blocks:
    """Off any point that a symmetry makes stationary."""
    generators = _generators(blocks)
    return _turned(blocks, rng.normal(0, size, (len(generators), 1, generators.shape[1])) @ generators)


def without_weakest(blocks: Blocks, overlap: Overlap, allowed: float) -> Blocks:
    """With as many blocks made local as, each taken alone, add up to this loss of the fidelity's logarithm."""
    environments = overlap(blocks.matrices)[1]
    products = np.einsum("nab,ncd->nacbd", *nearest_products(environments, _PRODUCT_ROUNDS)).reshape(-1, 4, 4)
    kept = np.abs((environments * products).sum(axis=(1, 2)))
    losses = np.where(blocks.is_local, np.inf, -2 * np.log(np.clip(kept, 1e-100, 1)))
    order = np.argsort(losses, kind="stable")
    dropped = order[np.cumsum(losses[order]) <= allowed]
    matrices, is_local = blocks.matrices.copy(), blocks.is_local.copy()
    matrices[dropped], is_local[dropped] = products[dropped], True
    return Blocks(blocks.bonds, matrices, is_local)


class _Exponentials:
    """Of anti-Hermitian matrices, which come flat. Their derivative is that of Daleckii and Krein."""

    def __init__(self, exponents: Array) -> None:
        self._angles, self._vectors = np.linalg.eigh(-1j * exponents.reshape(-1, 4, 4))
        matrices = (self._vectors * np.exp(1j * self._angles)[:, None]) @ self._vectors.conj().mT
        self.matrices = matrices.real if np.isrealobj(exponents) else matrices

    def pulled_back(self, environments: Array) -> Array:
        rows, columns, vectors = self._angles[:, :, None], self._angles[:, None], self._vectors
        differences = np.exp(0.5j * (rows + columns)) * np.sinc((rows - columns) / (2 * np.pi))
        return vectors.conj() @ (differences * (vectors.mT @ environments @ vectors.conj())) @ vectors.mT


def _turned(blocks: Blocks, exponents: Array) -> Blocks:
    return dataclasses.replace(blocks, matrices=_Exponentials(exponents).matrices @ blocks.matrices)


def _generators(blocks: Blocks) -> Array:
    """By block, and flat. Those that a local block may not use are zero."""
    is_used = _IS_REAL if blocks.is_real else np.ones(15, bool)
    generators = (_GENERATORS.real if blocks.is_real else _GENERATORS)[is_used].reshape(-1, 16)
    return generators * (_IS_LOCAL[is_used] | ~blocks.is_local[:, None])[:, :, None]


def _scaled_generators(blocks: Blocks, log_fidelity: float, environments: Array) -> Array:
    """Where the circuit is near the target, a block times its environment is near the density matrix after it."""
    products = blocks.matrices @ environments.mT
    weights, vectors = np.linalg.eigh((products + products.conj().mT) / 2)
    generators = _generators(blocks)
    moved = generators.reshape(len(generators), -1, 4, 4) @ (vectors * np.sqrt(np.abs(weights))[:, None])[:, None]
    moved = moved.reshape(generators.shape)
    curvatures, directions = np.linalg.eigh((moved.conj() @ moved.mT).real)
    damping = np.clip(-log_fidelity, _LEAST_DAMPING, _DAMPING)
    return _FIRST_STEP * (directions / np.sqrt(np.abs(curvatures) + damping)[:, None]).mT @ generators
