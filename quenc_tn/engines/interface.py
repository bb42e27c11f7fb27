"""What an engine is asked, and what it says back: whether it can answer, at what cost, and then the answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from quenc_tn.circuits.program import Program
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.questions import Question
from quenc_tn.engines.settings import Settings
from quenc_tn.support.types import Array, Progress

_PROGRESS_STEPS = 1000
APPROXIMATING = ("max_bond or cutoff", "boundary_bond")


class Overrun(Exception):
    """A trial fell behind the pace that its time allows."""


@dataclass(frozen=True)
class Request:
    program: Program
    question: Question
    settings: Settings
    contraction: ContractionOptions
    progress: Progress = None

    def report(self, share: float) -> None:
        report_share(self.progress, share)


def report_share(progress: Progress, share: float) -> None:
    if progress:
        progress(int(_PROGRESS_STEPS * share), _PROGRESS_STEPS)


def chosen_options(settings: Settings, contraction: ContractionOptions) -> list[str]:
    """The options that were set, of those that not every engine has."""
    is_set = {
        "max_bond or cutoff": settings.truncates,
        "boundary_bond": settings.boundary_bond is not None,
        "search": contraction.search != Search(),
        "executor": contraction.executor is not None,
        "array_library": contraction.array_library != "numpy",
        "checkpoint": contraction.checkpoint is not None,
    }
    return [name for name in is_set if is_set[name]]


@dataclass(frozen=True)
class Answer:
    """The values, with what truncation cost the state.

    Attributes:
        distance: the total variation between the shots' distribution and the state's.
        loop_error: how far the values may be from the state's own, where it was contracted approximately.
        standard_errors: of the values, where they are means over so many `trajectories`.
    """

    values: Array
    largest_bond: int = 1
    fidelity_estimate: float = 1.0
    discarded_weight: float = 0.0
    distance: float = 0.0
    distance_error: float = 0.0
    loop_error: float = 0.0
    method: str = ""
    reason: str = ""
    standard_errors: Array | None = None
    trajectories: int = 0


@dataclass(frozen=True)
class Offer:
    """An engine's predicted cost, in rough seconds on one core.

    Attributes:
        run: gives the answer. Without it, `seconds` is a lower bound, and the next offer costs about that much.
        trial: where `seconds` is only an upper bound, gives the answer within an allowance or raises `Overrun`.
        obstacle: why the job is out of reach, if it is.
        advice: what to try then.
    """

    seconds: float
    run: Callable[[], Answer] | None = None
    trial: Callable[[float], Answer] | None = None
    obstacle: str | None = None
    advice: str | None = None


class Engine(Protocol):
    """`name` is the engine's `method`, and `title` what a message calls it."""

    name: str
    title: str

    def options(self, kind: type[Question]) -> set[str] | None:
        """Which of `chosen_options` it takes for this kind of question; None if it does not answer that kind."""

    def declines(self, request: Request) -> str | None:
        """Why it should not be picked unasked, where a glance shows that."""

    def offers(self, request: Request) -> Iterator[Offer]:
        """Rising lower bounds, and last an offer that can run or has an obstacle."""

    def answer(self, request: Request) -> Answer:
        """Answer with no comparison, or raise an error that says why not."""
