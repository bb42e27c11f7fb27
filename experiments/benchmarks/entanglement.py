"""Correlations and mutual information of all pairs beside TeNPy and quimb, the central charge, and trajectories."""

import itertools
import math
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import quimb
import quimb.tensor as qtn
from qiskit import QuantumCircuit

import quenc_tn as qt
from experiments.benchmarks.harness import OURS, THREADS, Case, Contender, compare, measure
from experiments.monitored import monitored_brickwork
from quenc_tn.cli.inputs import ising_model

_BOND, _AGREEMENT = 32, 1e-8


class Forms(NamedTuple):
    """One state as each tool holds it. TeNPy's is canonical already, and ours has nothing cached."""

    ours: Any
    quimb: Any
    tenpy: Any


def _ladder(width: int) -> Any:
    ansatz = qt.sequential_ansatz(width, 5)
    return qt.simulate(ansatz, np.random.default_rng(0).uniform(0, 2 * np.pi, ansatz.num_parameters))


def _cat(width: int) -> Any:
    """Two random complex states of opposite magnetization, so that no correlation decays with distance."""
    up, down = (qtn.MPS_rand_state(width, _BOND // 2, dtype="complex128", seed=seed) for seed in (0, 1))
    for half, weights in ((up, [1.2, 0.75]), (down, [0.75, 1.2])):
        for site in range(width):
            half.gate_(np.diag(weights), site, contract=True)
        half.canonicalize_(0).normalize()
    return qt.simulate(QuantumCircuit(width), initial_state=(up + down) / math.sqrt(2))


def _forms(make: Any, width: int) -> Forms:
    from tenpy import MPS, SpinHalfSite
    from tenpy.tools import optimization

    optimization.set_level("skip_arg_checks")  # its fastest
    state = make(width)
    chain = state.to_quimb().copy()
    chain.permute_arrays("lpr")
    first, *middle, last = chain.arrays
    arrays = [site.swapaxes(0, 1).copy() for site in (first[None], *middle, last[..., None])]
    theirs = MPS.from_Bflat([SpinHalfSite(None)] * width, arrays, form=None, unit_cell_width=width)
    theirs.canonical_form()
    return Forms(state, chain, theirs)


def _pairs(forms: Forms) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(forms.ours.num_qubits), 2))


def _upper(matrix: Any) -> Any:
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def _our_correlations(forms: Forms) -> Any:
    return _upper(forms.ours.correlations("Z", "Z", connected=False))


def _tenpy_correlations(forms: Forms) -> Any:
    return _upper(forms.tenpy.correlation_function("Sigmaz", "Sigmaz", hermitian=True).real)


def _quimb_correlations(route: str, forms: Forms) -> Any:
    terms = dict.fromkeys(_pairs(forms), np.diag([1.0, -1, -1, 1]))
    values = forms.quimb.compute_local_expectation(terms, route=route, return_all=True)
    return np.real([values[pair] for pair in terms])


def _our_information(forms: Forms) -> Any:
    return _upper(forms.ours.mutual_information())


def _tenpy_information(forms: Forms) -> Any:
    return np.array(forms.tenpy.mutinf_two_site()[1]) / math.log(2)


def _quimb_information(forms: Forms) -> Any:
    info: dict[str, Any] = {"cur_orthog": "calc"}
    densities = (forms.quimb.partial_trace_canonical(pair, info=info) for pair in _pairs(forms))
    return np.array([quimb.mutinf(density) for density in densities])


def _agree(ours: Any, theirs: Any) -> bool:
    return bool(np.abs(ours - theirs).max() < _AGREEMENT)


_STATES = {"the ladder of 5 layers": _ladder, "a complex cat state": _cat}
_QUANTITIES = {
    "ZZ": (
        _our_correlations,
        _tenpy_correlations,
        [partial(_quimb_correlations, way) for way in ("envs", "canonical")],
    ),
    "mutual information": (_our_information, _tenpy_information, [_quimb_information]),
}


def pair_matrices() -> None:
    for (name, make), (quantity, (ours, tenpys, quimbs)) in itertools.product(_STATES.items(), _QUANTITIES.items()):
        contenders = [Contender(OURS, ours), *(Contender("TeNPy", tenpys, threads=count) for count in THREADS)]
        contenders += [Contender("quimb", solve, threads=1) for solve in quimbs]
        title = f"{quantity} of all pairs of {name}, 100 qubits, bond {make(100).largest_bond}"
        compare(Case(title, partial(_forms, make, 100), partial(_forms, make, 12), contenders, _agree, 3, 10))


def _alone(make: Any, width: int) -> Forms:
    return Forms(make(width), None, None)


def pair_scaling() -> None:
    for (name, make), (quantity, (ours, *_)) in itertools.product(_STATES.items(), _QUANTITIES.items()):
        cases = [Case("", partial(_alone, make, width), partial(_alone, make, 12), [], _agree) for width in (100, 1000)]
        narrow, wide = (measure(case, Contender(OURS, ours), 600) for case in cases)
        assert narrow and wide
        times = f"{narrow.seconds:.3g} s at 100 qubits, {wide.seconds:.3g} s at 1,000"
        print(f"{quantity} of {name}: {times}; {wide.seconds / narrow.seconds:.0f} times, for 101 times the pairs")


def central_charge() -> None:
    """By Calabrese and Cardy's formulas for an open chain."""
    width = 100
    state = qt.ground_state(ising_model(list(itertools.pairwise(range(width))), range(width), width)).state
    lengths = np.arange(width // 8, width // 2 + 1)
    entropies = [state.region_entropy(range(length)) for length in lengths]
    print(f"intervals at an end: c = {6 * np.polyfit(np.log2(np.sin(np.pi * lengths / width)), entropies, 1)[0]:.3f}")
    lengths = np.arange(4, width // 5 + 1, 2)
    entropies = [state.region_entropy(range((width - length) // 2, (width + length) // 2)) for length in lengths]
    print(f"intervals in the middle: c = {3 * np.polyfit(np.log2(lengths), entropies, 1)[0]:.3f}")


def trajectory_profiles() -> None:
    haar, clifford = monitored_brickwork(100, 20, 0.3, 0), monitored_brickwork(1000, 100, 0.1, 0, "clifford")
    cases: list[tuple[str, QuantumCircuit, Any]] = [
        ("Haar gates, rate 0.3", haar, {"trajectories": 50, "max_bond": 16}),
        ("Clifford gates, rate 0.1", clifford, {"method": "stabilizer"}),
    ]
    for name, circuit, options in cases:
        began = time.perf_counter()
        profile = qt.entanglement_profile(circuit, **options)
        seconds, fidelity = time.perf_counter() - began, profile.fidelity_estimates[-1]
        print(f"{name}: {profile} in {seconds:.3g} s, fidelity estimate {fidelity:.5f}", flush=True)
