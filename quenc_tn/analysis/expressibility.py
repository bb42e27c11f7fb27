"""Measures an ansatz's expressibility: how evenly it covers states, or QuEnc's answers, at random angles."""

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
    """Measure how evenly an ansatz at uniformly random angles covers all states, or all of QuEnc's answers.

    Sampling biases the result upwards by about (outcomes - 1) / (2 samples), where the outcomes are the bins or the
    answers that occur.

    Args:
        ansatz: a circuit with free parameters and no random mid-circuit outcome.
        kind: "haar" compares the fidelities of pairs of states with those of Haar-random states. "solutions" decodes
            each state as QuEnc does, and compares the answers with the uniform distribution.
        samples: the number of pairs of states for "haar", or of states for "solutions".
        seed: the seed of the angles, as a whole number, a NumPy `Generator` or `SeedSequence`, or None.
        bins: the number of equal bins of fidelity for "haar". Past about ten qubits nearly all fidelities fall in the
            first of the default bins, so raise it.
        max_memory: the memory budget, as a size such as "2GB" or a share of free memory such as "25%". By default, half
            of the free memory.

    Returns:
        The Kullback-Leibler divergence in nats. Lower is more expressive.

    Raises:
        InputError: if the circuit or an option is invalid, or "solutions" gets fewer than 2 or more than 5 qubits.
        BudgetError: if "haar" gets more than 1,000 qubits, or a state would exceed the memory budget.

    Example:
        >>> fixed = qt.expressibility(qt.sequential_ansatz(2, 0), samples=50)  # always the same state
        >>> round(fixed, 2)
        12.95
        >>> qt.expressibility(qt.simultaneous_ansatz(2, 2), samples=50) < fixed
        True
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
        raise InputError(f"'solutions' takes 2 to {_SOLUTION_QUBITS} qubits; more have too many answers to sample")
    weights = (np.abs(drawn().to_statevector().reshape(2, -1)) for _ in range(samples))
    answers = Counter((ones > zeros).tobytes() for zeros, ones in weights)
    return sum(n * math.log(n / samples) for n in answers.values()) / samples + 2 ** (width - 1) * math.log(2)


def _log_haar(number: int, bins: int, num_qubits: int) -> float:
    """The log probability of a bin. Haar-random states have a fidelity above F with probability (1 - F)^(dim - 1)."""
    power, beyond = 2.0**num_qubits - 1, (bins - number - 1) / (bins - number)
    return power * math.log1p(-number / bins) + math.log1p(-(beyond**power))
