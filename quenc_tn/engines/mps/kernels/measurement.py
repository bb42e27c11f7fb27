"""Measuring and resetting one qubit of a canonical chain."""

import numpy as np

from quenc_tn.engines.mps.kernels.canonical_form import Chain, is_compiled, move_center, outcome_weights
from quenc_tn.engines.mps.kernels.gate_updates import apply_single
from quenc_tn.engines.mps.kernels.separable_qubits import negligible_weight, pure_state
from quenc_tn.support.jit import kernel


@kernel(is_compiled)
def chance_of_one(chain: Chain, qubit: int) -> float:
    """Exactly 0 or 1 where the other outcome is below the cutoff."""
    place = chain.position[qubit]
    zero, one = outcome_weights(chain.sites[place])
    if min(zero, one) > negligible_weight(chain):
        move_center(chain, place)
        zero, one = outcome_weights(chain.sites[place])
    if min(zero, one) <= chain.status[0].certain * (zero + one):
        return 1.0 if one > zero else 0.0
    return one / (zero + one)


@kernel(is_compiled)
def collapse(chain: Chain, qubit: int, outcome: int) -> None:
    """Keep one outcome of the qubit that `chance_of_one` was last asked about."""
    place = chain.position[qubit]
    zero, one = outcome_weights(chain.sites[place])
    projector = np.zeros((2, 2), np.complex128)
    projector[outcome, outcome] = np.sqrt((zero + one) / (one if outcome else zero))
    apply_single(chain, place, projector)


@kernel(is_compiled)
def reset_if_unentangled(chain: Chain, qubit: int) -> bool:
    place = chain.position[qubit]
    is_pure, zero, one = pure_state(chain.sites[place], negligible_weight(chain))
    if is_pure and one != 0:
        lowering = np.zeros((2, 2), np.complex128)
        lowering[0, 0], lowering[0, 1] = zero.conjugate(), one.conjugate()
        apply_single(chain, place, lowering)
    return is_pure
