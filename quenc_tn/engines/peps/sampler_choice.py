"""Choosing the sampler for a finished PEPS: an exact one if affordable, and an approximate one only if allowed."""

import numpy as np

from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.evolution import Truncation
from quenc_tn.engines.peps.gate_by_gate_sampler import plan_sampler
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.quantities import PepsQuantities
from quenc_tn.engines.peps.sampler_tensors import SharedTensors
from quenc_tn.engines.peps.shot_batches import DEFAULT_BOUNDARY, Drawn, draw_approximate, draw_exact
from quenc_tn.errors import BudgetError
from quenc_tn.passes.light_cones import measured_cone
from quenc_tn.support.types import Array, Progress

_OWN_BONDS = f"boundary_bond={DEFAULT_BOUNDARY}, and for a deep circuit max_bond too"
ADVICE = f"take approximate shots with tolerance=0.1, which reports their distance; or with no tolerance, {_OWN_BONDS}"


def sample(
    quantities: PepsQuantities,
    shots: int,
    rng: np.random.Generator,
    boundary_bond: int | None,
    contraction: ContractionOptions,
    progress: Progress,
    *,
    may_approximate: bool,
) -> Drawn:
    count, refusal = quantities.num_qubits, "exact shots from this state need the circuit that made it"
    if boundary_bond is None and quantities.unitary:
        operations = measured_cone(quantities.unitary.operations, range(count))
        truncation = Truncation(None, quantities.cutoff, quantities.budget)
        held = quantities.contents.lattice
        zeros = Lattice.zeros(count, held.dtype, is_weighted=held.is_weighted)
        try:
            *_, sampler = plan_sampler(operations, SharedTensors(zeros, truncation), shots, contraction.max_seconds)
        except BudgetError as error:
            refusal = str(error)
        else:
            return draw_exact(sampler, shots, rng, contraction, progress)
    if boundary_bond is None and quantities.vector is not None:
        return Drawn(_from_vector(quantities.vector, count, shots, rng))
    if boundary_bond is None and not may_approximate:
        raise BudgetError(f"{refusal}; take fewer shots, raise max_seconds, or set {_OWN_BONDS}")
    bond, has_unit_norm = boundary_bond or DEFAULT_BOUNDARY, not quantities.contents.is_cut
    return draw_approximate(quantities.gauged, bond, shots, rng, contraction, progress, has_unit_norm=has_unit_norm)


def _from_vector(vector: Array, num_qubits: int, shots: int, rng: np.random.Generator) -> Array:
    totals = np.cumsum(np.abs(vector).astype(float) ** 2)
    indices = np.searchsorted(totals[:-1], rng.random(shots) * totals[-1], side="right")
    return indices.astype(">u4").view(np.uint8).reshape(shots, 4)[:, (32 - num_qubits) // 8 :].copy()
