"""Builds, refines and slices contraction plans with cotengra and opt_einsum."""

import math
from collections.abc import Sequence
from typing import Any

from quenc_tn.contraction.errors import OptionError
from quenc_tn.contraction.network import Shape
from quenc_tn.contraction.plan import Pairs, Plan

_FIRST_LETTER = 0x10000
"""These libraries name an index by one character. Starting here avoids Unicode's surrogates."""

_WRITE_WEIGHT = 40
"""How many multiplications take as long as writing one entry of a result."""


def _equation(shape: Shape) -> tuple[list[list[str]], list[str], dict[str, int]]:
    *inputs, output = ([chr(_FIRST_LETTER + index) for index in legs] for legs in (*shape.inputs, shape.output))
    return inputs, output, {letter: shape.sizes[ord(letter) - _FIRST_LETTER] for legs in inputs for letter in legs}


def _as_tree(plan: Plan) -> Any:
    import cotengra

    tree = cotengra.ContractionTree.from_path(*_equation(plan.shape), ssa_path=plan.pairs)
    for node, _, _ in tree.traverse():
        tree.get_legs(node)  # from the leaves up, since a deep tree would overflow its recursion
    for index in plan.sliced:
        tree.remove_ind_(chr(_FIRST_LETTER + index))
    return tree


def _from_tree(shape: Shape, tree: Any) -> Plan:
    sliced = tuple(ord(letter) - _FIRST_LETTER for letter in tree.sliced_inds)
    return Plan(shape, _in_pairs(tree.get_ssa_path(), len(shape.inputs)), sliced)


def _in_pairs(steps: Sequence[Sequence[int]], num_tensors: int) -> Pairs:
    """Convert steps that may take any number of tensors into pairwise steps."""
    numbers, pairs = list(range(num_tensors)), list[tuple[int, int]]()
    for first, *others in steps:
        latest = numbers[first]
        for other in others:
            pairs.append((latest, numbers[other]))
            latest = num_tensors + len(pairs) - 1
        numbers.append(latest)
    return tuple(pairs)


def greedy(shape: Shape, trials: int, costmod: float | None, temperature: float | None, seed: int) -> Plan:
    """The random greedy trial with the fewest multiplications. Each trial draws any parameter that is None."""
    import cotengrust

    steps, _ = cotengrust.optimize_random_greedy_track_flops(
        *_equation(shape),
        ntrials=trials,
        costmod=(costmod, costmod) if costmod else (0.1, 4.0),
        temperature=(temperature, temperature) if temperature else (0.001, 1.0),
        seed=seed,
        simplify=False,
        use_ssa=True,
    )
    return Plan(shape, _in_pairs(steps, len(shape.inputs)))


def partitioned(shape: Shape, parts: int, imbalance: float, seed: int) -> Plan:
    from cotengra.pathfinders.path_kahypar import kahypar_to_tree

    tree = kahypar_to_tree.build_divide(
        *_equation(shape), parts=parts, imbalance=imbalance, seed=seed, super_optimize="greedy"
    )
    return _from_tree(shape, tree)


def _minimize(objective: str) -> str:
    return {"space": "size", "time": "flops", "both": f"combo-{_WRITE_WEIGHT}"}[objective]


def reconfigured(plan: Plan, objective: str, subtrees: int) -> Plan:
    """Reorder the costliest small subtrees optimally."""
    tree = _as_tree(plan).subtree_reconfigure_(subtree_size=8, maxiter=subtrees, minimize=_minimize(objective), seed=0)
    return _from_tree(plan.shape, tree)


def annealed(plan: Plan, objective: str, sweeps: int, seed: int) -> Plan:
    tree = _as_tree(plan).simulated_anneal_(tsteps=sweeps, numiter=1, minimize=_minimize(objective), seed=seed)
    return _from_tree(plan.shape, tree)


def sliced(plan: Plan, elements: int, min_slices: int) -> Plan:
    """Slice until the peak fits and there are enough slices, or until no index is left that would help."""
    shape = plan.shape
    inner = {index for legs in shape.inputs for index in legs if shape.sizes[index] > 1} - set(shape.output)
    floor = max(math.prod(shape.sizes[index] for index in shape.output), 2**10)
    while inner - set(plan.sliced):
        if plan.peak_elements > elements and plan.space_cost > floor:
            target = {"target_size": max(min(plan.space_cost // 2, elements // 2), floor)}
        elif plan.slices < min_slices:
            target = {"target_slices": 2}
        else:
            break
        tree = _as_tree(plan).slice_(**target, allow_outer=False, max_repeats=4, seed=0, minimize=_minimize("both"))
        plan = _from_tree(shape, tree)
    return plan


def by_opt_einsum(shape: Shape, optimizer: Any) -> Plan:
    """Plan with `optimizer`, which has the signature of opt_einsum's, or with its greedy search if that is None."""
    import opt_einsum

    inputs, output, sizes = _equation(shape)
    return from_path(shape, (optimizer or opt_einsum.paths.greedy)([*map(frozenset, inputs)], frozenset(output), sizes))


def from_path(shape: Shape, path: Any) -> Plan:
    """Plan from an opt_einsum path, in which a step removes the tensors at its positions and appends their product."""
    count = len(shape.inputs)
    remaining, steps = list(range(count)), list[list[int]]()
    try:
        for step in path:
            if not step or min(step) < 0 or len(set(step)) < len(step):
                raise IndexError
            steps.append([remaining.pop(position) for position in sorted(step, reverse=True)])
            remaining.append(count + len(steps) - 1)
    except (IndexError, TypeError) as error:
        raise OptionError(f"step {len(steps)} of the path does not fit a network of {count} tensors") from error
    if len(remaining) > 1:
        raise OptionError(f"the path leaves {len(remaining)} of the network's {count} tensors apart")
    return Plan(shape, _in_pairs(steps, count))
