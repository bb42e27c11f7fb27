"""State preparation: depths and gates after transpiling, with fidelities that quimb or a state vector confirms."""

import itertools
import math
import time
import warnings
from typing import Any

import numpy as np
import scipy.sparse.linalg
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation

import quenc_tn as qt
from experiments.benchmarks.patches import PATCHES, ising
from experiments.benchmarks.workloads import ising_chain, random_spin_chain, xxz_hamiltonian

_STAIRCASES, _PEER_CUTOFFS = 32, (1e-3, 1e-6, 1e-12)


def _native(circuit: QuantumCircuit) -> QuantumCircuit:
    return transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=2, seed_transpiler=0)


def _cost(native: QuantumCircuit) -> str:
    return f"depth {native.depth(lambda gate: gate.name == 'cz'):,}, {native.count_ops().get('cz', 0):,} CZ"


def _prepared(target: Any, *goal: Any, **options: Any) -> tuple[qt.Pretrained, QuantumCircuit, str]:
    began = time.perf_counter()
    prepared = qt.prepare(target, *goal, **options)
    seconds, native = time.perf_counter() - began, _native(prepared.circuit)
    return prepared, native, f"{_cost(native)}, {prepared.frontier[-1]['layout']}, {seconds:.0f} s"


def _quimbs_fidelity(native: QuantumCircuit, anisotropy: float) -> float:
    """With its own DMRG from each Néel state, since a gapped XXZ chain has two ground states."""
    import quimb.tensor as qtn

    width, fidelities = native.num_qubits, []
    circuit = qtn.CircuitMPS(width, cutoff=1e-12)
    for gate in native.data:
        circuit.apply_gate(gate.name, *gate.params, *[native.find_bit(qubit).index for qubit in gate.qubits])
    for is_flipped in (False, True):
        start = qtn.MPS_neel_state(width, down_first=is_flipped)
        hamiltonian = qtn.MPO_ham_heis(width, (1, 1, anisotropy))
        solver = qtn.DMRG2(hamiltonian, bond_dims=[8, 16, 32, 64], cutoffs=1e-10, p0=start)
        solver.solve(tol=1e-6)
        fidelities.append(abs(solver.state.overlap(circuit.psi)) ** 2)
    return max(fidelities)


def prepared_chains() -> None:
    for name, anisotropy, goal, minimize in [
        ("XXZ", 2.5, 0.99, "depth"),
        ("Heisenberg", 1, 0.646, "depth"),
        ("Heisenberg", 1, 0.8, "gates"),
    ]:
        prepared, native, cost = _prepared(xxz_hamiltonian(50, anisotropy), goal, minimize=minimize)
        checked = _quimbs_fidelity(native, anisotropy)
        assert abs(checked - prepared.fidelity) < 1e-3
        print(f"{name} chain of 50, least {minimize} for {goal}: fidelity {checked:.5f}, {cost}", flush=True)


def prepared_energies() -> None:
    patch = ising([edge for edge in PATCHES["heavy-hex"][3] if max(edge) < 20])
    lowest = scipy.sparse.linalg.eigsh(patch.to_matrix(sparse=True).real, 1, which="SA")[0][0]
    for name, hamiltonian, goal, exact in [
        ("critical Ising chain of 100", ising_chain(100), 0.998, 1 - 1 / math.sin(math.pi / 402)),
        ("20 qubits of heavy-hex", patch, 0.99, lowest),
    ]:
        prepared, native, cost = _prepared(hamiltonian, goal)
        assert abs(qt.expectation(native, hamiltonian) - prepared.value) <= prepared.error + 1e-6
        print(f"{name}: {1 - prepared.value / exact:.4%} above its energy, {cost}", flush=True)
        for row in prepared.frontier:
            print(f"  depth {row['depth']}, {row['gates']} CZ: {1 - row['energy'] / exact:.4%}")


def _amplitudes() -> dict[str, tuple[np.ndarray, float]]:
    """With the fidelity that is asked for. The image is the portrait that Matplotlib ships, from the US Navy."""
    from matplotlib import cbook, image

    line, positive = np.linspace(-5, 5, 2**20), np.linspace(8 / 2**20, 8, 2**20)
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        grey = image.imread(file, "jpg")[:512, :512].reshape(128, 4, 128, 4, 3).mean(axis=(1, 3, 4))
    return {
        "normal density": (np.exp(-(line**2) / 4), 0.9999),
        "log-normal density": (np.exp(-(np.log(positive) ** 2)) / np.sqrt(positive), 0.9999),
        "128 x 128 image": (grey.ravel(), 0.9),
        "the same": (grey.ravel(), 0.95),
    }


def _fidelity(circuit: QuantumCircuit, vector: np.ndarray) -> float:
    from qiskit_aer import AerSimulator

    saving = circuit.copy()
    saving.save_statevector()
    return abs(np.vdot(AerSimulator().run(saving).result().get_statevector(), vector)) ** 2


def _by_mps_to_circuit(vector: np.ndarray, goal: float) -> str:
    """Its fewest staircases that meet the goal at any cutoff, or else its best."""
    from mps_to_circuit import mps_to_circuit
    from quimb.tensor import MatrixProductState

    state = MatrixProductState.from_dense(vector.reshape([2] * int(math.log2(len(vector)))).T, cutoff=1e-14)
    state.permute_arrays("lpr")
    found = []
    for cutoff in _PEER_CUTOFFS:
        history: dict[str, list[QuantumCircuit]] = {"circuits": []}
        options = {"num_layers": _STAIRCASES, "compress": True, "chi_max": 64, "cutoff": cutoff, "history": history}
        mps_to_circuit(list(state.arrays), method="approximate", shape="lpr", **options)
        for circuit in history["circuits"]:
            found.append((_fidelity(circuit, vector), circuit))
            if found[-1][0] >= goal:
                break
    fidelity, circuit = max(found, key=lambda each: (min(each[0], goal), -len(each[1])))
    return f"fidelity {fidelity:.6f}, {_cost(_native(circuit))}"


def prepared_data() -> None:
    for name, (values, goal) in _amplitudes().items():
        vector = values / np.linalg.norm(values)
        prepared, native, cost = _prepared(vector, goal, minimize="gates")
        assert abs(_fidelity(native, vector) - prepared.fidelity) < 1e-6
        print(f"{name}, for {goal}: fidelity {prepared.fidelity:.6f}, {cost}")
        print(f"  mps-to-circuit: {_by_mps_to_circuit(vector, goal)}", flush=True)
    exact = QuantumCircuit(14).compose(StatePreparation(vector))
    print(f"  StatePreparation, which is exact: {_cost(_native(exact))}")


def pretrain_depth() -> None:
    """The most that a deeper ansatz ends above any shallower one, as a share of the energy."""
    width, chain = 16, list(itertools.pairwise(range(16)))
    families = {
        "sequential": [qt.sequential_ansatz(width, layers) for layers in range(1, 5)],
        "simultaneous": [qt.simultaneous_ansatz(width, layers) for layers in range(1, 4)],
        "warm start": [qt.warm_start_ansatz(width, layers) for layers in (2, 4)],
        "device": [qt.device_ansatz(chain, layers) for layers in range(4)],
    }
    cases = [
        (f"{name}, seed {seed}", random_spin_chain(width, seed), families[name])
        for name in families
        for seed in range(3)
    ]
    cases.append(("Heisenberg chain of 50", xxz_hamiltonian(50), [qt.sequential_ansatz(50, n) for n in range(2, 6)]))
    cases.append(("Ising chain of 100", ising_chain(100), [qt.sequential_ansatz(100, n) for n in range(2, 6)]))
    for name, hamiltonian, ansatzes in cases:
        began = time.perf_counter()
        with warnings.catch_warnings(action="error"):
            energies = np.array([qt.pretrain(ansatz, hamiltonian).value for ansatz in ansatzes])
        rise = (1 - energies / np.minimum.accumulate(energies)).max()
        print(f"{name}: {energies.round(3)}, a rise of {rise:.3%}, {time.perf_counter() - began:.0f} s", flush=True)
