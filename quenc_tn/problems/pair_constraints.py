"""Handles constraints x_i + x_j = 1, by substituting variables away to leave a smaller problem."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.problems.quadratic import Ising, Problem
from quenc_tn.support.types import Array


class Substitution(NamedTuple):
    """Variable i equals free variable `sources[i]`, flipped if `flips[i]`. `pairs` of free ones must still differ."""

    sources: Array
    flips: Array
    pairs: Array

    @property
    def num_free(self) -> int:
        return int(self.sources.max()) + 1

    def expanded(self, free_bits: Array) -> Array:
        return (free_bits[self.sources] ^ self.flips).astype(np.int8)

    def restricted(self, bits: Array) -> Array:
        free_bits = np.zeros(self.num_free, np.int8)
        free_bits[self.sources] = bits ^ self.flips
        return free_bits

    def reduced(self, problem: Problem) -> Ising:
        """The energy as a function of the free variables."""
        ising = problem.to_ising()
        if self.num_free == len(self.sources):
            return ising
        spread = sparse.csr_array((1.0 - 2 * self.flips, (np.arange(len(self.sources)), self.sources)))
        return Ising(ising.h @ spread, spread.T @ ising.J @ spread, ising.offset)


def index_pairs(constraints: Any, problem: Problem) -> Array:
    """The constraints as pairs of indices. A whole number is a variable's index, and anything else is its name."""
    by_name: dict[Any, int] = {}

    def index_of(variable: Any) -> int:
        if isinstance(variable, int | np.integer):
            if not 0 <= variable < problem.num_variables:
                raise InputError(f"a constraint has the index {variable}, outside 0 to {problem.num_variables - 1}")
            return int(variable)
        by_name.update(() if by_name else zip(problem.names, range(problem.num_variables), strict=True))
        if variable not in by_name:
            raise InputError(f"a constraint has the unknown variable {variable!r}")
        return by_name[variable]

    try:
        given = [] if constraints is None else [(first, second) for first, second in constraints]
    except (TypeError, ValueError) as error:
        raise InputError("constraints must be a list of pairs of variables, such as [(0, 2)]") from error
    return np.array([[index_of(variable) for variable in pair] for pair in given], np.int64).reshape(-1, 2)


def substitution(pairs: Array, problem: Problem, *, keep_pairs: bool) -> Substitution:
    """Replace each group of linked variables by one. With `keep_pairs`, a group of two stays a constrained pair."""
    neighbors = defaultdict(list)
    for first, second in pairs.tolist():
        neighbors[first].append(second)
        neighbors[second].append(first)
    roots, flips = np.arange(problem.num_variables), np.zeros(problem.num_variables, np.int8)
    parents: dict[int, int] = {}
    kept = []
    for root in sorted(neighbors):
        if root in parents:
            continue
        parents[root], group = root, [root]
        for variable in group:  # grows, breadth first
            for other in neighbors[variable]:
                if other not in parents:
                    parents[other], flips[other] = variable, 1 - flips[variable]
                    group.append(other)
                elif flips[other] == flips[variable]:
                    raise InputError(_odd_cycle(variable, other, parents, problem.names))
        if keep_pairs and len(group) == 2:
            kept.append(group)
            flips[group] = 0
        else:
            roots[group] = root
    sources = np.unique(roots, return_inverse=True)[1]
    return Substitution(sources, flips, sources[np.array(kept, np.int64).reshape(-1, 2)])


def _odd_cycle(first: int, second: int, parents: dict[int, int], names: Sequence[Any]) -> str:
    """Describe a contradiction. Both variables are equally deep in the search tree, so climb from both in step."""
    up, down = [first], [second]
    while up[-1] != down[-1]:
        up.append(parents[up[-1]])
        down.append(parents[down[-1]])
    cycle = " - ".join(str(names[variable]) for variable in [*up[::-1], *down])
    return f"the constraints contradict each other: neighbours cannot all differ round the odd cycle {cycle}"
