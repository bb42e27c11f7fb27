"""Exact values of a Clifford program. Each Pauli string goes back through it, and stays one string.

A correction that anticommutes with a string multiplies it by the outcomes in its parity. The string carries those
clbits back to their measurements, where each becomes a Z.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from quenc_tn.circuits.channels import DEPHASING, RESET, Channel
from quenc_tn.circuits.paulis import X, Z
from quenc_tn.circuits.program import Measure, Noise, ReadoutError, Reset, Step, Store
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.networks.transfer_matrices import PAULI_WEIGHTS
from quenc_tn.engines.questions import PauliString
from quenc_tn.errors import InputError
from quenc_tn.passes.clifford_form import CliffordForm
from quenc_tn.passes.feedback import Correction, with_corrections
from quenc_tn.support.types import Array

_EXACT = 1e-13
_MOST_EXPANSION, _BATCH = 2**10, 2**12
_STEP_SECONDS, _STRING_SECONDS, _STRING_STEP_SECONDS = 8e-6, 1e-5, 1e-8


class StabilizerValues:
    """Projectors and frames make a term several strings."""

    def __init__(self, form: CliffordForm, terms: Iterable[PauliString]) -> None:
        if (steps := with_corrections(form.program)) is None or any(isinstance(step, Store) for step in steps):
            raise InputError("the circuit has control flow other than Pauli corrections by parities")
        self._steps = steps
        self._maps = {channel: _string_map(channel, "") for channel in (RESET, DEPHASING)}
        for step in steps:
            if isinstance(step, Noise) and step.channel not in self._maps:
                self._maps[step.channel] = _string_map(step.channel, f"the noise on qubits {list(step.qubits)}")
            elif isinstance(step, ReadoutError) and step.of_zero != step.of_one:
                raise InputError("a readout error that feedback depends on is not symmetric")
        self._factors = [[_choices(qubit, pauli, form.frames) for qubit, pauli in term] for term in terms]
        counts = [math.prod(map(len, factors)) for factors in self._factors]
        if max(counts, default=0) > _MOST_EXPANSION:
            raise InputError(f"a term of the observable comes to more than {_MOST_EXPANSION:,} Pauli strings")
        self.seconds = _STEP_SECONDS * len(steps) + sum(counts) * (_STRING_SECONDS + _STRING_STEP_SECONDS * len(steps))

    def of_terms(self) -> Array:
        values = np.zeros(len(self._factors))
        strings = ((term, each) for term, factors in enumerate(self._factors) for each in itertools.product(*factors))
        while batch := list(itertools.islice(strings, _BATCH)):
            paulis, weights = defaultdict[int, Array](lambda: np.zeros(len(batch), np.uint8)), np.ones(len(batch))
            for column, (_, string) in enumerate(batch):
                for qubit, pauli, weight in string:
                    paulis[qubit][column] = pauli
                    weights[column] *= weight
            self._take_back(paulis, weights)
            np.add.at(values, [term for term, _ in batch], weights)
        return values

    def _take_back(self, paulis: defaultdict[int, Array], weights: Array) -> None:
        """Both have a column for each string. The weights become the values."""
        carried = defaultdict[int, Array](lambda: np.zeros(len(weights), bool))
        for step in reversed(self._steps):
            check_stop()
            if isinstance(step, Correction):
                flips = np.zeros(len(weights), bool)
                for qubit, pauli in step.paulis.items():
                    flips ^= (paulis[qubit] != 0) & (paulis[qubit] != pauli)
                weights[flips] *= 1 - 2 * step.parity.offset
                for clbit in step.parity.clbits:
                    carried[clbit] ^= flips
            elif isinstance(step, ReadoutError):
                weights[carried[step.clbit]] *= 1 - 2 * step.of_zero
            else:
                self._pass_through(step, paulis, weights)
                if isinstance(step, Measure) and step.clbit in carried:
                    paulis[step.qubit][carried.pop(step.clbit)] ^= Z
        for column in paulis.values():
            weights[column & X != 0] = 0

    def _pass_through(self, step: Step, paulis: defaultdict[int, Array], weights: Array) -> None:
        assert isinstance(step, Noise | Measure | Reset)
        channel = step.channel if isinstance(step, Noise) else RESET if isinstance(step, Reset) else DEPHASING
        qubits = step.qubits if isinstance(step, Noise) else (step.qubit,)
        if not paulis.keys().isdisjoint(qubits):
            sources, factors = self._maps[channel]
            strings = sum(paulis[qubit].astype(int) << 2 * place for place, qubit in enumerate(qubits))
            weights *= factors[strings]
            for qubit, source in zip(qubits, sources, strict=True):
                paulis[qubit] = source[strings]


def _string_map(channel: Channel, name: str) -> tuple[Array, Array]:
    """For each string after the channel, its Paulis before it, by qubit, and its factor."""
    transfer = channel.transfer
    if (np.count_nonzero(np.abs(transfer) > _EXACT, axis=1) > 1).any():
        raise InputError(f"{name} turns a Pauli string into several")
    sources = np.abs(transfer).argmax(axis=1)
    digits = sources >> 2 * np.arange(len(transfer).bit_length() // 2)[:, None] & 3
    return digits.astype(np.uint8), transfer[np.arange(len(transfer)), sources]


def _choices(qubit: int, factor: int, frames: dict[int, Array]) -> list[tuple[int, int, float]]:
    weights = PAULI_WEIGHTS[factor] @ frames[qubit] if qubit in frames else PAULI_WEIGHTS[factor]
    return [(qubit, pauli, weight) for pauli, weight in enumerate(weights.tolist()) if abs(weight) > _EXACT]
