"""Checking and merging the options of the backend and the primitives, under our names and Aer's."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from quenc_tn.circuits.ansatz.device import checked_edges
from quenc_tn.circuits.noise_models import NoiseSource, as_noise
from quenc_tn.engines.contraction_options import SHOT_SECONDS
from quenc_tn.engines.settings import Settings, make_settings
from quenc_tn.errors import InputError
from quenc_tn.simulation.shot_options import Sampling, check_tolerance
from quenc_tn.support.checks import fraction, generator, one_of, shot_count, whole_number
from quenc_tn.support.extras import is_instance

AER_METHOD = "matrix_product_state"
_BOND, _THRESHOLD = "matrix_product_state_max_bond_dimension", "matrix_product_state_truncation_threshold"
_AER_THRESHOLD = 1e-16

_OWN_DEFAULTS: dict[str, Any] = {
    "shots": 1024,
    "seed_simulator": None,
    "memory": False,
    "max_bond": None,
    "cutoff": None,
    "max_memory": None,
    "float_precision": "double",
    "boundary_bond": None,
    "method": "auto",
    "max_seconds": SHOT_SECONDS,
    "executor": None,
    "noise": None,
    "tolerance": None,
}
_SYNONYMS = {_BOND: "max_bond", "max_memory_mb": "max_memory", "precision": "float_precision", "noise_model": "noise"}
_AER_DEFAULTS = {
    _THRESHOLD: _AER_THRESHOLD,
    "chop_threshold": 1e-8,
    "max_parallel_threads": None,
    "basis_gates": None,
    "coupling_map": None,
    "n_qubits": None,
    "device": "CPU",
    "mps_log_data": False,
}
_NO_EFFECT: dict[str, tuple[Any, ...] | None] = {
    "mps_sample_measure_algorithm": ("mps_heuristic", "mps_probabilities", "mps_apply_measure"),
    "mps_swap_direction": ("mps_swap_left", "mps_swap_right"),
    "mps_lapack": (False, True),
    "fusion_enable": (False, True),
    "fusion_max_qubit": None,
    "fusion_threshold": None,
    "runtime_parameter_bind_enable": (False, True),
    "shot_branching_enable": (False, True),
    "shot_branching_sampling_enable": (False, True),
    "enable_truncation": (False, True),
    "mps_omp_threads": None,
    "mps_parallel_threshold": None,
    "max_parallel_experiments": None,
    "max_parallel_shots": None,
}
"""Aer options that do not change the result, so they are only checked. Each has its values, or None for a count."""

DEFAULTS: dict[str, Any] = _OWN_DEFAULTS | dict.fromkeys(_SYNONYMS) | _AER_DEFAULTS | dict.fromkeys(_NO_EFFECT)

_METHODS = {AER_METHOD: "mps", "automatic": "auto"}
_OTHER_METHODS = ("statevector", "density_matrix", "extended_stabilizer", "unitary", "superop")
_ADVICE_BY_PREFIX = {
    "seed": "use seed_simulator",
    "zero_threshold": "use chop_threshold",
    "max_job_size": "give an executor, and batches are sized for it",
    "max_shot_size": "give an executor, and batches are sized for it",
    "fusion_": "leave it out, since gates are always fused",
    "validation_": "leave it out",
    "accept_distributed_": "give a Dask client as the executor",
    **dict.fromkeys(
        ("statevector_", "stabilizer_", "extended_stabilizer_", "tensor_network_"),
        f"it is for another of Aer's methods, so leave it out and use method='{AER_METHOD}'",
    ),
    **dict.fromkeys(
        ("cuStateVec", "use_cuTensorNet", "batched_shots_", "blocking_", "chunk_", "num_threads_per_", "target_gpus"),
        "it is for GPUs, so leave it out, and give an executor for more machines",
    ),
}
"""What to tell the user about an unsupported Aer option, by the start of its name."""


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """Checked options. `given` has all of them by name, with the values of Aer's synonyms copied to our names."""

    given: dict[str, Any]
    settings: Settings
    sampling: Sampling
    noise: NoiseSource | None
    threads: int | None

    def method_name(self, method: str) -> str:
        """The method's name for the metadata, in Aer's spelling if the user asked for it that way."""
        return AER_METHOD if method == "mps" and self.given["method"] == AER_METHOD else method


def updated(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `changes` into `options`. Where an option has both our name and Aer's, the one set last wins."""
    if not isinstance(changes, Mapping):
        raise InputError(f"options must be a dictionary, not {type(changes).__name__}")
    merged, changes = (
        dict(options),
        {name: value for name, value in changes.items() if name != "shots" or value is not None},
    )
    for name in changes:
        advice = next((advice for start, advice in _ADVICE_BY_PREFIX.items() if name.startswith(start)), None)
        if advice and name not in DEFAULTS:
            raise InputError(f"Aer's option {name} is not supported; {advice}")
        one_of(name, "option", DEFAULTS)
    for aer_name, ours in _SYNONYMS.items():
        if changes.get(aer_name) is not None and changes.get(ours, _OWN_DEFAULTS[ours]) != _OWN_DEFAULTS[ours]:
            raise InputError(f"{aer_name} and {ours} are one option under two names; give only one of them")
        if aer_name in changes or ours in changes:
            merged |= {aer_name: None, ours: _OWN_DEFAULTS[ours]}
    return merged | dict(changes)


def choices(options: Mapping[str, Any]) -> RunOptions:
    given = DEFAULTS | dict(options)
    for aer_name, ours in _SYNONYMS.items():
        if given[aer_name] is not None:
            given[ours] = _megabytes(given[aer_name]) if aer_name == "max_memory_mb" else given[aer_name]
    _check_aer_options(given)
    shot_count(given["shots"])
    generator(given["seed_simulator"])
    names = ("max_bond", "cutoff", "max_memory", "float_precision", "boundary_bond")
    settings = make_settings(**{name: given[name] for name in names})
    method = _METHODS.get(given["method"], given["method"]) if isinstance(given["method"], str) else given["method"]
    if fraction(given[_THRESHOLD], _THRESHOLD) > _AER_THRESHOLD:
        if method == "peps" or settings.boundary_bond:
            raise InputError(f"{_THRESHOLD} is for the MPS; with the PEPS use cutoff")
        settings = dataclasses.replace(settings, threshold=given[_THRESHOLD])
    check_tolerance(given["tolerance"], settings)
    noise = as_noise(given["noise"])
    max_seconds = SHOT_SECONDS if given["max_seconds"] is None else given["max_seconds"]
    sampling = Sampling(method, max_seconds, given["executor"], noise is not None, given["tolerance"])
    threads = whole_number(given["max_parallel_threads"] or 0, "max_parallel_threads", 0) or None
    return RunOptions(given, settings, sampling, noise, threads)


def _megabytes(count: Any) -> str | int | None:
    """Convert Aer's `max_memory_mb` to `max_memory`. In Aer, 0 means the default and -1 means no limit."""
    count = whole_number(count, "max_memory_mb", -1)
    return "100%" if count < 0 else count * 2**20 or None


def _check_aer_options(given: Mapping[str, Any]) -> None:
    if given["method"] in (*_OTHER_METHODS, "tensor_network"):
        raise InputError(
            f"Aer's method '{given['method']}' is not supported; use method='{AER_METHOD}', or leave it out"
        )
    if given["device"] != "CPU":
        raise InputError(f"device={given['device']!r} is not supported; use 'CPU', with an executor for more machines")
    if given["mps_log_data"]:
        raise InputError("mps_log_data is not supported; read largest_bond and discarded_weight in the metadata")
    edges, gates = given["coupling_map"], given["basis_gates"]
    if edges is not None:
        checked_edges(edges)
    if not (gates is None or (isinstance(gates, list | tuple | set) and all(isinstance(name, str) for name in gates))):
        raise InputError(f"basis_gates must be a list of names, not {gates!r:.80}")
    if given["n_qubits"] is not None:
        whole_number(given["n_qubits"], "n_qubits")
    fraction(given["chop_threshold"], "chop_threshold")
    for name, allowed in _NO_EFFECT.items():
        if given[name] is not None and allowed is None:
            whole_number(given[name], name, 0)
        elif given[name] is not None and allowed and given[name] not in allowed:
            raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {given[name]!r}")


@dataclasses.dataclass
class SamplerOptions:
    """A primitive's options, as in Aer. Both fields hold options of the backend, and are read at each run."""

    backend_options: dict[str, Any] = dataclasses.field(default_factory=dict)
    run_options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def choices(self, own: Mapping[str, Any]) -> RunOptions:
        return choices(updated(updated(own, self.backend_options), self.run_options))


@dataclasses.dataclass
class EstimatorOptions(SamplerOptions):
    default_precision: float = 0.0


def primitive_options(kind: type[SamplerOptions], given: Mapping[str, Any] | None, **defaults: Any) -> Any:
    if not isinstance(given, Mapping | None):
        raise InputError(f"options must be a dictionary, not {type(given).__name__}")
    for name in given or ():
        one_of(name, "option", [field.name for field in dataclasses.fields(kind)])
    return kind(**defaults | dict(given or {}))


def with_backend(backend: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Add to a primitive's arguments the options of an `MPSBackend`, or the noise of any other backend."""
    options = dict(arguments.get("options") or {})
    own = dict(backend.options) if is_instance(backend, "MPSBackend") else {"noise": backend}
    changed = {name: value for name, value in own.items() if value is not DEFAULTS[name] and value != DEFAULTS[name]}
    options["backend_options"] = updated(changed, options.get("backend_options", {}))
    return arguments | {"options": options}
