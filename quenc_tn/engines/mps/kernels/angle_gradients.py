"""The exact state as a differentiable function of its rotation angles.

Each gate is split into one piece for each place that it spans, and a site is the product of the pieces along its
wire. A rotation is `cos I - i sin P`, so only its first piece depends on the angle. No SVD of the state is involved.
"""

import functools
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.parameter_binding import Template
from quenc_tn.circuits.program import Apply
from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.jit import kernel, leaf, once_built, subkernel
from quenc_tn.support.types import Array

_MOST_OPERANDS = 8


class _Layout(NamedTuple):
    """Piece `k` has the legs (lefts[k], out, in, rights[k]), and starts at `offsets[k]`.

    The pieces of wire `w` are `wires[w]:wires[w + 1]`. The product up to piece `k` is kept from `tape[k]` on.
    """

    wires: Array
    lefts: Array
    rights: Array
    offsets: Array
    tape: Array


class DifferentiableMps:
    """For a template of `as_rotations`, in the user's qubit order."""

    def __init__(self, template: Template) -> None:
        program, count = template.program, len(template.parameters)
        if not all(isinstance(step, Apply) for step in program.steps):
            raise InputError("training needs a unitary circuit")
        column = {parameter: index for index, parameter in enumerate(template.parameters)}
        angle_of = {slot.gate: column[slot.angles[0]] for slot in template.slots}
        ends = [template.bind(np.full(count, angle)).gates for angle in (0, np.pi)]
        on_wire: list[list[tuple[Array, int]]] = [[(_passing(1), count)] for _ in range(program.num_qubits)]
        for gate in range(program.gates.size):
            qubits = program.gates.operands(gate)[0]
            limits.check_limit(len(qubits), _MOST_OPERANDS, "qubits in one gate of a trained circuit")
            if qubits:
                both = np.array([each.dense_matrix(gate) for each in ends[: 1 + (gate in angle_of)]]).round(15)
                pieces, places = _split(both.tobytes(), tuple(np.argsort(qubits).tolist())), sorted(qubits)
                for piece, here, following in zip(pieces, places, [*places[1:], 0], strict=True):
                    on_wire[here].append((piece, angle_of.get(gate, count) if len(piece) == 2 else count))
                    for place in range(here + 1, following):
                        on_wire[place].append((_passing(piece.shape[-1]), count))
        self._lay_out(on_wire)

    def _lay_out(self, on_wire: list[list[tuple[Array, int]]]) -> None:
        pieces, angles = zip(*(each for wire in on_wire for each in wire), strict=True)
        lefts, rights, sizes = np.array([(p.shape[1], p.shape[4], p[0].size) for p in pieces]).T.copy()
        wires = np.cumsum([0, *map(len, on_wire)])
        parts = np.array([np.concatenate([piece[k] for piece in pieces], axis=None) for k in (0, -1)])
        self._parts = parts if np.abs(parts.imag).max() > 1e-14 else parts.real.copy()
        self._angle_of = np.repeat(angles, sizes)
        with np.errstate(over="ignore"):
            self.bonds = np.append(1, np.multiply.reduceat(rights.astype(float), wires[:-1]))
            products = np.concatenate([2 * np.cumprod(w) for w in np.split(1.0 * lefts * rights, wires[1:-1])])
            self.nbytes = float(products.sum()) * self.dtype.itemsize
        tape = np.append(0, np.cumsum(np.minimum(products, 2**36))).astype(np.int64)
        self._layout = _Layout(wires, lefts, rights, np.append(0, np.cumsum(sizes)), tape)

    @property
    def dtype(self) -> np.dtype:
        return self._parts.dtype

    def build(self, angles: Array) -> tuple[list[Array], Array]:
        """The sites, and the tape of which they are views."""
        tape = np.zeros(self._layout.tape[-1], self.dtype)
        _multiply(self._layout, self._entries(angles, 0), tape)
        return self.sites_of(tape), tape

    def sites_of(self, tape: Array) -> list[Array]:
        last, bounds = self._layout.wires[1:], self._layout.tape
        spans = zip(bounds[last - 1].tolist(), bounds[last].tolist(), self.bonds.astype(int).tolist(), strict=False)
        return [tape[start:stop].reshape(left, 2, -1) for start, stop, left in spans]

    def pull_back(self, angles: Array, tape: Array, duals: Array) -> Array:
        """The gradient of Re <duals, sites>. `duals` is laid out as a tape, with only its sites set."""
        slopes = _differentiate(self._layout, self._entries(angles, 0), tape, duals)
        return np.bincount(self._angle_of, (slopes.conj() * self._entries(angles, np.pi)).real / 2)[: len(angles)]

    def _entries(self, angles: Array, shift: float) -> Array:
        halves = (np.append(angles, 0) + shift) / 2
        return np.cos(halves)[self._angle_of] * self._parts[0] + np.sin(halves)[self._angle_of] * self._parts[1]


@functools.lru_cache(maxsize=256)
def _split(matrices: bytes, order: tuple[int, ...]) -> list[Array]:
    """Pieces with the legs (part, left, out, in, right). Only the first keeps the matrices apart."""
    count = len(order)
    axes = [axis for operand in order for axis in (count - operand, 2 * count - operand)]
    rest = np.frombuffer(matrices, complex).reshape(-1, *[2] * 2 * count).transpose(0, *axes)
    rest, parts, left, pieces = rest if rest.imag.any() else rest.real, len(rest), 1, []
    for _ in order[1:]:
        u, values, vh = np.linalg.svd(rest.reshape(parts * left * 4, -1), full_matrices=False)
        roots = np.sqrt(values[values > 1e-13 * values[0]])
        pieces.append((u[:, : len(roots)] * roots).reshape(parts, left, 2, 2, -1))
        rest, parts, left = roots[:, None] * vh[: len(roots)], 1, len(roots)
    return [*pieces, rest.reshape(parts, left, 2, 2, 1)]


@functools.cache
def _passing(bond: int) -> Array:
    return np.einsum("ab,ij->aijb", np.eye(bond), np.eye(2))[None]


@subkernel
def _views(layout: _Layout, k: int, left: int, entries: Array, tape: Array) -> tuple[Array, Array, Array]:
    """Piece `k`, and the products before and after it. Its bonds become the higher digits."""
    before = tape[layout.tape[k - 1] : layout.tape[k]].reshape(left, 2, -1)
    after = tape[layout.tape[k] : layout.tape[k + 1]].reshape(layout.lefts[k], left, 2, layout.rights[k], -1)
    return entries[layout.offsets[k] : layout.offsets[k + 1]].reshape(layout.lefts[k], 2, 2, -1), before, after


@kernel(once_built("training"))
def _multiply(layout: _Layout, entries: Array, tape: Array) -> None:
    for wire in range(len(layout.wires) - 1):
        tape[layout.tape[layout.wires[wire]]], left = 1, 1
        for k in range(layout.wires[wire] + 1, layout.wires[wire + 1]):
            piece, before, after = _views(layout, k, left, entries, tape)
            _take_in(piece, before, after)
            left *= len(piece)


@kernel(once_built("training"))
def _differentiate(layout: _Layout, entries: Array, tape: Array, duals: Array) -> Array:
    slopes = np.zeros_like(entries)
    for wire in range(len(layout.wires) - 1):
        left = 1
        for k in range(layout.wires[wire], layout.wires[wire + 1]):
            left *= layout.lefts[k]
        for k in range(layout.wires[wire + 1] - 1, layout.wires[wire], -1):
            left //= layout.lefts[k]
            piece, before, _ = _views(layout, k, left, entries, tape)
            slope, dual_before, dual_after = _views(layout, k, left, slopes, duals)
            _pass_back(piece, before, dual_after, slope, dual_before)
    return slopes


@leaf(lambda piece, before, after: np.einsum("aosb,isj->aiobj", piece, before, out=after))
def _take_in(piece: Array, before: Array, after: Array) -> None:
    for a, out, b in np.ndindex(len(piece), 2, piece.shape[3]):
        zero, one = piece[a, out, 0, b], piece[a, out, 1, b]
        for i in range(len(before)):
            for j in range(before.shape[2]):
                after[a, i, out, b, j] = zero * before[i, 0, j] + one * before[i, 1, j]


def _numpy_pass_back(piece: Array, before: Array, dual_after: Array, slope: Array, dual_before: Array) -> None:
    slope += np.einsum("aiobj,isj->aosb", dual_after, before.conj())
    dual_before += np.einsum("aosb,aiobj->isj", piece.conj(), dual_after)


@leaf(_numpy_pass_back)
def _pass_back(piece: Array, before: Array, dual_after: Array, slope: Array, dual_before: Array) -> None:
    for a, out, source, b in np.ndindex(piece.shape):
        factor, total = np.conj(piece[a, out, source, b]), slope[a, out, source, b]
        for i in range(len(before)):
            for j in range(before.shape[2]):
                total += dual_after[a, i, out, b, j] * np.conj(before[i, source, j])
                dual_before[i, source, j] += factor * dual_after[a, i, out, b, j]
        slope[a, out, source, b] = total
