"""Environments, pooled sums and renumbering, against `numpy.einsum`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quenc_tn.contraction.backpropagation import environments
from quenc_tn.contraction.network import Network
from quenc_tn.contraction.network_sums import NetworkSum, WeightedNetworks
from quenc_tn.contraction.plan import Plan
from quenc_tn.contraction.renumbering import renumbered

from quenc_tn.contraction import batched_steps, path_optimizers
from tests.oracles import assert_close


def random_network(seed):
    """Seven tensors, and indices of unequal sizes that join two or three of them."""
    rng = np.random.default_rng(seed)
    inputs, sizes = [[] for _ in range(7)], rng.integers(1, 4, 9)
    for index in range(9):
        for tensor in rng.choice(7, rng.integers(2, 4), replace=False):
            inputs[tensor].append(index)
    inputs = [rng.permutation(legs).astype(int).tolist() for legs in inputs]
    arrays = [rng.normal(size=(1, *sizes[legs], 2)) @ [0.5, 0.5j] for legs in inputs]
    return Network.of(arrays, inputs, [])


def contracted(network, without=None):
    operands, output = [], []
    for tensor, (array, legs) in enumerate(zip(network.arrays, network.shape.inputs, strict=True)):
        operands += [np.ones_like(array[0]) if tensor == without else array[0], list(legs)]
        output = list(legs) if tensor == without else output
    return np.einsum(*operands, output, optimize="greedy")


@given(st.integers(0, 10**6), st.sampled_from([(), (0, 4)]))
def test_every_environment(seed, sliced):
    network = random_network(seed)
    found = environments(
        Plan(network.shape, path_optimizers.greedy(network.shape, 1, None, None, seed).pairs, sliced), network
    )
    assert_close(found.values[0], contracted(network))
    for tensor, environment in enumerate(found.tensors):
        assert_close(environment[0], contracted(network, tensor))


@pytest.mark.parametrize("pooled", [0, 12, 512])
@given(st.integers(0, 10**6))
def test_a_sum_and_its_gradient(monkeypatch, pooled, seed):
    monkeypatch.setattr(batched_steps, "_MOST_ELEMENTS", pooled)
    first, other = random_network(seed), random_network(seed + 1)
    twin = first._replace(arrays=[*first.arrays[:6], first.arrays[6].conj()])
    leaves = [*first.arrays, *other.arrays, twin.arrays[6]]
    members = [(first, range(7), 0.5), (twin, [*range(6), 14], -2), (other, range(7, 14), 3)]
    plans = [path_optimizers.greedy(each.shape, 1, None, None, 0) for each in (first, other)]
    weights = [{tuple(numbers): weight for _, numbers, weight in group} for group in (members[:2], members[2:])]
    total = NetworkSum([*map(WeightedNetworks, plans, weights)], [leaf.size for leaf in leaves], [True] * 15, 10**6)
    expected = [np.zeros_like(leaf[0]) for leaf in leaves]
    for network, numbers, weight in members:
        for tensor, leaf in enumerate(numbers):
            expected[leaf] = expected[leaf] + weight * contracted(network, tensor)
    entries = np.concatenate(leaves, axis=None)
    with ThreadPoolExecutor(2) as executor:
        value, gradient = total.value_and_gradient(entries, executor)
    assert_close([value, total.value(entries)], [sum(weight * contracted(each) for each, _, weight in members)] * 2)
    assert_close(gradient, np.concatenate(expected, axis=None))


@given(st.integers(0, 10**6))
def test_a_shuffled_network_gets_the_same_shape(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    arrays, inputs = [], []
    for tensor in rng.permutation(7):
        axes = rng.permutation(len(network.shape.inputs[tensor]))
        arrays.append(network.arrays[tensor].transpose(0, *axes + 1))
        inputs.append([network.shape.inputs[tensor][axis] for axis in axes])
    shape, tensors, orders = renumbered(Network.of(arrays, inputs, []).shape)
    assert shape == renumbered(network.shape).shape
    moved = [
        arrays[tensor].transpose(0, *[axis + 1 for axis in axes]) for tensor, axes in zip(tensors, orders, strict=True)
    ]
    assert_close(contracted(Network(shape, moved)), contracted(network))
