"""`MPSEstimator`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.observables import as_observable
from quenc_tn.contraction.search import Search
from quenc_tn.engines.contracting import Contracting
from quenc_tn.engines.interface import Request
from quenc_tn.engines.questions import Expectations
from quenc_tn.engines.settings import Settings, make_settings
from quenc_tn.provider.sets import error_metadata, map_sets, parameter_sets
from quenc_tn.simulation.methods import answer, candidates
from quenc_tn.support.checks import generator
from quenc_tn.support.types import Memory, Seed


def _contracting(settings: Settings) -> Contracting:
    return Contracting(settings.budget, settings.float_precision, Search())


class MPSEstimator(BaseEstimatorV2):
    """Qiskit's estimator interface. Values are exact, plus normal noise where a precision above 0 is asked for.

    `method` is that of `expectation`, and the last four options are those of `simulate`. The metadata is
    `MPSSampler`'s, without the distance.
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
    ) -> None:
        generator(seed)
        self._default_precision, self._seed = default_precision, seed
        self._settings = make_settings(
            max_bond=max_bond, cutoff=cutoff, max_memory=max_memory, float_precision=float_precision
        )
        candidates(method, Expectations, self._settings, _contracting(self._settings))
        self._method = method

    @property
    def default_precision(self) -> float:
        return self._default_precision

    @property
    def seed(self) -> Seed:
        return self._seed

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        wanted = self._default_precision if precision is None else precision
        coerced = [EstimatorPub.coerce(pub, wanted) for pub in pubs]
        job = PrimitiveJob(lambda: PrimitiveResult([self._run_pub(pub) for pub in coerced], metadata={"version": 2}))
        job._submit()
        return job

    def _run_pub(self, pub: Any) -> Any:
        template, sets = lower(pub.circuit), parameter_sets(pub)
        observables = [
            as_observable(each, pub.circuit.num_qubits) for each in pub.observables.sparse_observables_array().flat
        ]
        set_at, observable_at = (
            np.broadcast_to(np.arange(part.size).reshape(part.shape), pub.shape).ravel()
            for part in (pub.parameter_values, pub.observables)
        )
        entries_of = np.argsort(set_at, kind="stable").reshape(len(sets), len(set_at) // max(len(sets), 1))
        values = np.zeros(len(set_at))

        def estimate(index: int, settings: Settings) -> Any:
            question = Expectations([observables[each] for each in observable_at[entries_of[index]]])
            found = answer(
                Request(template.bind(sets[index]), question, settings, _contracting(settings)), self._method
            )
            values[entries_of[index]] = found.values
            return found

        answers = map_sets(estimate, len(sets), self._settings)
        if pub.precision:
            values = generator(self._seed).normal(values, pub.precision)
        metadata = {
            "target_precision": pub.precision,
            "circuit_metadata": pub.circuit.metadata,
            **error_metadata(answers),
        }
        return PubResult(DataBin(evs=values.reshape(pub.shape), stds=np.zeros(pub.shape), shape=pub.shape), metadata)
