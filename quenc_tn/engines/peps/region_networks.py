"""Parts of a lattice as networks: amplitudes, and a region against its own conjugate.

A bond that leaves a region joins its ket to its bra. In gauge, that is belief propagation's message, and it is exact
where only a tree hangs from that bond.
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from quenc_tn.circuits.paulis import MATRICES
from quenc_tn.contraction.network import Network
from quenc_tn.engines.peps.graph import edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.questions import OPEN, PauliString
from quenc_tn.support.types import Array


def peps_amplitude_network(lattice: Lattice, bits: Array) -> Network:
    """A batch with one network for each row of bits. All rows leave the same qubits open."""
    arrays, inputs, output = [], [], []
    for qubit, column in enumerate(bits.T):
        legs: list[Hashable] = [edge_of(qubit, other) for other in lattice.legs[qubit]]
        if column[0] == OPEN:
            arrays.append(lattice.plain(qubit)[None])
            inputs.append([qubit, *legs])
            output.append(qubit)
        else:
            arrays.append(lattice.plain(qubit)[column])
            inputs.append(legs)
    return Network.of(arrays, inputs, output[::-1], len(bits))


def doubled_site(lattice: Lattice, site: int, inner: Collection[int]) -> tuple[Array, list[Hashable], list[Hashable]]:
    """A site's ket, and the bonds of its ket and its bra. They share those that do not lead to `inner` sites."""
    legs = lattice.legs[site]
    ket = lattice.scaled(site, {other: -0.5 for other in legs if other in inner})
    kets: list[Hashable] = [("ket", edge_of(site, other)) for other in legs]
    return ket, kets, [("bra" if other in inner else "ket", edge_of(site, other)) for other in legs]


def _doubled(
    lattice: Lattice, region: Collection[int], opened: Collection[int]
) -> tuple[list[Array], list[list[Hashable]]]:
    """An opened qubit has the legs ("ket", qubit) and ("bra", qubit)."""
    arrays: list[Array] = []
    inputs: list[list[Hashable]] = []
    for site in sorted(region):
        ket, kets, bras = doubled_site(lattice, site, region)
        arrays += [ket[None], ket.conj()[None]]
        inputs += [[("ket", site), *kets], [("bra" if site in opened else "ket", site), *bras]]
    return arrays, inputs


def strings_network(lattice: Lattice, region: Collection[int], strings: Sequence[PauliString]) -> Network:
    """A batch of the region's squared norm, and then its value for each string."""
    paulis = {qubit: np.zeros(1 + len(strings), int) for string in strings for qubit, _ in string}
    for row, string in enumerate(strings, 1):
        for qubit, pauli in string:
            paulis[qubit][row] = pauli
    arrays, inputs = _doubled(lattice, region, paulis)
    for qubit, column in paulis.items():
        matrices = MATRICES[column]
        has_y = bool(matrices.imag.any())
        arrays.append(
            matrices.astype(np.result_type(lattice.dtype, np.complex64)) if has_y else lattice.typed(matrices)
        )
        inputs.append([("bra", qubit), ("ket", qubit)])
    return Network.of(arrays, inputs, [], 1 + len(strings))


def density_network(lattice: Lattice, region: Collection[int], qubits: Sequence[int]) -> Network:
    """The density matrix of some qubits of the region, up to its trace. `qubits[0]` is the lowest bit."""
    output = [(side, qubit) for side in ("ket", "bra") for qubit in reversed(qubits)]
    return Network.of(*_doubled(lattice, region, qubits), output)
