"""`solve`: QuEnc from a problem to its answer."""

import math
import numbers
import time
from typing import Any

import numpy as np

from quenc_tn.circuits.ansatz import ANSATZES
from quenc_tn.classical.polishing import check_polish, polished
from quenc_tn.errors import InputError
from quenc_tn.problems.constraints import Substitution, index_pairs, substitution
from quenc_tn.problems.kinds import Problem, as_bits, as_problem
from quenc_tn.quenc import schedule as defaults
from quenc_tn.quenc.cost import Cost, Simulation
from quenc_tn.quenc.encoding import Encoding, qubits_for
from quenc_tn.quenc.restarts import Stops, train
from quenc_tn.quenc.schedule import Schedule
from quenc_tn.quenc.solution import Solution
from quenc_tn.support import limits
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, seed_root
from quenc_tn.support.checks import one_of, positive_number, shot_count, whole_number
from quenc_tn.support.memory import memory_budget, require_memory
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
) -> Solution:
    """Solve a problem of N variables on log2(N) + 1 qubits. Ctrl-C returns the best so far.

    Args:
        problem: a `MaxCut`, `Qubo` or `Ising`, a NetworkX graph, or a dimod model.
        layers, steps, learning_rate, restarts: by default, chosen from the problem's size.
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
        executor: where restarts run, as in `amplitude`.
        checkpoint: a file from which the same call resumes.
    """
    began, problem = time.monotonic(), as_problem(problem)
    pairs, method = index_pairs(constraints, problem), check_polish(polish, problem, polish_seconds)
    encoding = _encoding(problem, pairs, ansatz, layers, start)
    shots = None if shots is None else shot_count(shots)
    steps = defaults.default_steps(encoding, shots) if steps is None else whole_number(steps, "steps", 0)
    restarts = (
        defaults.default_restarts(encoding, steps, shots) if restarts is None else whole_number(restarts, "restarts")
    )
    rate = defaults.default_rate(encoding, optimizer) if learning_rate is None else learning_rate
    schedule = Schedule(
        cost=one_of(cost, "cost", ("annealed", "plain")),
        optimizer=one_of(optimizer, "optimizer", ("adam", "gd")),
        steps=steps,
        learning_rate=positive_number(rate, "learning_rate"),
        shots=shots,
        seed=seed_root(seed, checkpoint),
        record_bond=None if record_bond is None else whole_number(record_bond, "record_bond"),
    )
    ising, budget = encoding.substitution.reduced(problem), memory_budget(max_memory)
    needed = 200 * 2**encoding.num_qubits + 100 * encoding.num_angles
    require_memory(needed + restarts * 64 * (encoding.num_angles + steps), budget, "training")
    simulation = Simulation(encoding, Cost(ising))
    job = (ising.h, ising.J.data, ising.J.indices, ising.J.indptr, ising.offset, *encoding.substitution, encoding.start)
    runs, stop = train(
        simulation,
        schedule,
        restarts,
        _stops(problem, ising._scale, target, max_seconds, began),
        executor=executor,
        room=budget // needed,
        checkpoint=Checkpoint(
            checkpoint,
            "solve",
            lambda: fingerprint(*job, encoding.ansatz, encoding.layers, schedule, restarts),
            schedule.seed,
        ),
        progress=progress,
    )
    best = min(runs, key=lambda run: run.best_energy)
    weights = simulation.weights(best.best_angles)
    bits = own = encoding.substitution.expanded(encoding.decoded(weights))
    if method and stop != "interrupted":
        try:
            bits = polished(problem, pairs, own, method, schedule.seed, polish_seconds)
        except KeyboardInterrupt:
            stop = "interrupted"
    history = {"cost": problem._sign * best.history[:, 0], "value": problem._sign * best.history[:, 1]}
    history |= {"bond": best.history[:, 2]} if record_bond else {}
    passing = float(weights.sum()) if len(encoding.substitution.pairs) else 1.0
    return Solution(problem, bits, own, best.best_angles, history, passing, stop, _encoding=encoding)


def _stops(problem: Problem, scale: float, target: float | None, max_seconds: float | None, began: float) -> Stops:
    if target is not None and not (isinstance(target, numbers.Real) and math.isfinite(target)):
        raise InputError(f"target must be a finite number, not {target!r}")
    energy = -math.inf if target is None else problem._sign * target + 1e-10 * scale + 1e-13 * abs(target)
    seconds = math.inf if max_seconds is None else positive_number(max_seconds, "max_seconds")
    return Stops(energy, seconds - (time.monotonic() - began))


def _encoding(problem: Problem, pairs: Array, ansatz: str | None, layers: int | None, start: Any) -> Encoding:
    ansatz = one_of(ansatz or ("sequential" if start is None else "warm-start"), "ansatz", ANSATZES)
    if (ansatz == "warm-start") != (start is not None):
        raise InputError("start and the warm-start ansatz go together; give both or neither")
    free = substitution(pairs, problem, keep_pairs=True)
    if layers is None:
        layers = defaults.default_layers(free.num_free, qubits_for(free.num_free), 1 + (ansatz == "simultaneous"))
    limits.check_limit(2 * whole_number(layers, "layers") * qubits_for(free.num_free), limits.GATES, "gates")
    if start is not None and layers % 2:
        raise InputError(f"the warm-start ansatz needs an even number of layers, not {layers}")
    return Encoding(free, ansatz, int(layers), None if start is None else _free_start(start, problem, pairs, free))


def _free_start(start: Any, problem: Problem, pairs: Array, free: Substitution) -> Array:
    bits = as_bits(start, problem.num_variables)
    if len(broken := np.flatnonzero(bits[pairs[:, 0]] == bits[pairs[:, 1]])):
        first, second = (problem.names[index] for index in pairs[broken[0]])
        raise InputError(f"the start breaks the constraint between {first} and {second}")
    return free.restricted(bits)
