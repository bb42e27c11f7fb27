"""A quick look at whether a network is far out of reach, since even one greedy search of such a network is slow."""

import heapq
import math

from quenc_tn.contraction.network import Shape

_HOPELESS_BITS = 110
"""The order below is seldom more than twice as wide as the best."""


def is_hopeless(shape: Shape) -> bool:
    """Sum out the index with the fewest neighbours, again and again, and see how wide that gets."""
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
