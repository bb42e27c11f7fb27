"""Improves an answer with a classical solver. Constrained pairs are substituted away first, so they still hold."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from quenc_tn.classical import mip
from quenc_tn.errors import InputError
from quenc_tn.problems.pair_constraints import substitution
from quenc_tn.problems.quadratic import Ising, Problem
from quenc_tn.support.checks import one_of, positive_number
from quenc_tn.support.extras import import_extra
from quenc_tn.support.types import Array

_TABU_VARIABLES = 10_000
_ANNEAL_WORK = 2e9
"""The annealer's budget, as its sweeps times the problem's couplings."""
_HOT, _WARM, _COLD = 0.5, 1.2, 12
"""Inverse temperatures, at a typical field of 1: the first from random bits, the first from a start, the last."""


def check_polish(polish: Any, problem: Problem, seconds: float) -> str | None:
    """Return the polish method or None. It is called before training, so that a bad option fails early."""
    positive_number(seconds, "polish_seconds")
    if polish is None or polish is False:
        return None
    method = one_of("anneal" if polish is True else polish, "polish", ("local", "anneal", "tabu", *mip.SOLVERS))
    if method in mip.SOLVERS:
        import_extra({"cplex": "cplex", "scip": "pyscipopt"}[method], method)
    if method == "tabu" and problem.num_variables > _TABU_VARIABLES:
        raise InputError(f"tabu search holds a dense matrix, and takes at most {_TABU_VARIABLES:,} variables")
    return method


def polished(problem: Problem, pairs: Array, bits: Array, method: str, seed: int, seconds: float) -> Array:
    free = substitution(pairs, problem, keep_pairs=False)
    ising, start = free.reduced(problem), free.restricted(problem._completed(bits))
    try:
        if method in mip.SOLVERS:
            found = mip.solve(method, ising, start, seconds)
        else:
            found = by_sampler(ising, start, method, seed)
    except mip.SolverError as error:
        warnings.warn(f"the answer is not polished: {error}", stacklevel=3)
        return bits
    return min(free.expanded(start), free.expanded(found), key=problem._merit)


def by_sampler(ising: Ising, start: Array | None, method: str, seed: int) -> Array:
    """Run a D-Wave classical sampler. From a start, annealing begins cooler, so that part of the start survives."""
    import dimod
    from dwave import samplers

    count, upper = ising.num_variables, sparse.coo_array(sparse.triu(ising.J))
    if not (upper.nnz or ising.h.any()):
        return np.zeros(count, np.int8)
    quadratic = upper.row, upper.col, 2 * upper.data / ising._scale
    model = dimod.BQM.from_numpy_vectors(ising.h / ising._scale, quadratic, 0, "SPIN")
    options: dict[str, Any] = {"seed": seed % 2**31}
    if start is not None:
        options |= {"initial_states": (2 * start[None] - 1, range(count)), "initial_states_generator": "tile"}
    if method == "anneal":
        sweeps = int(np.clip(_ANNEAL_WORK / (ising.J.nnz + 10 * count), 100, 40_000))
        reads = int(np.clip(sweeps // 1000, 1, 20))
        options |= {
            "num_sweeps": sweeps // reads,
            "num_reads": reads,
            "beta_range": (_HOT if start is None else _WARM, _COLD),
        }
        samples = samplers.SimulatedAnnealingSampler().sample(model, **options)
    elif method == "tabu":
        samples = samplers.TabuSampler().sample(model, timeout=None, num_restarts=10, **options)
    else:
        samples = samplers.SteepestDescentSolver().sample(model, large_sparse_opt=count > 10_000, **options)
    best = samples.record.sample[samples.record.energy.argmin()]
    return (best[np.argsort(list(samples.variables))] > 0).astype(np.int8)
