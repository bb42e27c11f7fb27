"""Estimates quickly whether a network is far too wide to contract, since even one greedy search of it is slow."""

import heapq
import math

from quenc_tn.contraction.network import Shape

_HOPELESS_BITS = 110
"""The width, as log2 of a tensor's size, that is out of reach. The estimate is seldom more than twice the best."""


def is_too_wide(shape: Shape) -> bool:
    """Whether eliminating indices in minimum-degree order makes a tensor wider than `_HOPELESS_BITS`."""
    neighbours: list[set[int]] = [set() for _ in shape.sizes]
    for legs in (*shape.inputs, shape.output):
        for index in legs:
            neighbours[index].update(legs)
    bits = [math.log2(size) for size in shape.sizes]
    queue = sorted((len(own), index) for index, own in enumerate(neighbours) if own)
    while queue:
        count, index = heapq.heappop(queue)
        if count != len(neighbours[index]):
            continue
        own, neighbours[index] = neighbours[index] - {index}, set()
        if sum(bits[other] for other in own) > _HOPELESS_BITS:
            return True
        for other in own:
            neighbours[other] |= own
            neighbours[other].remove(index)
            heapq.heappush(queue, (len(neighbours[other]), other))
    return False
