"""Gates that shrink because one of their qubits is not entangled: no SVD, at any distance."""

import numpy as np

from quenc_tn.circuits.program import TARGET
from quenc_tn.engines.mps.kernels.canonical_form import Chain, outcome_weights
from quenc_tn.engines.mps.kernels.gate_mpo import exchanged
from quenc_tn.engines.mps.kernels.gate_updates import apply_single
from quenc_tn.support.jit import leaf, subkernel
from quenc_tn.support.numbers import squared
from quenc_tn.support.types import Array


@subkernel
def negligible_weight(chain: Chain) -> float:
    """A squared norm that is rounding noise, and that the cutoff would drop in any case."""
    return min(chain.status[0].cutoff, 32 * chain.status[0].epsilon) ** 2


@leaf(lambda site: complex(np.vdot(site[:, 0], site[:, 1].astype(complex))))
def _overlap(site: Array) -> complex:
    overlap = 0j
    for i in range(site.shape[0]):
        for j in range(site.shape[2]):
            overlap += site[i, 1, j] * site[i, 0, j].conjugate()
    return overlap


@leaf(lambda site, a, b, negligible: np.linalg.norm(np.array([-b, a]) @ site) ** 2 <= negligible)
def _lies_along(site: Array, a: complex, b: complex, negligible: float) -> bool:
    residual = 0.0
    for i in range(site.shape[0]):
        for j in range(site.shape[2]):
            residual += squared(a * site[i, 1, j] - b * site[i, 0, j])
        if not residual <= negligible:
            return False
    return True


@subkernel
def pure_state(site: Array, negligible: float) -> tuple[bool, complex, complex]:
    """Whether the physical leg factors out of the site, and its two amplitudes if so."""
    (zero, one), overlap = outcome_weights(site), _overlap(site)
    a, b = (zero + 0j, overlap) if zero >= one else (overlap.conjugate(), one + 0j)
    scale = 1 / np.sqrt(squared(a) + squared(b))
    a, b = a * scale, b * scale
    return _lies_along(site, a, b, negligible), a, b


@subkernel
def apply_if_separable(chain: Chain, low: int, high: int, matrix: Array) -> bool:
    """Apply a two-qubit gate as two single ones, if the qubit at `low` is unentangled before and after."""
    negligible = negligible_weight(chain)
    is_pure, a, b = pure_state(chain.sites[low], negligible)
    if not is_pure:
        return False
    after = np.empty((2, 2, 2), np.complex128)  # (high out, low out, high in)
    for row in range(4):
        for column in range(2):
            after[row >> 1, row & 1, column] = matrix[row, 2 * column] * a + matrix[row, 2 * column + 1] * b
    is_pure, c, d = pure_state(after, negligible)
    if not is_pure:
        return False
    on_low, on_high = np.empty((2, 2), np.complex128), np.empty((2, 2), np.complex128)
    for column, before in enumerate((a.conjugate(), b.conjugate())):
        on_low[0, column], on_low[1, column] = c * before, d * before
        for row in range(2):
            on_high[row, column] = c.conjugate() * after[row, 0, column] + d.conjugate() * after[row, 1, column]
    apply_single(chain, low, on_low)
    apply_single(chain, high, on_high)
    return True


@subkernel
def apply_if_either_is_separable(chain: Chain, low: int, high: int, matrix: Array) -> bool:
    return apply_if_separable(chain, low, high, matrix) or apply_if_separable(
        chain, high, low, exchanged(matrix, True, True)
    )


@subkernel
def without_known_controls(chain: Chain, qubits: Array, roles: Array) -> tuple[Array, Array]:
    """Drop the controls that surely hold. No operand is left if one surely fails."""
    kept_qubits, kept_roles = np.empty(len(qubits), np.int64), np.empty(len(qubits), np.int64)
    count = 0
    for operand in range(len(qubits)):
        role = roles[operand]
        if role != TARGET:
            weights = outcome_weights(chain.sites[chain.position[qubits[operand]]])
            if weights[role] <= negligible_weight(chain):
                return kept_qubits[:0], kept_roles[:0]
            if weights[1 - role] <= negligible_weight(chain):
                continue
        kept_qubits[count], kept_roles[count] = qubits[operand], role
        count += 1
    return kept_qubits[:count], kept_roles[:count]


@subkernel
def _known_value(chain: Chain, qubit: int) -> int:
    """-1 if the qubit may be either."""
    zero, one = outcome_weights(chain.sites[chain.position[qubit]])
    if min(zero, one) > negligible_weight(chain):
        return -1
    return 1 if one > zero else 0


@subkernel
def _apply_phases(chain: Chain, qubit: int, zero: complex, one: complex) -> None:
    matrix = np.zeros((2, 2), np.complex128)
    matrix[0, 0], matrix[1, 1] = zero, one
    apply_single(chain, chain.position[qubit], matrix)


@subkernel
def without_known_operands(chain: Chain, qubits: Array, entries: Array) -> tuple[Array, Array]:
    """A fan-out, less the operands whose value is sure. If it comes apart into single gates, those are applied."""
    hub = _known_value(chain, qubits[0])
    kept_qubits, kept_entries = qubits.copy(), entries.copy()
    count, zero, one = 0, 1 + 0j, 1 + 0j
    for operand in range(1, len(qubits)):
        start, value = 4 * (operand - 1), _known_value(chain, qubits[operand])
        if value >= 0:
            zero, one = zero * entries[start + 2 * value], one * entries[start + 2 * value + 1]
        elif hub >= 0:
            _apply_phases(chain, qubits[operand], entries[start + hub], entries[start + 2 + hub])
        else:
            for index in range(4):
                kept_entries[4 * count + index] = entries[start + index]
            count += 1
            kept_qubits[count] = qubits[operand]
    if not count:
        _apply_phases(chain, qubits[0], zero, one)
        return kept_qubits[:0], kept_entries
    for index in range(4):
        kept_entries[index] *= one if index & 1 else zero
    return kept_qubits[: count + 1], kept_entries
