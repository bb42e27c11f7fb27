"""Drawing shots under the options that `run`, the sampler and the backend share: engine, tolerance and time."""

import contextlib
import functools
import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quenc_tn.circuits.program import Program
from quenc_tn.contraction.path_search import Search
from quenc_tn.contraction.stopping import stopping_at
from quenc_tn.engines.bond_series import Clock
from quenc_tn.engines.choice import answer, candidates, with_feedback_deferred
from quenc_tn.engines.contraction_options import TOLERANT_SECONDS, ContractionOptions, PredictedSeconds
from quenc_tn.engines.interface import Answer, Overrun, Request
from quenc_tn.engines.mps.shots import OnSave, draw_shots
from quenc_tn.engines.program_forms import likeliest_form
from quenc_tn.engines.questions import Shots
from quenc_tn.engines.readout import with_readout_errors
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.measurements import without_unmeasured_noise
from quenc_tn.passes.operations import unsupported_step
from quenc_tn.simulation.long_runs import announced_if_long
from quenc_tn.simulation.truncated_shots import distance_of, truncated_shots
from quenc_tn.support.checks import non_negative_number
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Progress

_NOISE_SHARE = 0.1
"""With no tolerance, shots may be this share of their own sampling noise from exact."""

_USABLE_SHARE, _FIRST_SHARE = 0.8, 0.15
"""Of `max_seconds`, for shots with a tolerance; and of that, for an engine that meets it."""

_LEAST_SET_SECONDS = 8.0
"""However many parameter sets share the time, so that none that is quick to sample exactly is truncated."""


def check_tolerance(tolerance: Any, settings: Settings) -> None:
    demands_exact = tolerance is not None and not non_negative_number(tolerance, "tolerance")
    if demands_exact and (settings.truncates or settings.boundary_bond):
        raise InputError("tolerance=0 demands exact results, so it takes no max_bond, cutoff or boundary_bond")


@dataclass(frozen=True)
class Sampling:
    """How shots are drawn, apart from the state's own settings."""

    method: str
    max_seconds: float
    executor: Any
    has_noise: bool
    tolerance: float | None = None
    sets: int = 1
    """The parameter sets that share the time for truncated shots."""

    def check(self, settings: Settings) -> None:
        is_noisy = self.has_noise and self.method == "contract"
        candidates(self.method, Shots, settings, self._contraction_options(settings), is_noisy=is_noisy)

    def draw(
        self, program: Program, settings: Settings, shots: int, rng: np.random.Generator, progress: Progress = None
    ) -> Answer:
        program, readout_errors = without_unmeasured_noise(program)
        request = self._request(program, settings, shots, rng, progress)
        with request.contraction.time_limit():
            drawn = self._within_tolerance(request) if self.tolerance else self._by_choice(request)
        return (
            replace(drawn, values=with_readout_errors(drawn.values, readout_errors, rng)) if readout_errors else drawn
        )

    def advice(self, settings: Settings) -> str:
        """What would be quicker, for a caller who has set no limit."""
        if self.tolerance or not isinstance(self.max_seconds, PredictedSeconds):
            return ""
        if settings.max_bond or settings.boundary_bond:
            return "fewer shots or a lower bond would be quicker"
        return "fewer shots would be quicker, and so would approximate ones, with tolerance=0.05"

    def warn_if_missed(self, distance: float) -> None:
        if self.tolerance is not None and distance > self.tolerance:
            message = f"the shots miss their tolerance of {self.tolerance:g}: their distance is up to {distance:.2g}"
            warnings.warn(f"{message}; raise max_seconds or any bond that you set, or take fewer", stacklevel=3)

    def _within_tolerance(self, request: Request) -> Answer:
        """Where that takes too long, a unitary circuit is truncated as far as the time demands."""
        assert isinstance(request.question, Shots)
        settings, is_open = request.settings, isinstance(self.max_seconds, PredictedSeconds)
        if settings.truncates or settings.boundary_bond:
            found = self._announced(request)
            return replace(found, distance=min(found.distance + distance_of(found.fidelity_estimate), 1))
        plain = likeliest_form(request, self.method)
        if self.method not in ("auto", "mps", "peps") or unsupported_step(plain.program):
            return self._announced(request)
        total = TOLERANT_SECONDS if is_open else _USABLE_SHARE * self.max_seconds
        clock = Clock(time.monotonic(), max(total / self.sets, min(total, _LEAST_SET_SECONDS)))
        limits = replace(request.contraction, max_seconds=PredictedSeconds(_FIRST_SHARE * clock.seconds))
        with contextlib.suppress(Overrun, BudgetError), stopping_at(clock.began + limits.max_seconds, Overrun()):
            return self._by_choice(replace(request, contraction=limits))
        unlimited = replace(request.contraction, max_seconds=math.inf)
        return truncated_shots(replace(plain, contraction=unlimited), request.question, self.method, clock)

    def _announced(self, request: Request) -> Answer:
        """For shots with a tolerance that cannot be fitted to the time."""
        advice = "fewer shots would be quicker, and so would a low max_bond"
        with announced_if_long(request.progress, advice * isinstance(self.max_seconds, PredictedSeconds)) as progress:
            return self._by_choice(replace(request, progress=progress))

    def _by_choice(self, request: Request) -> Answer:
        is_noisy = request.program.is_noisy or (self.has_noise and self.method == "contract")
        return with_feedback_deferred(functools.partial(answer, is_noisy=is_noisy), request, self.method)

    def draw_saving(
        self,
        program: Program,
        settings: Settings,
        shots: int,
        rng: np.random.Generator,
        on_save: OnSave,
    ) -> Answer:
        """Only the MPS has a state to save at each step."""
        if self.method not in ("auto", "mps") or settings.boundary_bond is not None:
            raise InputError("an instruction that saves the state needs method='mps'")
        request = self._request(program, settings, shots, rng)
        with request.contraction.time_limit():
            return replace(draw_shots(request, Shots(shots, rng), on_save), method="mps")

    def _request(
        self, program: Program, settings: Settings, shots: int, rng: np.random.Generator, progress: Progress = None
    ) -> Request:
        width = -(-program.num_clbits // 8)
        require_memory(3 * shots * (width + 8), settings.budget, f"{shots:,} shots", "take fewer")
        unasked = 0.0 if settings.truncates else _NOISE_SHARE / math.sqrt(shots)
        question = Shots(shots, rng, unasked if self.tolerance is None else self.tolerance)
        return Request(program, question, settings, self._contraction_options(settings), progress)

    def _contraction_options(self, settings: Settings) -> ContractionOptions:
        return ContractionOptions(settings.budget, settings.float_precision, Search(), self.max_seconds, self.executor)
