"""`solve`: QuEnc from a problem to its answer."""

import dataclasses
import math
import numbers
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from quenc_tn.circuits.ansatz.chain import ANSATZES
from quenc_tn.classical.polishing import check_polish, polished
from quenc_tn.errors import InputError
from quenc_tn.problems.constrained_models import Model
from quenc_tn.problems.converting import as_problem
from quenc_tn.problems.pair_constraints import index_pairs
from quenc_tn.problems.quadratic import Problem
from quenc_tn.quenc import strategies
from quenc_tn.quenc.hyperparameters import MOST_UNBLOCKED
from quenc_tn.quenc.solution import Solution
from quenc_tn.quenc.subproblem_training import Recipe
from quenc_tn.support.checkpoints import saved_kind, seed_root
from quenc_tn.support.checks import one_of, positive_number, shot_count, whole_number
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.types import Array, Memory, PathLike, Progress, Seed


def solve(
    problem: Any,
    layers: int | None = None,
    seed: Seed = 0,
    constraints: Any = None,
    start: Any = None,
    shots: int | None = None,
    polish: str | bool | None = None,
    *,
    ansatz: str | None = None,
    cost: str = "annealed",
    optimizer: str = "adam",
    steps: int | None = None,
    learning_rate: float | None = None,
    restarts: int | None = None,
    target: float | None = None,
    max_seconds: float | None = None,
    polish_seconds: float = 60,
    record_bond: int | None = None,
    max_memory: Memory = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
    block_size: int | None = None,
    sweeps: int | None = None,
    penalty: float | None = None,
) -> Solution:
    """Solve a problem of N variables on log2(N) + 1 qubits, or in blocks on fewer. Ctrl-C returns the best so far.

    Past 512 variables blocks are the default, unless `layers`, `ansatz`, `shots` or `record_bond` is set.

    Args:
        problem: one of ours, or anything that `as_problem` converts.
        layers, steps, learning_rate, restarts: for each circuit. By default, chosen from its size.
        constraints: pairs of variables that must differ. A whole number is an index, and anything else a name.
        start: bits to start from, through the warm-start ansatz. The answer is never worse.
        shots: train on this many shots a circuit, by parameter shift. By default, on exact probabilities.
        polish: "local", "anneal" (or True), "tabu", "cplex" or "scip", started from QuEnc's answer.
        ansatz: "sequential" (the default), "simultaneous", or "warm-start" with `start`.
        cost: "annealed", or the paper's "plain".
        optimizer: "adam", or "gd" for gradient descent.
        target: stop once the value is this good.
        max_seconds: stop training after about this long.
        polish_seconds: the time limit of a MIP solver.
        record_bond: record the circuit's largest Schmidt rank every so many steps.
        executor: where restarts and blocks run, as in `amplitude`.
        checkpoint: a file from which the same call resumes.
        block_size: the variables of each block, which takes log2 of that and one more qubits.
        sweeps: the passes of blocks over the problem. By default, as many as about 40 s pay for, and at least 4.
        penalty: the weight of a `Model`'s constraints. By default many are tried.
    """
    began, problem = time.monotonic(), _weighted(as_problem(problem), penalty)
    pairs, method = index_pairs(constraints, problem), check_polish(polish, problem, polish_seconds)
    if target is not None and not (isinstance(target, numbers.Real) and math.isfinite(target)):
        raise InputError(f"target must be a finite number, not {target!r}")
    recipe = Recipe(
        ansatz=one_of(ansatz or ("sequential" if start is None else "warm-start"), "ansatz", ANSATZES),
        layers=_count(layers, "layers"),
        cost=one_of(cost, "cost", ("annealed", "plain")),
        optimizer=one_of(optimizer, "optimizer", ("adam", "gd")),
        steps=_count(steps, "steps", 0),
        learning_rate=None if learning_rate is None else positive_number(learning_rate, "learning_rate"),
        shots=None if shots is None else shot_count(shots),
        seed=seed_root(seed, checkpoint),
    )
    if (recipe.ansatz == "warm-start") != (start is not None):
        raise InputError("start and the warm-start ansatz go together; give both or neither")
    if penalty is not None and start is not None:
        raise InputError(
            "start and penalty do not go together, since only the sure weight keeps a start from worsening"
        )
    call = strategies.Call(
        problem,
        pairs,
        None if start is None else _checked_start(start, problem, pairs),
        recipe,
        restarts=_count(restarts, "restarts"),
        record_bond=_count(record_bond, "record_bond"),
        block_size=_count(block_size, "block_size", 2),
        sweeps=_count(sweeps, "sweeps"),
        penalty=penalty,
        target=target,
        deadline=math.inf if max_seconds is None else began + positive_number(max_seconds, "max_seconds"),
        budget=memory_budget(max_memory),
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    )
    solution = _route(call, has_ansatz=ansatz is not None)(call)
    if method and solution.stop != "interrupted":
        try:
            bits = polished(problem, pairs, solution.bits, method, recipe.seed, polish_seconds)
            solution = dataclasses.replace(solution, bits=bits)
        except KeyboardInterrupt:
            solution = dataclasses.replace(solution, stop="interrupted")
    if isinstance(problem, Model) and (broken := problem.violations(solution.bits)):
        warnings.warn(f"the answer is not feasible: it breaks {', '.join(map(repr, broken)):.200}", stacklevel=2)
    return solution


def _count(given: Any, name: str, least: int = 1) -> int | None:
    return None if given is None else whole_number(given, name, least)


def _weighted(problem: Problem, penalty: float | None) -> Problem:
    if penalty is None:
        return problem
    if not isinstance(problem, Model):
        raise InputError(f"penalty is for a model with linear constraints, not for a {type(problem).__name__}")
    return problem.with_penalty(penalty)


def _route(call: strategies.Call, *, has_ansatz: bool) -> Callable[[strategies.Call], Solution]:
    """A checkpoint of one circuit is resumed as that."""
    problem, recipe = call.problem, call.recipe
    is_split = call.block_size is not None and call.block_size < problem.num_variables
    if is_split or call.sweeps is not None:
        if call.record_bond:
            raise InputError("record_bond follows one circuit, so it takes no block_size or sweeps")
        return strategies.in_blocks
    is_shaped = has_ansatz or recipe.layers or recipe.shots or call.record_bond or call.block_size
    is_large = problem.num_variables > MOST_UNBLOCKED and not is_shaped and recipe.steps != 0
    if is_large and (strategies.starts_whole(call) or saved_kind(call.checkpoint) != "solve"):
        return strategies.in_blocks
    if isinstance(problem, Model) and call.start is None and not (recipe.shots or call.record_bond):
        return strategies.over_penalties
    return strategies.on_one_circuit


def _checked_start(start: Any, problem: Problem, pairs: Array) -> Array:
    bits = problem._completed(start)
    if len(broken := np.flatnonzero(bits[pairs[:, 0]] == bits[pairs[:, 1]])):
        first, second = (problem.names[index] for index in pairs[broken[0]])
        raise InputError(f"the start breaks the constraint between {first} and {second}")
    return bits
