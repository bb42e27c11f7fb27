import dataclasses
import json

import numpy as np
import opt_einsum
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quenc_tn.contraction.execution import contract_slices
from quenc_tn.contraction.network import Network
from quenc_tn.contraction.path_search import Limits, Search, find_plan
from quenc_tn.contraction.plan import Plan

from quenc_tn.contraction import path_optimizers, path_search

ROOMY = Limits(2**30)


def value(plan, network):
    return contract_slices(plan, network, range(plan.slices)).values()


def grid(side, size=2, seed=0):
    rng, nodes = np.random.default_rng(seed), list(np.ndindex(side, side))
    inputs = [[frozenset([a, b]) for b in nodes if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1] for a in nodes]
    return Network.of([rng.normal(size=(1, *[size] * len(legs))) for legs in inputs], inputs, [])


def by_einsum(network, member=0):
    operands = [x for a, legs in zip(network.arrays, network.shape.inputs, strict=True) for x in (a[member], legs)]
    return opt_einsum.contract(*operands, network.shape.output)


def test_costs_match_a_count_by_hand():
    shape = Network.of([np.ones((1, 2, 3)), np.ones((1, 3, 5)), np.ones((1, 5, 7))], ["ij", "jk", "kl"], "il").shape
    left_first, right_first = Plan(shape, ((0, 1), (3, 2))), Plan(shape, ((1, 2), (0, 3)))
    assert (left_first.space_cost, left_first.time_cost) == (2 * 7, 2 * 3 * 5 + 2 * 5 * 7)
    assert (right_first.space_cost, right_first.time_cost) == (3 * 7, 3 * 5 * 7 + 2 * 3 * 7)
    cut_at_j = dataclasses.replace(right_first, sliced=(1,))
    assert (cut_at_j.slices, cut_at_j.space_cost, cut_at_j.time_cost) == (3, 2 * 7, 3 * (5 * 7 + 2 * 7))


@given(st.integers(0, 10**6), st.integers(2, 9), st.sampled_from([1, 4]))
def test_batched_hypernetworks_match_einsum(seed, count, min_slices):
    rng = np.random.default_rng(seed)
    sizes, inputs = rng.integers(1, 4, 10), [[] for _ in range(count)]
    for index in range(10):
        for tensor in rng.choice(count, rng.integers(2, min(count, 3) + 1), replace=False):
            inputs[tensor].append(index)
    arrays = [rng.normal(size=(3, *sizes[legs])) + 1j * rng.normal(size=(3, *sizes[legs])) for legs in inputs]
    network = Network.of(arrays, inputs, [7, 2][: seed % 3], 3)
    plan = find_plan(network.shape, Search(min_slices=min_slices), ROOMY)
    np.testing.assert_allclose(value(plan, network), [by_einsum(network, member) for member in range(3)], rtol=1e-9)


@pytest.mark.parametrize("objective", path_search.OBJECTIVES)
@pytest.mark.parametrize("optimizer", [*path_search.OPTIMIZERS, opt_einsum.RandomGreedy(max_repeats=2)])
def test_every_search_fits_the_memory_limit(optimizer, objective):
    if optimizer == "partition":
        pytest.importorskip("kahypar")
    network = grid(6, 4)
    plan = find_plan(network.shape, Search(optimizer, objective, repeats=3), Limits(15_000))
    assert plan.slices > 1
    assert plan.peak_elements <= 15_000
    assert value(plan, network)[0] == pytest.approx(by_einsum(network))


def test_a_path_means_the_same_to_opt_einsum():
    network = grid(4, 3)
    plan = find_plan(network.shape, Search(), ROOMY)
    operands = [x for a, legs in zip(network.arrays, network.shape.inputs, strict=True) for x in (a[0], legs)]
    assert opt_einsum.contract_path(*operands, [], optimize=plan.path)[1].largest_intermediate == plan.space_cost
    assert find_plan(network.shape, Search(plan.path), ROOMY).time_cost == plan.time_cost


def test_a_seed_gives_one_plan():
    shape = grid(9, 6).shape
    first, again = (find_plan(shape, Search(seed=3, cache=False), ROOMY) for _ in range(2))
    assert first == again


def test_plans_come_back_from_disk_and_damage_is_ignored(tmp_path, monkeypatch):
    def planned():
        path_search._cached.cache_clear()
        return find_plan(grid(8, 3).shape, Search(repeats=200), ROOMY, tmp_path)

    plan = planned()
    (file,) = tmp_path.glob("plans/*.json")
    with monkeypatch.context() as patch:
        patch.delattr(path_optimizers, "greedy")
        assert planned() == plan
    record = json.loads(file.read_text())
    for damage in ["", "[1", "null", json.dumps(record | {"pairs": record["pairs"][1:]}), "[" * 10**5]:
        file.write_text(damage)
        assert planned() == plan
