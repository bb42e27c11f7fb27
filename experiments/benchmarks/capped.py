"""Deep circuits on a chain, which spend their time at the bond cap."""

import math
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

import quenc_tn as qt
from experiments.benchmarks import peers
from experiments.benchmarks.estimating import aer_statevector
from experiments.benchmarks.harness import OURS, Case, Contender, compare, corpus
from experiments.benchmarks.workloads import driven_ising, haar_brickwork, xxz_chain
from quenc_tn.engines.mps import gate_sweeps

_AGREEMENT = 0.05
"""The tools truncate differently, and these runs lose much of the state."""


def _middle_z(circuit: QuantumCircuit) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z", [circuit.num_qubits // 2 - 1], 1)], circuit.num_qubits)


def _ours(bond: int, circuit: QuantumCircuit) -> float:
    return qt.simulate(circuit, max_bond=bond).expectation(_middle_z(circuit))


def _aers(bond: int, circuit: QuantumCircuit, **options: Any) -> float:
    return peers.aer_energy((circuit, _middle_z(circuit)), matrix_product_state_max_bond_dimension=bond, **options)


def _agree(ours: float, theirs: float) -> bool:
    print(f"  {'':<10}Z in the middle is {theirs:.4f}")
    return abs(ours - theirs) <= _AGREEMENT


def _transpiled_xxz(width: int, steps: int) -> QuantumCircuit:
    return transpile(xxz_chain(width, steps), basis_gates=["cz", "sx", "rz"], seed_transpiler=0)


def _unmeasured(path: Path) -> QuantumCircuit:
    return qt.read_circuit(path).remove_final_measurements(inplace=False)


def capped_chains() -> None:
    cases = [
        ("XXZ, 40 qubits, 14 steps", partial(xxz_chain, 40, 14), 128, 5),
        ("the same, transpiled", partial(_transpiled_xxz, 40, 14), 128, 5),
        ("driven Ising, 40 qubits, 24 steps", partial(driven_ising, 40, 24), 64, 2.5),
    ]
    if folder := corpus():
        cases.append(("hadrons_120", partial(_unmeasured, folder / "tracker" / "hadrons_120.qasm"), 64, 2.5))
    for name, make, bond, goal in cases:
        contenders = [Contender(OURS, partial(_ours, bond)), *peers.aer_variants(partial(_aers, bond))]
        compare(Case(f"{name}, bond {bond}", make, partial(driven_ising, 14, 16), contenders, _agree, goal, 60))


def capped_fidelity() -> None:
    """Minus the logarithm of the true fidelity on 20 qubits, beside that of a sweep with the SVD."""
    circuits = {
        "XXZ": xxz_chain(20, 14),
        "transpiled XXZ": _transpiled_xxz(20, 8),
        "driven Ising": driven_ising(20, 24),
        "Haar brickwork": haar_brickwork(20),
    }
    for name, circuit in circuits.items():
        vector = aer_statevector(circuit).data
        for bond in (64, 128):
            states = [qt.simulate(circuit, max_bond=bond)]
            with mock.patch.object(gate_sweeps, "_LAYERED_GAIN", math.inf):
                states.append(qt.simulate(circuit, max_bond=bond))
            own, swept = (-2 * np.log(abs(np.vdot(vector, state.to_statevector()))) for state in states)
            print(f"{name}, bond {bond}: {own:.3g}, {own / swept:.3f} of the sweep's (goal 1.15)", flush=True)
