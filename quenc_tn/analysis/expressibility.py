"""How evenly an ansatz covers states, or QuEnc's answers, at uniformly random angles."""

import math
from collections import Counter

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.state import State
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.checks import generator, one_of, whole_number
from quenc_tn.support.types import Memory, Seed

_HAAR_QUBITS, _SOLUTION_QUBITS = 1000, 5


def expressibility(
    ansatz: QuantumCircuit,
    kind: str = "haar",
    samples: int = 2000,
    seed: Seed = 0,
    *,
    bins: int = 75,
    max_memory: Memory = None,
) -> float:
    """A Kullback-Leibler divergence in nats, so lower is more expressive.

    "haar" compares the fidelities of `samples` pairs of states, in `bins` equal bins, with those of Haar-random
    states. "solutions" decodes each state as QuEnc does, and compares the answers with the uniform distribution.
    Sampling adds about (outcomes - 1) / (2 samples), where the outcomes are the bins or answers that occur.
    """
    template, settings, rng = lower(ansatz), make_settings(max_memory=max_memory), generator(seed)
    samples, bins, width = whole_number(samples, "samples"), whole_number(bins, "bins", 2, 10**6), ansatz.num_qubits

    def drawn() -> State:
        return final_state(template.bind(rng.uniform(0, 2 * np.pi, ansatz.num_parameters)), settings)

    if one_of(kind, "kind", ("haar", "solutions")) == "haar":
        limits.check_limit(width, _HAAR_QUBITS, "qubits for expressibility")
        counts = Counter(min(int(bins * abs(drawn().overlap(drawn())) ** 2), bins - 1) for _ in range(samples))
        return sum(n * (math.log(n / samples) - _log_haar(each, bins, width)) for each, n in counts.items()) / samples
    if not 2 <= width <= _SOLUTION_QUBITS:
        raise InputError(f"answers can be counted for 2 to {_SOLUTION_QUBITS} qubits; more have too many to sample")
    weights = (np.abs(drawn().to_statevector().reshape(2, -1)) for _ in range(samples))
    answers = Counter((ones > zeros).tobytes() for zeros, ones in weights)
    return sum(n * math.log(n / samples) for n in answers.values()) / samples + 2 ** (width - 1) * math.log(2)


def _log_haar(number: int, bins: int, num_qubits: int) -> float:
    """Two Haar-random states have a fidelity above F with the chance (1 - F)^(dimension - 1)."""
    power, beyond = 2.0**num_qubits - 1, (bins - number - 1) / (bins - number)
    return power * math.log1p(-number / bins) + math.log1p(-(beyond**power))
