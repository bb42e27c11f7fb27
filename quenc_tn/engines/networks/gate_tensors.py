"""From gates to tensors. A wire keeps its index through any gate that leaves its value alone."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.circuits.paulis import AXIS, MATRICES, MINUS, PLUS, Y, Z
from quenc_tn.contraction.network import Network
from quenc_tn.engines.questions import OPEN
from quenc_tn.passes.light_cones import LightCone
from quenc_tn.passes.operations import OpenRotation, Operation
from quenc_tn.passes.unitary import Unitary
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_ZERO = 0
"""The index of a wire that still holds its first value, 0."""

_DENSE_CONTROLS = 3


class Ket:
    """The tensors of gates applied to all zeros, with the index that each qubit ends on.

    `rotations` has the tensors that depend on an open angle.
    """

    def __init__(self, operations: Sequence[Operation]) -> None:
        self.arrays: list[Array] = []
        self.legs: list[list[int]] = []
        self.wires: dict[int, int] = {}
        self.rotations: dict[int, OpenRotation] = {}
        self._fresh = itertools.count(1)
        for operation in operations:
            self._apply(operation)

    def _apply(self, operation: Operation) -> None:
        count, sources = len(operation.controls), operation.sources
        before = [self.wires.get(qubit, _ZERO) for qubit in operation.qubits]
        if not count:
            tensor, legs = operation.matrix, list[int]()
        else:
            legs, values = self._few_controls(before[:count], operation.controls)
            tensor = np.tile(np.eye(len(operation.matrix), dtype=complex), (*[2] * len(values), 1, 1))
            tensor[tuple(values)] = operation.matrix
            sources = [source if source == target else -1 for target, source in enumerate(sources)]
        after = [next(self._fresh) if source < 0 else before[count + source] for source in sources]
        self.wires.update(zip(operation.qubits[count:], after, strict=True))
        legs += after[::-1] + before[count:][::-1]
        may_split = not count and sources == [-1, -1] and _ZERO not in legs
        parts = operation.rotation.parts if operation.rotation else tensor[None]
        if may_split and (halves := _split(parts.tobytes())):
            bond = next(self._fresh)
            self._add_parts(halves[0], [legs[0], legs[2], bond], operation.rotation)
            self._add(halves[1], [bond, legs[1], legs[3]])
        else:
            self._add_parts(parts.reshape(-1, *(2,) * len(legs)), legs, operation.rotation)

    def _add_parts(self, parts: Array, legs: list[int], rotation: OpenRotation | None) -> None:
        if rotation:
            self.rotations[len(self.arrays)] = OpenRotation(
                rotation.angle, np.array([_selected(part, legs)[0] for part in parts])
            )
        self._add(parts[0, ...], legs)

    def _few_controls(self, legs: list[int], values: list[int]) -> tuple[list[int], list[int]]:
        """Join controls by AND tensors, so that the gate's own tensor stays small."""
        while len(legs) > _DENSE_CONTROLS:
            both, conjunction = next(self._fresh), np.zeros((2, 2, 2), complex)
            conjunction[:, :, 0] = 1
            conjunction[values[0], values[1]] = 0, 1
            self._add(conjunction, [*legs[:2], both])
            legs, values = [both, *legs[2:]], [1, *values[2:]]
        return legs, values

    def _add(self, tensor: Array, legs: list[int]) -> None:
        tensor, legs = _selected(tensor, legs)
        self.arrays.append(tensor)
        self.legs.append(legs)


def _selected(tensor: Array, legs: list[int]) -> tuple[Array, list[int]]:
    """Without the wires that are still 0, and with each index once."""
    if _ZERO in legs:
        tensor = tensor[(*[0 if index == _ZERO else slice(None) for index in legs], ...)]
        legs = [index for index in legs if index != _ZERO]
    distinct = list(dict.fromkeys(legs))
    if len(distinct) < len(legs):
        tensor = np.einsum(tensor, [distinct.index(index) for index in legs], range(len(distinct)))
    return tensor, distinct


@functools.lru_cache(maxsize=64)
def _split(matrix_bytes: bytes) -> tuple[Array, Array] | None:
    """Gates of joint operator Schmidt rank 2 as (gate, out, in, bond) and (bond, out, in), high qubit first."""
    paired = np.frombuffer(matrix_bytes, complex).reshape(-1, 2, 2, 2, 2).transpose(0, 1, 3, 2, 4).reshape(-1, 4)
    u, values, vh = np.linalg.svd(paired if paired.imag.any() else paired.real)
    return None if values[2] > ROUNDING else ((u[:, :2] * values[:2]).reshape(-1, 2, 2, 2), vh[:2].reshape(2, 2, 2))


def amplitude_network(unitary: Unitary, bits: Array, real_type: Any) -> Network:
    """A batch with one network for each row of bits, less the global phase. All rows leave the same qubits open."""
    ket = Ket(unitary.operations)
    fixed, output, arrays, inputs = {}, [], [], []
    possible = np.ones(len(bits))
    for qubit in reversed(range(unitary.num_qubits)):
        index, column = ket.wires.get(qubit, _ZERO), bits[:, qubit]
        if column[0] == OPEN and index == _ZERO:
            arrays.append(np.array([[1.0, 0]]))
            inputs.append([index := -qubit - 1])
        if column[0] == OPEN:
            output.append(index)
        elif index == _ZERO:
            possible *= column == 0
        else:
            fixed[index] = column
    for array, legs in zip(ket.arrays, ket.legs, strict=True):
        if axes := [axis for axis, index in enumerate(legs) if index in fixed]:
            others = [axis for axis in range(len(legs)) if axis not in axes]
            arrays.append(array.transpose(axes + others)[tuple(fixed[legs[axis]] for axis in axes)])
            inputs.append([legs[axis] for axis in others])
        else:
            arrays.append(array[None])
            inputs.append(legs)
    return Network.of(_typed([*arrays, possible], unitary.is_real, real_type), [*inputs, []], output, len(bits))


def expectation_network(cone: LightCone, is_real: bool, real_type: Any) -> Network | None:
    """<0| cone^dagger P cone |0>, without the cone's sign; or nothing where that is plainly 0."""
    return sandwich_network(Ket(cone.operations), cone.paulis, is_real, real_type)


def sandwich_network(ket: Ket, paulis: dict[int, int], is_real: bool, real_type: Any) -> Network | None:
    """The ket's tensors come first, and their conjugates last."""
    if Y + PLUS in paulis.values() or Y + MINUS in paulis.values():
        is_real = False
    if is_real and list(paulis.values()).count(Y) % 2:
        return None
    arrays, inputs, shared = [*ket.arrays, np.ones(())], [*ket.legs, []], set(ket.wires.values())
    factor = 1 + 0j
    for qubit, pauli in sorted(paulis.items()):
        matrix = MATRICES[pauli]
        if (index := ket.wires.get(qubit, _ZERO)) == _ZERO:
            if not matrix[0, 0]:
                return None
            factor *= matrix[0, 0]
        elif pauli & AXIS == Z:
            arrays.append(matrix.diagonal())
            inputs.append([index])
        else:
            shared.remove(index)
            arrays.append(matrix * (1j if pauli == Y else 1))
            inputs.append([-index, index])
            factor *= -1j if pauli == Y else 1
    arrays[len(ket.arrays)] = np.array(factor)
    arrays += [array.conj() for array in ket.arrays]
    inputs += [[index if index in shared else -index for index in legs] for legs in ket.legs]
    return Network.of(_typed([array[None] for array in arrays], is_real, real_type), inputs, [])


def overlap_network(ket: Ket, sites: Sequence[Array]) -> Network:
    """<sites|ket> for an MPS with a site for each qubit, in their order. The ket's tensors come first."""
    arrays, inputs = list(ket.arrays), list(ket.legs)
    for qubit, site in enumerate(sites):
        bonds = [-qubit - 1 if site.shape[0] > 1 else _ZERO, -qubit - 2 if site.shape[2] > 1 else _ZERO]
        array, legs = _selected(site.conj(), [bonds[0], ket.wires.get(qubit, _ZERO), bonds[1]])
        arrays.append(array)
        inputs.append(legs)
    return Network.of([array[None] for array in arrays], inputs, [])


def cone_density_network(cone: Sequence[Operation], qubits: Sequence[int], is_real: bool, real_type: Any) -> Network:
    """The density matrix of a few qubits after the gates of their light cone. `qubits[0]` is the lowest bit."""
    ket = Ket(cone)
    traced = {index for qubit, index in ket.wires.items() if qubit not in qubits}
    arrays, inputs = list(ket.arrays), list(ket.legs)
    first = 1 + max((index for legs in inputs for index in legs), default=0)
    output = list(range(first, first + len(qubits)))
    for qubit, outer in zip(reversed(qubits), output, strict=True):
        index = ket.wires.get(qubit, _ZERO)
        arrays.append(np.array([1.0, 0]) if index == _ZERO else np.eye(2))
        inputs.append([outer] if index == _ZERO else [index, outer])
    arrays += [array.conj() for array in arrays]
    inputs += [[index if index in traced else -index for index in legs] for legs in inputs]
    typed = _typed([array[None] for array in arrays], is_real, real_type)
    return Network.of(typed, inputs, output + [-index for index in output])


def _typed(arrays: list[Array], is_real: bool, real_type: Any) -> list[Array]:
    if is_real:
        return [array.real.astype(real_type) for array in arrays]
    dtype = np.result_type(real_type, np.complex64)
    return [array.astype(dtype, copy=False) for array in arrays]


def quimb_network(unitary: Unitary) -> Any:
    """The state as a quimb network with the outer indices k0, k1, ..., and no index on more than two tensors."""
    import quimb.tensor as qtn

    ket = Ket(unitary.operations)
    tensors = [
        qtn.Tensor(a.copy(), [f"i{index}" for index in legs]) for a, legs in zip(ket.arrays, ket.legs, strict=True)
    ]
    for qubit in range(unitary.num_qubits):
        index = ket.wires.get(qubit, _ZERO)
        end = (np.array([1.0, 0]), []) if index == _ZERO else (np.eye(2), [f"i{index}"])
        tensors.append(qtn.Tensor(end[0] * (1 if qubit else unitary.phase), [*end[1], f"k{qubit}"], f"I{qubit}"))
    network = qtn.TensorNetwork(tensors).hyperinds_resolve("mps", sorter=None)
    return network.view_as_(
        qtn.TensorNetworkGenVector, sites=range(unitary.num_qubits), site_tag_id="I{}", site_ind_id="k{}"
    )
