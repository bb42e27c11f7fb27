"""Compressing a Trotter circuit, beside qiskit-addon-aqc-tensor and with the ansatz that it generates."""

import functools
import time
import warnings
from typing import Any

import numpy as np
import scipy.optimize
from qiskit import QuantumCircuit

import quenc_tn as qt

_SITES, _DURATION, _TARGET_STEPS, _ANSATZ_STEPS = 50, 1.5, 32, 2
_BOND, _ITERATIONS = 32, 100


def xxz(steps: int) -> QuantumCircuit:
    """Second-order steps of J (XX + YY + 2 ZZ) / 4 with random J, from the Néel state."""
    couplings, circuit = np.random.default_rng(0).uniform(0.5, 1.5, _SITES - 1), QuantumCircuit(_SITES)
    circuit.x(range(0, _SITES, 2))
    for half in range(2 * steps + 1):
        step = _DURATION / steps * (0.5 if half in (0, 2 * steps) else 1)
        for site in range(half % 2, _SITES - 1, 2):
            circuit.rxx(step * couplings[site] / 2, site, site + 1)
            circuit.ryy(step * couplings[site] / 2, site, site + 1)
            circuit.rzz(step * couplings[site], site, site + 1)
    return circuit


def _theirs(ansatz: Any, start: Any, target: QuantumCircuit) -> tuple[Any, float, float]:
    """As in its tutorial: quimb's MPS for the target, and JAX. Gives the angles, the time, and JAX's share of that."""
    import quimb.tensor as qtn
    from qiskit_addon_aqc_tensor.objective import MaximizeStateFidelity
    from qiskit_addon_aqc_tensor.simulation import tensornetwork_from_circuit
    from qiskit_addon_aqc_tensor.simulation.quimb import QuimbSimulator

    began = time.perf_counter()
    settings = QuimbSimulator(functools.partial(qtn.CircuitMPS, max_bond=_BOND, cutoff=1e-10), autodiff_backend="jax")
    objective = MaximizeStateFidelity(tensornetwork_from_circuit(target, settings), ansatz, settings)
    compiling = time.perf_counter()
    objective.loss_function(np.array(start))
    compiling = time.perf_counter() - compiling
    options = {"maxiter": _ITERATIONS}
    found = scipy.optimize.minimize(objective.loss_function, start, method="L-BFGS-B", jac=True, options=options)
    print(f"  aqc-tensor: {found.nit} steps, and a fidelity of {1 - found.fun:.6f} by its own account")
    return found.x, time.perf_counter() - began, compiling


def aqc_tensor() -> None:
    """Both results are judged against the exact target. We get the fewest steps, in tens, that match the peer."""
    from qiskit_addon_aqc_tensor import generate_ansatz_from_circuit

    ansatz, start = generate_ansatz_from_circuit(xxz(_ANSATZ_STEPS), qubits_initially_zero=True)
    target = xxz(_TARGET_STEPS)
    exact = qt.simulate(target, cutoff=1e-8)

    def fidelity(angles: Any) -> float:
        return abs(qt.simulate(ansatz, angles).overlap(exact)) ** 2

    print(f"{ansatz.num_parameters} angles start at a fidelity of {fidelity(start):.6f}", flush=True)
    angles, seconds, compiling = _theirs(ansatz, start, target)
    goal = fidelity(angles)
    print(f"  aqc-tensor: {goal:.6f} in {seconds:.1f} s, of which JAX compiles for {compiling:.1f} s", flush=True)
    with warnings.catch_warnings(action="ignore"):
        for steps in range(10, 10 * _ITERATIONS, 10):
            began = time.perf_counter()
            trained = qt.pretrain(ansatz, target, start=start, steps=steps, max_bond=_BOND)
            ours = time.perf_counter() - began
            if fidelity(trained.parameters) >= goal or trained.stop == "converged":
                break
    print(
        f"  quenc-tn: {fidelity(trained.parameters):.6f} in {ours:.1f} s and {steps} steps, by {trained.method}: "
        f"{seconds / ours:.1f}x (goal 5x), or {(seconds - compiling) / ours:.1f}x with JAX's compile time left out"
    )
