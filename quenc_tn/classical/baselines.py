"""Solves problems by classical methods, for comparison with QuEnc."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from quenc_tn.classical import mip
from quenc_tn.classical.polishing import by_sampler
from quenc_tn.problems.converting import as_problem
from quenc_tn.problems.pair_constraints import index_pairs, substitution
from quenc_tn.problems.quadratic import Ising
from quenc_tn.support import limits
from quenc_tn.support.checks import generator, one_of, positive_number
from quenc_tn.support.memory import memory_budget, require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, Seed

_ROUNDINGS, _BRUTE_FORCE_VARIABLES = 100, 30


class Baseline(NamedTuple):
    bits: Array
    value: float


def baseline(
    problem: Any, method: str, seed: Seed = 0, constraints: Any = None, *, max_seconds: float = 60
) -> Baseline:
    """Solve a problem by a classical method, for comparison with QuEnc.

    An infeasible answer to a `Model` comes with a warning.

    Args:
        problem: a `MaxCut`, `Qubo`, `Ising` or `Model`, or anything that `as_problem` converts.
        method: "random" for random bits, "local" for steepest descent from random bits, "anneal" for simulated
            annealing, "brute-force" for the exact optimum, "goemans-williamson" for the best of 100 roundings of the
            semidefinite relaxation, or "cplex" or "scip" for that MIP solver, started from all zeros.
        seed: the seed of all random choices, as a whole number, a NumPy `Generator` or `SeedSequence`, or None.
        constraints: pairs of variables that must differ. A whole number is an index, and anything else a name.
        max_seconds: the time limit of "cplex" and "scip". The other methods ignore it.

    Returns:
        A named tuple of `bits`, the answer by variable index, and its `value`.

    Raises:
        InputError: if the problem or an option is invalid, the constraints contradict each other, or the MIP solver is
            not installed or refuses the problem.
        BudgetError: if "brute-force" gets more than 30 independent variables, or "goemans-williamson" would not fit in
            memory.

    Example:
        >>> bits, value = qt.baseline(qt.Qubo([[-1, 3], [0, -2]]), "brute-force")
        >>> bits.tolist(), value
        ([0, 1], -2.0)
    """
    problem, rng = as_problem(problem), generator(seed)
    free = substitution(index_pairs(constraints, problem), problem, keep_pairs=False)
    with blas_threads_for(1):
        if one_of(method, "baseline", [*METHODS, *mip.SOLVERS]) in METHODS:
            bits = free.expanded(METHODS[method](free.reduced(problem), rng))
        else:
            zeros, seconds = np.zeros(free.num_free, np.int8), positive_number(max_seconds, "max_seconds")
            bits = free.expanded(mip.solve(method, free.reduced(problem), zeros, seconds))
    if problem._merit(bits)[0]:
        warnings.warn(f"the answer of the baseline {method} is not feasible", stacklevel=2)
    return Baseline(bits, problem.value(bits))


def _goemans_williamson(ising: Ising, rng: np.random.Generator) -> Array:
    """The semidefinite relaxation in Burer and Monteiro's low-rank form, rounded by random hyperplanes."""
    graph = ising._normalised().to_maxcut()
    count = graph.num_variables
    shape = count, min(math.ceil(math.sqrt(2 * count)) + 1, 64)
    require_memory(400 * math.prod(shape), memory_budget(None), "Goemans-Williamson", "use the baseline anneal")

    def relaxed(flat: Array) -> tuple[float, Array]:
        norms = np.linalg.norm(flat.reshape(shape), axis=1, keepdims=True)
        pull = graph.weights @ (vectors := flat.reshape(shape) / norms)
        along = (pull * vectors).sum(axis=1, keepdims=True)
        return along.sum() / 2, ((pull - along * vectors) / norms).ravel()

    first = rng.normal(size=math.prod(shape)) / math.sqrt(shape[1])
    found = scipy.optimize.minimize(relaxed, first, jac=True, method="L-BFGS-B", options={"ftol": 1e-7, "maxcor": 5})
    sides = max((found.x.reshape(shape) @ rng.normal(size=(shape[1], _ROUNDINGS)) > 0).T, key=graph.value)
    return (sides == sides[-1])[: ising.num_variables].astype(np.int8)


def _brute_force(ising: Ising, _: np.random.Generator) -> Array:
    """Try every assignment, vectorised over the first 15 variables and looping over the others."""
    count, couplings = ising.num_variables, ising.J
    limits.check_limit(count, _BRUTE_FORCE_VARIABLES, "variables for brute force")
    cut, couplings = min(count, 15), couplings.toarray()
    low, high = (2.0 * (np.arange(2**size)[:, None] >> np.arange(size) & 1) - 1 for size in (cut, count - cut))
    own = ((low @ couplings[:cut, :cut] + ising.h[:cut]) * low).sum(axis=1)
    best = [np.append(low[np.argmin(own + low @ (2 * couplings[:cut, cut:] @ spins))], spins) for spins in high]
    return (min(best, key=lambda spins: spins @ (ising.h + couplings @ spins)) > 0).astype(np.int8)


METHODS = {
    "random": lambda ising, rng: rng.integers(2, size=ising.num_variables, dtype=np.int8),
    "goemans-williamson": _goemans_williamson,
    "local": lambda ising, rng: by_sampler(ising, None, "local", int(rng.integers(2**31))),
    "anneal": lambda ising, rng: by_sampler(ising, None, "anneal", int(rng.integers(2**31))),
    "brute-force": _brute_force,
}
