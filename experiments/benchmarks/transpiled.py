"""Circuits as they are sent to a device: routed, mirrored, Clifford and dynamic. The peer is Aer's best method."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit.classical import expr

from experiments.benchmarks import peers
from experiments.benchmarks.harness import OURS, Case, Contender, compare, measure
from experiments.benchmarks.shallow import same_distribution, samples

_SHOTS = 1000


def _sent(make: Callable[..., QuantumCircuit], *sizes: int) -> QuantumCircuit:
    """Past level 1, a Clifford circuit gets angles that Aer's stabilizer method refuses."""
    from qiskit_ibm_runtime.fake_provider import FakeFez

    return transpile(make(*sizes), FakeFez(), optimization_level=1 if make is clifford_layers else 2, seed_transpiler=0)


def ladder_qaoa(rungs: int) -> QuantumCircuit:
    """Its loops of four do not fit the device."""
    circuit, rng = QuantumCircuit(2 * rungs), np.random.default_rng(0)
    edges = [(q, q + 1) for q in range(0, 2 * rungs, 2)] + [(q, q + 2) for q in range(2 * rungs - 2)]
    circuit.h(circuit.qubits)
    for mixing in (0.9, 0.5):
        for edge in edges:
            circuit.rzz(rng.uniform(0.3, 1), *edge)
        circuit.rx(mixing, circuit.qubits)
    return circuit.measure_all(inplace=False)


def mirror(width: int, depth: int) -> QuantumCircuit:
    half, rng = QuantumCircuit(width), np.random.default_rng(0)
    for layer in range(depth):
        for qubit in range(width):
            half.u(*rng.uniform(0, 3, 3), qubit)
        half.cz(range(layer % 2, width - 1, 2), range(layer % 2 + 1, width, 2))
    half.barrier()
    return half.compose(half.inverse()).measure_all(inplace=False)


def clifford_layers(width: int, depth: int) -> QuantumCircuit:
    circuit, rng = QuantumCircuit(width), np.random.default_rng(0)
    for layer in range(depth):
        for qubit in range(width):
            getattr(circuit, rng.choice(["h", "s", "sx"]))(qubit)
        circuit.cx(range(layer % 2, width - 1, 2), range(layer % 2 + 1, width, 2))
    return circuit.measure_all(inplace=False)


def swapped_entanglement(links: int) -> QuantumCircuit:
    """Bell pairs in a row are joined into one by measurements, and two corrections by wide parities."""
    circuit, last = QuantumCircuit(2 * links), 2 * links - 1
    phases, flips, ends = (ClassicalRegister(size) for size in (links - 1, links - 1, 2))
    for register in (phases, flips, ends):
        circuit.add_register(register)
    circuit.h(range(0, last, 2))
    for first in (0, 1):
        circuit.cx(range(first, last, 2), range(first + 1, last + 1, 2))
    circuit.h(range(1, last, 2))
    circuit.measure(range(1, last, 2), phases)
    circuit.measure(range(2, last, 2), flips)
    for register, correction in ((phases, circuit.z), (flips, circuit.x)):
        with circuit.if_test(functools.reduce(expr.bit_xor, register)):
            correction(last)
    circuit.measure([0, last], ends)
    return circuit


def _aer_counts(circuit: QuantumCircuit, method: str, **options: Any) -> dict[str, int]:
    from qiskit_aer import AerSimulator

    if method != "stabilizer":
        return dict(peers.aer_run(circuit, _SHOTS, **options).get_counts())
    return dict(
        AerSimulator(method=method, seed_simulator=1, **options).run(circuit, shots=_SHOTS).result().get_counts()
    )


def transpiled() -> None:
    on_chain = peers.variants("Aer", _aer_counts, method=["mps"], merged=[True], mps_lapack=[True, False])
    on_tableau = peers.variants("Aer", _aer_counts, method=["stabilizer"])
    for name, make, sizes, small, aer in [
        ("QAOA on a ladder of 60 qubits, routed", ladder_qaoa, [30], [4], on_chain),
        ("mirror of 50 qubits and depth 24", mirror, [50, 24], [8, 9], on_chain),
        ("Clifford layers, 60 qubits, depth 80", clifford_layers, [60, 80], [30, 40], on_tableau),
        ("30 Bell pairs joined by feedback", swapped_entanglement, [30], [12], on_tableau),
    ]:
        sent, warm_up = partial(_sent, make, *sizes), partial(_sent, make, *small)
        ours = compare(Case(name, sent, warm_up, [Contender(OURS, samples), *aer], same_distribution, 1, 15)).ours
        written = measure(Case(name, partial(make, *sizes), warm_up, [], same_distribution), ours.contender, 60)
        assert written and same_distribution(ours.answer, written.answer)
        print(f"  as it was written, {written.seconds:.4f} s", flush=True)
