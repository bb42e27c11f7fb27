"""The three strategies of `solve`: one circuit, sweeps of blocks, and a search over a model's penalty weights."""

import functools
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quenc_tn.errors import InputError
from quenc_tn.problems.constrained_models import Model
from quenc_tn.problems.pair_constraints import Substitution, substitution
from quenc_tn.problems.quadratic import Ising, Problem
from quenc_tn.quenc import block_sweeps, penalty_search
from quenc_tn.quenc import hyperparameters as defaults
from quenc_tn.quenc.block_circuits import Block
from quenc_tn.quenc.cost import Cost, Simulation
from quenc_tn.quenc.encoding import Encoding, qubits_for
from quenc_tn.quenc.hyperparameters import Schedule
from quenc_tn.quenc.restarts import Stops, train
from quenc_tn.quenc.solution import Solution
from quenc_tn.quenc.subproblem_training import Recipe, layers_of
from quenc_tn.support import limits
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, saved_kind
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array, PathLike, Progress

_COUPLING_BYTES, _VARIABLE_BYTES, _STEP_BYTES = 80, 200, 100


@dataclass(frozen=True)
class Call:
    """The checked arguments of `solve`. `budget` is in bytes, and `deadline` is by `time.monotonic`."""

    problem: Problem
    pairs: Array
    start: Array | None
    recipe: Recipe
    restarts: int | None
    record_bond: int | None
    block_size: int | None
    sweeps: int | None
    penalty: float | None
    target: float | None
    deadline: float
    budget: int
    executor: Any
    checkpoint: PathLike | None
    progress: Progress

    def stops(self, scale: float) -> Stops:
        target = self.target
        energy = -np.inf if target is None else self.problem._sign * target + 1e-10 * scale + 1e-13 * abs(target)
        return Stops(energy, self.deadline - time.monotonic())


def _fingerprint_parts(ising: Ising, free: Substitution) -> tuple[Any, ...]:
    return ising.h, ising.J.data, ising.J.indices, ising.J.indptr, ising.offset, *free


def on_one_circuit(call: Call) -> Solution:
    problem, recipe, encoding = call.problem, call.recipe, _encoding(call)
    steps = defaults.default_steps(encoding, recipe.shots) if recipe.steps is None else recipe.steps
    restarts = call.restarts or defaults.default_restarts(encoding, steps, recipe.shots)
    rate = recipe.learning_rate or defaults.default_rate(encoding, recipe.optimizer)
    schedule = Schedule(recipe.cost, recipe.optimizer, steps, rate, recipe.shots, recipe.seed, call.record_bond)
    ising, needed = encoding.substitution.reduced(problem), 200 * 2**encoding.num_qubits + 100 * encoding.num_angles
    require_memory(needed + restarts * 64 * (encoding.num_angles + steps), call.budget, "training")
    simulation = Simulation(encoding, Cost(ising))
    job = (
        *_fingerprint_parts(ising, encoding.substitution),
        encoding.start,
        encoding.ansatz,
        encoding.layers,
        schedule,
        restarts,
    )
    runs, stop = train(
        simulation,
        schedule,
        restarts,
        call.stops(ising._scale),
        executor=call.executor,
        max_parallel=call.budget // needed,
        checkpoint=Checkpoint(call.checkpoint, "solve", lambda: fingerprint(*job), recipe.seed),
        progress=call.progress,
    )
    best = min(runs, key=lambda run: run.best_energy)
    weights = simulation.weights(best.best_angles)
    bits = encoding.substitution.expanded(encoding.decoded(weights))
    history = {"cost": problem._sign * best.history[:, 0], "value": problem._sign * best.history[:, 1]}
    history |= {"bond": best.history[:, 2]} if call.record_bond else {}
    passing = float(weights.sum()) if len(encoding.substitution.pairs) else 1.0
    return Solution(problem, bits, bits, best.best_angles, history, passing, stop, _encoding=encoding)


def _encoding(call: Call) -> Encoding:
    free, ansatz, layers = (
        substitution(call.pairs, call.problem, keep_pairs=True),
        call.recipe.ansatz,
        call.recipe.layers,
    )
    if layers is None:
        layers = defaults.default_layers(free.num_free, qubits_for(free.num_free), 1 + (ansatz == "simultaneous"))
    limits.check_limit(2 * layers * qubits_for(free.num_free), limits.GATES, "gates")
    if call.start is not None and layers % 2:
        raise InputError(f"the warm-start ansatz needs an even number of layers, not {layers}")
    return Encoding(free, ansatz, layers, None if call.start is None else free.restricted(call.start))


def starts_with_one_circuit(call: Call) -> bool:
    """Whether blocks start from one circuit's answer to the whole problem, which is better where affordable."""
    is_plain = call.block_size is None and call.start is None and not len(call.pairs)
    return is_plain and not isinstance(call.problem, Model) and call.problem.num_variables <= defaults.MOST_WHOLE


def in_blocks(call: Call) -> Solution:
    problem, free = call.problem, substitution(call.pairs, call.problem, keep_pairs=False)
    recipe = replace(call.recipe, ansatz="sequential") if call.start is not None else call.recipe
    weights = _block_weights(call)

    @functools.lru_cache(maxsize=1)
    def problem_at(level: int) -> Ising:
        return free.reduced(problem.with_penalty(weights[level]) if isinstance(problem, Model) else problem)

    def is_feasible(spins: Array) -> bool:
        return not isinstance(problem, Model) or not problem._merit(free.expanded((spins > 0).astype(np.int8)))[0]

    ising, size = problem_at(0), min(call.block_size or 1, free.num_free)
    limits.check_limit(2 * (recipe.layers or 1) * qubits_for(size), limits.GATES, "gates")
    needed = _COUPLING_BYTES * ising.J.nnz + _VARIABLE_BYTES * free.num_free + 400 * 2 ** qubits_for(size)
    require_memory(needed + _STEP_BYTES * (recipe.steps or 0), call.budget, "solving in blocks")
    spins = np.zeros(free.num_free) if call.start is None else 2.0 * free.restricted(call.start) - 1
    record = block_sweeps.SweepProgress(spins, spins.copy())
    if starts_with_one_circuit(call) and saved_kind(call.checkpoint) != "blocks":
        whole = on_one_circuit(call)
        if whole.stop not in ("steps", "converged"):
            return whole
        spins, angles = 2.0 * whole.bits - 1, whole.parameters.reshape(-1, whole._encoding.num_qubits)
        record = block_sweeps.SweepProgress(
            spins, spins.copy(), [Block(np.arange(len(spins)), angles)], np.array([ising.value(whole.bits)])
        )
    job = (*_fingerprint_parts(ising, free), call.start, recipe, call.restarts, call.block_size, call.sweeps, weights)
    follows = "solve" if starts_with_one_circuit(call) else None
    checkpoint = Checkpoint(call.checkpoint, "blocks", lambda: fingerprint(*job), recipe.seed, follows=follows)
    config = block_sweeps.SweepSettings(
        recipe, call.restarts or 1, call.block_size, call.sweeps, len(weights), problem_at, is_feasible
    )
    run = block_sweeps.Sweeps(config, record, checkpoint)
    stop = run.run(call.stops(ising._scale), call.executor, call.progress)
    if unreached := np.count_nonzero(run.record.spins == 0):
        warnings.warn(f"stopped before any block had {unreached:,} of the variables; they are left at 0", stacklevel=3)
    if isinstance(problem, Model):
        problem = problem.with_penalty(weights[run.record.level])
    return _of_blocks(problem, free, recipe.ansatz, run.record, stop)


def _block_weights(call: Call) -> list[float]:
    """A model's rising penalty weights. A fixed `penalty`, a start or a target takes only the model's own weight."""
    if not isinstance(call.problem, Model):
        return [0.0]
    if call.penalty is not None or call.start is not None or call.target is not None:
        return [call.problem.penalty]
    weights = penalty_search.penalty_weights(call.problem)
    stride = max(2, -(-len(weights) // max((call.sweeps or len(weights)) - 1, 1)))
    return weights[::-stride][::-1]


def _of_blocks(
    problem: Problem, free: Substitution, ansatz: str, record: block_sweeps.SweepProgress, stop: str
) -> Solution:
    """The solution from blocks. Its own circuit is a warm start at zero angles, which only prepares the answer."""
    free_bits = (record.spins > 0).astype(np.int8)
    encoding, bits, values = (
        Encoding(free, "warm-start", 2, free_bits),
        free.expanded(free_bits),
        problem._sign * record.history,
    )
    history, angles = {"cost": values, "value": values}, np.zeros(encoding.num_angles)
    return Solution(
        problem, bits, bits, angles, history, 1.0, stop, _encoding=encoding, _blocks=(ansatz, record.blocks)
    )


def over_penalties(call: Call) -> Solution:
    model, recipe, free = call.problem, call.recipe, substitution(call.pairs, call.problem, keep_pairs=False)
    assert isinstance(model, Model)
    limits.check_limit(2 * (recipe.layers or 1) * qubits_for(free.num_free), limits.GATES, "gates")
    weights = [model.penalty] if call.penalty else penalty_search.penalty_weights(model)
    trials, ising = call.restarts or penalty_search.default_trials(recipe, free), free.reduced(model)
    needed = _COUPLING_BYTES * len(weights) * ising.J.nnz + _STEP_BYTES * (trials + (recipe.steps or 0))
    require_memory(needed, call.budget, "training")
    job = (*_fingerprint_parts(ising, free), recipe, weights, trials)
    record, stop = penalty_search.search(
        model,
        free,
        weights,
        recipe,
        trials,
        stops=call.stops(model.objective.to_ising()._scale),
        executor=call.executor,
        checkpoint=Checkpoint(call.checkpoint, "penalties", lambda: fingerprint(*job), recipe.seed),
        progress=call.progress,
    )
    encoding = Encoding(free, recipe.ansatz, layers_of(recipe.ansatz, record.angles), None)
    history = {"cost": record.history, "value": record.history}
    model = model.with_penalty(record.penalty)
    return Solution(model, record.bits, record.bits, record.angles.ravel(), history, 1.0, stop, _encoding=encoding)
