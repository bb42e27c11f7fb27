"""Checks the arguments of `solve`, picks a strategy, and polishes the answer."""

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
from quenc_tn.support.checkpoints import root_seed, saved_kind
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
    """Solve a binary optimisation problem with QuEnc, which encodes N variables in log2(N) + 1 qubits.

    A problem of more than 512 variables is by default solved in blocks, each with a small circuit of its own. Setting
    `layers`, `ansatz`, `shots` or `record_bond`, or `steps=0`, keeps one circuit, unless `block_size` or `sweeps` asks
    for blocks. Ctrl-C returns the best answer so far. An infeasible answer to a `Model` comes with a warning.

    Args:
        problem: a `MaxCut`, `Qubo`, `Ising` or `Model`, or anything that `as_problem` converts.
        layers: the ansatz layers of each circuit. By default, chosen from its size.
        seed: the seed of all random choices, as a whole number, a NumPy `Generator` or `SeedSequence`, or None.
        constraints: pairs of variables that must differ. A whole number is an index, and anything else a name.
        start: bits to start from. One circuit then uses the warm-start ansatz. The answer is never worse than these.
        shots: train on this many shots a circuit, with parameter-shift gradients. By default, on exact probabilities.
        polish: a classical solver that starts from QuEnc's answer. It is "local", "anneal" (or True), "tabu", "cplex"
            or "scip".
        ansatz: "sequential" (the default), "simultaneous", or "warm-start", which goes with `start`.
        cost: "annealed", which starts smoothed and sharpens over the steps, or the QuEnc paper's "plain".
        optimizer: "adam", or "gd" for gradient descent.
        steps: the optimiser's steps for each circuit. By default, chosen from its size.
        learning_rate: the optimiser's first step size, which then decays. By default, chosen from the layers.
        restarts: how many times each circuit is trained from new random angles. By default, chosen from its size, or 1
            for a block.
        target: stop once the value is at least this good.
        max_seconds: stop training after about this long.
        polish_seconds: the time limit of "cplex" and "scip".
        record_bond: record the circuit's largest Schmidt rank every so many steps, in `history["bond"]`.
        max_memory: the memory budget, as a size such as "2GB" or a share of free memory such as "25%". By default, half
            of the free memory.
        executor: where restarts and blocks run. It is a `concurrent.futures.Executor`, a Dask client or a Dask
            scheduler's address. By default, this machine's cores.
        checkpoint: a file that keeps the progress, and from which the same call resumes.
        progress: a function that is called with the work done and the total work.
        block_size: the number of variables in a block, whose circuit has log2 of that plus 1 qubits.
        sweeps: the number of passes of blocks over the problem. By default, as many as are predicted to take about 40
            s, from 4 to 200.
        penalty: the weight of a `Model`'s constraints. By default a range of weights is tried.

    Returns:
        A `Solution` with the best assignment found, and the circuit that gives it.

    Raises:
        InputError: if the problem or an option is invalid, two options conflict, the constraints contradict each other
            or `start`, or the polish needs an extra that is not installed.
        BudgetError: if training would exceed the memory budget, or the limit on gates or shots.
        FileError: if `checkpoint` cannot be written, is damaged, or belongs to another call.
        QuencError: if the executor's scheduler or workers are lost.

    Example:
        >>> square = qt.MaxCut([[0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
        >>> solution = qt.solve(square, target=4)
        >>> solution.value, solution.stop, solution.circuit.num_qubits
        (4.0, 'target', 3)
    """
    began, problem = time.monotonic(), _with_penalty(as_problem(problem), penalty)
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
        seed=root_seed(seed, checkpoint),
    )
    if (recipe.ansatz == "warm-start") != (start is not None):
        raise InputError("start and the warm-start ansatz go together; give both or neither")
    if penalty is not None and start is not None:
        raise InputError(
            "start and penalty do not go together, since only the default weight ensures no worse an answer"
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
    solution = _choose_strategy(call, has_ansatz=ansatz is not None)(call)
    if method and solution.stop != "interrupted":
        try:
            bits = polished(problem, pairs, solution.bits, method, recipe.seed, polish_seconds)
            solution = dataclasses.replace(solution, bits=bits)
        except KeyboardInterrupt:
            solution = dataclasses.replace(solution, stop="interrupted")
    if isinstance(problem, Model) and (broken := problem.violations(solution.bits)):
        warnings.warn(f"the answer is not feasible: it breaks {', '.join(map(repr, broken)):.200}", stacklevel=2)
    is_unasked = solution.method == "blocks" and block_size is None and sweeps is None
    return dataclasses.replace(solution, _has_unasked_blocks=is_unasked)


def _count(given: Any, name: str, least: int = 1) -> int | None:
    return None if given is None else whole_number(given, name, least)


def _with_penalty(problem: Problem, penalty: float | None) -> Problem:
    if penalty is None:
        return problem
    if not isinstance(problem, Model):
        raise InputError(f"penalty is for a model with linear constraints, not for a {type(problem).__name__}")
    return problem.with_penalty(penalty)


def _choose_strategy(call: strategies.Call, *, has_ansatz: bool) -> Callable[[strategies.Call], Solution]:
    """Pick one circuit, blocks or the penalty search. By default, a one-circuit checkpoint resumes as one circuit."""
    problem, recipe = call.problem, call.recipe
    is_split = call.block_size is not None and call.block_size < problem.num_variables
    if is_split or call.sweeps is not None:
        if call.record_bond:
            raise InputError("record_bond follows one circuit, so it takes no block_size or sweeps")
        return strategies.in_blocks
    is_customised = has_ansatz or recipe.layers or recipe.shots or call.record_bond or call.block_size
    is_large = problem.num_variables > MOST_UNBLOCKED and not is_customised and recipe.steps != 0
    if is_large and (strategies.starts_with_one_circuit(call) or saved_kind(call.checkpoint) != "solve"):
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
