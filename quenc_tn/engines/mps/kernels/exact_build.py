"""The exact state of a shallow circuit with no SVD: each gate's pieces are multiplied along the wires."""

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.mps.kernels.canonical_form import Chain, is_compiled, put
from quenc_tn.engines.mps.kernels.gate_mpo import apply_piece, passing_piece, pieces_of, sorted_by_place
from quenc_tn.support.jit import kernel, once_built, subkernel
from quenc_tn.support.types import Array


@subkernel
def places_of(qubits: Array, position: Array) -> Array:
    places = np.empty(len(qubits), np.int64)
    for operand in range(len(qubits)):
        places[operand] = position[qubits[operand]]
    return places


@subkernel
def _split(gates: Gates, gate: int, position: Array) -> tuple[Array, Array, list[Array]]:
    first, last = gates.starts[gate], gates.starts[gate + 1]
    places = places_of(gates.qubits[first:last], position)
    order = sorted_by_place(places)
    entries = gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
    return places, order, pieces_of(entries, gates.roles[first:last], order)


@kernel(once_built("gates"))
def bond_bounds(gates: Gates, position: Array, give_up_at: float) -> Array:
    """The product of the gates' ranks across each bond, the two ends included. Stops past `give_up_at`."""
    bounds = np.ones(len(position) + 1)
    for gate in range(len(gates.starts) - 1):
        if gates.starts[gate + 1] - gates.starts[gate] == 1:
            continue
        places, order, pieces = _split(gates, gate, position)
        for slot in range(len(order) - 1):
            for place in range(places[order[slot]], places[order[slot + 1]]):
                bounds[place + 1] = min(bounds[place + 1] * pieces[slot].shape[3], 1e300)
                if bounds[place + 1] > give_up_at:
                    return bounds
    return bounds


@subkernel
def apply_pieces(chain: Chain, places: Array, order: Array, pieces: list[Array]) -> None:
    for slot in range(len(order)):
        here = places[order[slot]]
        put(chain, here, apply_piece(chain.sites[here], pieces[slot]))
        if slot + 1 < len(order) and pieces[slot].shape[3] > 1:
            for place in range(here + 1, places[order[slot + 1]]):
                put(chain, place, apply_piece(chain.sites[place], passing_piece(pieces[slot].shape[3])))


@kernel(is_compiled)
def apply_exactly(chain: Chain, gates: Gates) -> None:
    """The chain is no longer canonical afterwards."""
    for gate in range(len(gates.starts) - 1):
        places, order, pieces = _split(gates, gate, chain.position)
        apply_pieces(chain, places, order, pieces)
