"""`MPSEstimator`: expectation values through Qiskit's estimator primitive."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from quenc_tn.circuits.lowering import lower
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.choice import candidates
from quenc_tn.engines.contraction_options import MAX_SECONDS, TOLERANT_SECONDS, ContractionOptions, PredictedSeconds
from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.mps.cost_model import predicted_cost
from quenc_tn.engines.mps.noisy_engine import check_one_trajectory, gates_alone
from quenc_tn.engines.mps.trajectory_averages import TrajectoryAverages
from quenc_tn.engines.questions import Expectations
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_observable
from quenc_tn.provider.jobs import StoppableJob
from quenc_tn.provider.options import EstimatorOptions, RunOptions, primitive_options, with_backend
from quenc_tn.provider.parameter_sets import (
    SetProgress,
    error_metadata,
    map_sets,
    parameter_sets,
    seeds_for,
    simulator_metadata,
)
from quenc_tn.simulation.exact_expectations import NeedsSampling, exact_values
from quenc_tn.simulation.long_runs import announced_if_long
from quenc_tn.simulation.shared_estimates import SharedEstimates
from quenc_tn.support.checks import generator
from quenc_tn.support.threads import thread_limit
from quenc_tn.support.types import Memory, Seed

_RequestMaker: TypeAlias = Callable[[int, Settings], Request]
"""Gives the request for the parameter set with this number."""

_QUICK_SECONDS = 1.0
_APPROXIMATE = "set tolerance=0.01 for approximate values, with their errors in stds"
_QUICKER = "tolerance=0.01 would be quicker, and gives the errors in stds"


def _contraction_options(settings: Settings, chosen: RunOptions) -> ContractionOptions:
    seconds, executor = chosen.sampling.max_seconds, chosen.sampling.executor
    limit = MAX_SECONDS if isinstance(seconds, PredictedSeconds) else seconds
    return ContractionOptions(settings.budget, settings.float_precision, Search(), limit, executor)


class MPSEstimator(BaseEstimatorV2):
    """Qiskit's `EstimatorV2` primitive, simulated with tensor networks.

    Values are computed as `expectation` computes them, with no shots. A precision above 0 adds Gaussian noise with
    that standard deviation.

    A precision is also leave to approximate values that would take long. Those get no noise, and `stds` has their
    error bars, as `estimate` gives them.

    If a mixed state is too costly for an exact value, trajectories are averaged instead, and `stds` has the standard
    errors. As many are drawn as the precision needs or, at precision 0, as the option `shots` says.

    Each result's metadata has the `method` that ran. It also has `largest_bond`, `fidelity_estimate` and
    `discarded_weight`, for the worst of the parameter sets.

    Args:
        default_precision: the precision for a PUB (a circuit with its observables and parameter values) that does
            not give its own.
        method, noise: the engine and the noise, as in `expectation`.
        seed: seeds the Gaussian noise and the trajectories. With None, they differ in every run.
        max_bond, cutoff, max_memory, float_precision: the truncation, memory budget and precision, as in `simulate`.
        options: as in Aer's estimator, a dictionary with "default_precision", "backend_options" and "run_options".
            The last two hold options of `MPSBackend`. If it is given, `stds` reports the precision, as in Aer.
        tolerance: the error allowed, in place of the precision; 0 demands exact values. No noise is then added.
        max_seconds: for each PUB. Values that may be approximate are then given as they are, with a warning if they
            miss the tolerance; the default for those is 100. Exact ones are stopped.

    Raises:
        InputError: an argument or option is unknown, invalid or unsupported, or conflicts with another.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1)
        >>> result = qt.MPSEstimator().run([(circuit, ["ZZ", "YY"])]).result()[0]
        >>> result.data.evs.round(6).tolist()
        [1.0, -1.0]
    """

    def __init__(
        self,
        *,
        default_precision: float = 0.0,
        method: str = "auto",
        seed: Seed = None,
        max_bond: int | None = None,
        cutoff: float | None = None,
        max_memory: Memory = None,
        float_precision: str = "double",
        noise: Any = None,
        options: dict[str, Any] | None = None,
        tolerance: float | None = None,
        max_seconds: float | None = None,
    ) -> None:
        self._own = {
            "method": method,
            "seed_simulator": seed,
            "max_bond": max_bond,
            "cutoff": cutoff,
            "max_memory": max_memory,
            "float_precision": float_precision,
            "noise": noise,
            "tolerance": tolerance,
            "max_seconds": max_seconds,
        }
        self._options = primitive_options(EstimatorOptions, options, default_precision=default_precision)
        self._reports_precision = options is not None
        self._choices()

    @classmethod
    def from_backend(cls, backend: Any, **arguments: Any) -> "MPSEstimator":
        """Make an estimator with a device's noise, or with the options of an `MPSBackend`.

        Args:
            backend: a Qiskit backend. Transpile circuits for it before you run them.
            **arguments: as for the constructor.

        Returns:
            An `MPSEstimator`.

        Raises:
            InputError: the backend or an argument is invalid.
        """
        return cls(**with_backend(backend, arguments))

    @property
    def options(self) -> EstimatorOptions:
        """The `default_precision`, `backend_options` and `run_options`. Changes apply from the next run."""
        return self._options

    @property
    def default_precision(self) -> float:
        """The precision when neither the PUB nor `run` gives one."""
        return self._options.default_precision

    @property
    def seed(self) -> Seed:
        """The `seed_simulator` of the options if they have one, and otherwise the `seed` argument."""
        return self._options.choices(self._own).given["seed_simulator"]

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """Start computing expectation values.

        Args:
            pubs: tuples of a circuit, its observables, and optionally parameter values and a precision.
            precision: the precision for PUBs that do not give their own. By default, `default_precision`.

        Returns:
            A job. Its `result()` has a `PubResult` for each PUB, with the arrays `data.evs` and `data.stds`.

        Raises:
            InputError: an option is invalid. The job's `result()` raises it for an unsupported circuit.
            BudgetError: from the job's `result()`, if no engine can compute the values within the budget and limits.
        """
        wanted, chosen = self.default_precision if precision is None else precision, self._choices()
        coerced = [EstimatorPub.coerce(pub, wanted) for pub in pubs]

        def results() -> Any:
            with thread_limit(chosen.threads):
                return PrimitiveResult(
                    [_run_pub(pub, chosen, self._reports_precision) for pub in coerced], metadata={"version": 2}
                )

        return StoppableJob(results)

    def _choices(self) -> RunOptions:
        chosen = self._options.choices(self._own)
        plain = dataclasses.replace(_contraction_options(chosen.settings, chosen), executor=None)
        candidates(chosen.sampling.method, Expectations, chosen.settings, plain)
        if chosen.sampling.tolerance and chosen.settings.is_coarse:
            raise InputError("a tolerance sets the cutoff itself; give only one of them")
        return chosen


def _run_pub(pub: Any, chosen: RunOptions, reports_precision: bool) -> Any:
    """Evaluate one PUB. With `reports_precision`, `stds` has the added noise, as in Aer and unlike in Qiskit."""
    template, sets = lower(pub.circuit, noise=chosen.noise), parameter_sets(pub)
    observables = [
        as_observable(each, pub.circuit.num_qubits) for each in pub.observables.sparse_observables_array().flat
    ]
    set_at, observable_at = (
        np.broadcast_to(np.arange(part.size).reshape(part.shape), pub.shape).ravel()
        for part in (pub.parameter_values, pub.observables)
    )
    entries_of = np.argsort(set_at, kind="stable").reshape(len(sets), len(set_at) // max(len(sets), 1))
    seeds = seeds_for(chosen.given["seed_simulator"], len(sets))

    def request_of(index: int, settings: Settings) -> Request:
        question = Expectations([observables[each] for each in observable_at[entries_of[index]]])
        return Request(template.bind(sets[index]), question, settings, _contraction_options(settings, chosen))

    tolerance = _leave_to_approximate(pub, chosen, request_of) if pub.size else 0
    if tolerance:
        answers = _within(tolerance, request_of, seeds, chosen)
    else:
        answers = _exact_or_sampled(pub.precision, request_of, seeds, chosen)
    values, errors = np.zeros(len(set_at)), np.zeros(len(set_at))
    for entries, found in zip(entries_of, answers, strict=True):
        values[entries] = found.values
        errors[entries] = 0 if found.standard_errors is None else found.standard_errors
    if pub.precision and chosen.sampling.tolerance is None:
        values = np.where(errors > 0, values, generator(chosen.given["seed_simulator"]).normal(values, pub.precision))
        errors[errors == 0] = pub.precision if reports_precision else 0
    metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
    metadata |= simulator_metadata(error_metadata(answers))
    return PubResult(DataBin(evs=values.reshape(pub.shape), stds=errors.reshape(pub.shape), shape=pub.shape), metadata)


def _leave_to_approximate(pub: Any, chosen: RunOptions, request_of: _RequestMaker) -> float:
    """The tolerance; or else the precision, unless the options say how to truncate, or the MPS is sure to be quick."""
    sampling = chosen.sampling
    if sampling.method not in ("auto", "mps", "peps"):
        return 0
    if sampling.tolerance is not None:
        return sampling.tolerance
    if not pub.precision or chosen.settings.truncates:
        return 0
    is_quick = (
        predicted_cost(gates_alone(request_of(0, chosen.settings).program), chosen.settings).seconds < _QUICK_SECONDS
    )
    return 0 if is_quick else float(pub.precision)


def _within(tolerance: float, request_of: _RequestMaker, seeds: Sequence[int], chosen: RunOptions) -> list[Answer]:
    given = chosen.sampling.max_seconds
    seconds = TOLERANT_SECONDS if isinstance(given, PredictedSeconds) else given
    estimates = SharedEstimates(tolerance, chosen.sampling.method, len(seeds), seconds)
    answers = [
        estimates.answer(request_of(index, chosen.settings), generator(seed)) for index, seed in enumerate(seeds)
    ]
    worst = max(each.standard_errors.max() if each.standard_errors is not None else 0 for each in answers)
    if worst > tolerance:
        message = f"some values miss their tolerance of {tolerance:g}: their errors, in stds, are up to {worst:.2g}"
        warnings.warn(f"{message}; more max_seconds may help", stacklevel=1)
    return answers


def _exact_or_sampled(
    precision: float, request_of: _RequestMaker, seeds: Sequence[int], chosen: RunOptions
) -> list[Answer]:
    def answer(index: int, settings: Settings) -> Answer:
        request = dataclasses.replace(request_of(index, settings), progress=progress.of(index))
        try:
            found = exact_values(request, chosen.sampling.method)
        except NeedsSampling as refusal:
            if chosen.sampling.tolerance == 0:
                raise
            found = _sampled(refusal.request, precision, chosen.given["shots"], generator(seeds[index]))
        except BudgetError as refusal:
            if chosen.sampling.method != "auto" or chosen.settings.truncates:
                raise
            raise type(refusal)(f"{str(refusal).partition('; ')[0]}; {_APPROXIMATE}") from None
        progress.finish(index)
        return found

    limits = _contraction_options(chosen.settings, chosen)
    advice = _QUICKER * isinstance(limits.max_seconds, PredictedSeconds)
    with limits.time_limit(), announced_if_long(None, advice) as reported:
        progress = SetProgress(reported, len(seeds))
        return map_sets(answer, len(seeds), chosen.settings)


def _sampled(request: Request, precision: float, shots: int, rng: np.random.Generator) -> Answer:
    check_one_trajectory(request)
    averages = TrajectoryAverages(request)
    found = averages.until(precision, rng) if precision else averages.draw(shots, rng)
    return dataclasses.replace(found, method="trajectories")
