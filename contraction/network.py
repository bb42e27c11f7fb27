"""The data types of a tensor network and of its shape."""

import functools
import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = np.typing.NDArray[Any]
Legs: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    """Which indices each tensor has.

    An index may join any number of tensors. It appears once in each, and in at least two unless it is an output.
    """

    inputs: tuple[Legs, ...]
    output: Legs
    sizes: tuple[int, ...]

    @functools.cached_property
    def key(self) -> str:
        return hashlib.sha256(repr((self.inputs, self.output, self.sizes)).encode()).hexdigest()

    @functools.cached_property
    def appearances(self) -> list[int]:
        counts = [0] * len(self.sizes)
        for legs in (*self.inputs, self.output):
            for index in legs:
                counts[index] += 1
        return counts


class Network(NamedTuple):
    """A batch of networks of one shape. Each array has a leading batch axis, of length 1 where all share it."""

    shape: Shape
    arrays: Sequence[Array]
    batch: int = 1

    @classmethod
    def of(
        cls, arrays: Sequence[Array], inputs: Sequence[Sequence[Hashable]], output: Sequence[Hashable], batch: int = 1
    ) -> "Network":
        """Build a network. Indices are numbered as they first appear, so networks built alike have the same shape."""
        numbers: dict[Hashable, int] = {}
        numbered = tuple([tuple([numbers.setdefault(index, len(numbers)) for index in legs]) for legs in inputs])
        sizes = [0] * len(numbers)
        for array, legs in zip(arrays, numbered, strict=True):
            for size, index in zip(array.shape[1:], legs, strict=True):
                sizes[index] = size
        return cls(Shape(numbered, tuple(numbers[index] for index in output), tuple(sizes)), arrays, batch)

    def part(self, start: int, stop: int) -> "Network":
        """The members of the batch from `start` to `stop`."""
        if stop - start == self.batch:
            return self
        return Network(self.shape, [a if len(a) == 1 else a[start:stop] for a in self.arrays], stop - start)


def stacked(networks: Sequence[Network]) -> Network:
    """Stack single networks of one shape into a batch."""
    if len(networks) == 1:
        return networks[0]
    columns = zip(*(network.arrays for network in networks), strict=True)
    return Network(networks[0].shape, [np.concatenate(column) for column in columns], len(networks))
