"""The entropy of each cut or region of a Clifford program's state, by layer, for one trajectory at a time."""

from typing import Any

import numpy as np

from quenc_tn.circuits.channels import Channel, pauli_strings
from quenc_tn.circuits.program import Noise, Program
from quenc_tn.engines.stabilizer.instructions import as_mixture
from quenc_tn.engines.stabilizer.shots import StabilizerShots, check_tableau_fits
from quenc_tn.engines.trajectory_records import Recording, Trajectory
from quenc_tn.errors import InputError
from quenc_tn.passes.clifford_form import clifford_form
from quenc_tn.support.types import Array

_EXACT = 1e-12


class StabilizerTrajectories:
    """`program` is `in_layers`. Frames act on single qubits, and so change no entropy.

    With only measurements, resets and Paulis, outcomes change only the stabilizers' signs. One trajectory `is_exact`.
    """

    method = "stabilizer"

    def __init__(self, program: Program, recording: Recording, budget: int) -> None:
        check_tableau_fits(program.num_qubits, budget)
        form = clifford_form(program).program
        channels = {step.channel: step.qubits for step in program.steps if isinstance(step, Noise)}
        for channel, qubits in channels.items():
            if not _has_same_outcomes(channel):
                raise InputError(f"the Kraus operators on qubits {list(qubits)} are not Paulis and a reset")
        self._shots, self._recording, self._num_qubits = StabilizerShots(form), recording, program.num_qubits
        if not self._shots.channels <= channels.keys():
            raise InputError("it has noise between rotations that are no Clifford gates")
        self.is_exact = self._shots.suits_frames

    def __call__(self, seed: int) -> Trajectory:
        layers = enumerate(self._shots.saved_tableaus(seed), 1)
        rows = [self._entropies(simulator) for layer, simulator in layers if layer in self._recording.layers]
        return Trajectory(np.array(rows, float)[None], np.ones(len(rows)))

    def _entropies(self, simulator: Any) -> list[int]:
        simulator.set_num_qubits(self._num_qubits)
        from_x, _, from_z, *_ = simulator.current_inverse_tableau().to_numpy(bit_packed=True)
        if regions := self._recording.regions:
            return [_growing_entropies(from_x[region], from_z[region])[-1] for region in regions]
        return _growing_entropies(from_x[:-1], from_z[:-1])


def _has_same_outcomes(channel: Channel) -> bool:
    """Whether the mixture that Stim runs has the channel's own Kraus operators. Others give other trajectories."""
    mixture, size = as_mixture(channel), channel.kraus.shape[1]
    weights = np.abs(np.tensordot(channel.kraus, pauli_strings(size).conj(), ((1, 2), (1, 2))) / size) ** 2
    of_paulis = weights[np.count_nonzero(weights > _EXACT, axis=1) == 1].sum()
    return mixture is not None and not mixture.distance and bool(abs(of_paulis + mixture.reset_chance - 1) < _EXACT)


def _growing_entropies(from_x: Array, from_z: Array) -> list[int]:
    """Of the first qubit, the first two, and so on: the rank of the stabilizers on them, less their number.

    A qubit's two rows of the inverse tableau say which stabilizers have a Z there, and which an X.
    """
    basis, entropies = dict[int, int](), []
    for count, rows in enumerate(zip(from_x, from_z, strict=True), 1):
        for row in rows:
            vector = int.from_bytes(row.tobytes(), "little")
            while (pivot := vector.bit_length()) in basis:
                vector ^= basis[pivot]
            if vector:
                basis[pivot] = vector
        entropies.append(len(basis) - count)
    return entropies
