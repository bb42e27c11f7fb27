"""Tensor-network simulation of wide, shallow quantum circuits.

The names in `__all__` are the whole public surface; the subpackages are private. Each name is imported when
first used, since Qiskit, numba and quimb are slow to load.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "analysis.convergence": ["Convergence", "convergence"],
    "analysis.expressibility": ["expressibility"],
    "analysis.plots": ["plot"],
    "analysis.profiles": ["EdgeProfile", "Profile", "entanglement_profile"],
    "analysis.sweeps": ["profile_sweep"],
    "analysis.tables": ["Table"],
    "errors": ["BudgetError", "DeviceError", "FileError", "InputError", "QuencError"],
    "hardware.exporting": ["export"],
    "hardware.finetuning": ["Finetuned", "finetune"],
    "loading": ["load"],
    "circuits.ansatz": ["sequential_ansatz", "simultaneous_ansatz", "warm_start_ansatz"],
    "circuits.devices": ["device_ansatz"],
    "circuits.reading": ["read_circuit"],
    "mps.state": ["State"],
    "peps.state": ["PEPS"],
    "problems.kinds": ["Ising", "MaxCut", "Qubo", "as_problem"],
    "problems.reading": ["read_problem"],
    "training.baselines": ["baseline"],
    "training.objectives": ["Objective"],
    "training.pretrained": ["Pretrained"],
    "training.pretraining": ["pretrain"],
    "training.solution": ["Solution"],
    "training.solving": ["solve"],
    "provider.backend": ["MPSBackend"],
    "provider.estimator": ["MPSEstimator"],
    "provider.sampler": ["MPSSampler"],
    "engines.contracting": ["Search"],
    "simulation.estimates": ["Estimate", "estimate"],
    "simulation.plans": ["Comparison"],
    "simulation.values": ["amplitude", "expectation", "log_amplitude", "plan", "to_network"],
    "simulation.shots": ["Counts", "run"],
    "simulation.states": ["simulate"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
