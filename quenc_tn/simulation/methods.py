"""Choosing between the two engines.

The MPS forecast is only an upper bound, and the contraction's cost is known only after work that the MPS may
not need. So that work is done in three stages of rising cost. Before each, and before the contraction itself,
the MPS gets a trial of a share of what would follow, and is stopped as soon as it falls behind that pace.
"""

import dataclasses
from dataclasses import dataclass

from contraction.plan import Plan
from contraction.search import Search
from quenc_tn.circuits.program import Program
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.mps.evolution import Overrun
from quenc_tn.mps.forecast import forecast
from quenc_tn.mps.settings import Settings
from quenc_tn.networks.jobs import Job
from quenc_tn.networks.operations import obstacle, unitary_of
from quenc_tn.networks.settings import Contracting
from quenc_tn.simulation.questions import Question
from quenc_tn.simulation.states import final_state
from quenc_tn.support.checks import one_of
from quenc_tn.support.types import Array, Progress

METHODS = ("auto", "mps", "contract")
_TRIAL_SHARE = 0.3
_LAST_TRIAL_SECONDS = 100.0
"""Stands in for the time of a contraction that is out of reach."""


@dataclass(frozen=True)
class Answer:
    values: Array
    method: str
    reason: str
    largest_bond: int = 1
    fidelity_estimate: float = 1.0
    discarded_weight: float = 0.0


@dataclass(frozen=True)
class Comparison:
    """What `plan` finds. Times are rough, and for one core.

    `bond_bound` and `mps_seconds` are upper bounds. `space_cost` is the size S of the largest intermediate tensor,
    `time_cost` the number C of multiplications, and `peak_bytes` the memory of one slice. `paths` has each distinct
    network's path in opt_einsum's format.
    """

    method: str
    reason: str
    bond_bound: int
    mps_seconds: float
    contract_seconds: float
    space_cost: int
    time_cost: int
    slices: int
    peak_bytes: int
    paths: list[list[tuple[int, int]]] = dataclasses.field(repr=False)


def check_method(method: str, settings: Settings, contracting: Contracting) -> str:
    """An option of one engine alone selects that engine, so that it is never ignored."""
    plain = Contracting(contracting.budget, contracting.float_precision, Search(), contracting.max_seconds)
    needs = {"mps": settings.truncates, "contract": contracting != plain}
    if one_of(method, "method", METHODS) == "auto":
        method = next((name for name, is_needed in needs.items() if is_needed), "auto")
    if method == "contract" and needs["mps"]:
        raise InputError("contraction is exact, and takes no max_bond or cutoff")
    if method == "mps" and needs["contract"]:
        raise InputError(
            "search, executor, array_library and checkpoint are for contraction, not for a truncated or plain MPS"
        )
    return method


def answer(
    program: Program,
    question: Question,
    method: str,
    settings: Settings,
    contracting: Contracting,
    progress: Progress = None,
) -> Answer:
    tried = 0.0

    def by_state(reason: str, allowance: float | None = None) -> Answer:
        state = final_state(program, dataclasses.replace(settings, allowance=allowance), progress=progress)
        errors = state.largest_bond, state.fidelity_estimate, state.discarded_weight
        return Answer(question.from_state(state), "mps", reason, *errors)

    def by_state_within(seconds: float) -> Answer | None:
        nonlocal tried
        try:
            if expected <= seconds:
                return by_state(
                    f"the MPS needs at most about {expected:.2g} s, and contraction {seconds:.2g} s or more"
                )
            if not is_exact and seconds > 2 * tried:
                tried = seconds
                return by_state(
                    f"the MPS stayed small, and contraction needs {seconds:.2g} s or more", _TRIAL_SHARE * seconds
                )
        except (Overrun, BudgetError):
            pass
        return None

    method = check_method(method, settings, contracting)
    if method == "mps":
        return by_state("the options ask for it")
    if is_auto := method == "auto":
        if found := obstacle(program):
            return by_state(f"the circuit has {found}")
        bonds, build_seconds, is_exact = forecast(program, settings)
        expected = build_seconds + question.state_seconds(bonds)
        if early := by_state_within(question.least_seconds(program.gates.size)):
            return early
    unitary = unitary_of(program)
    if is_auto and (early := by_state_within(question.setup_seconds(unitary))):
        return early
    networks, combine = question.networks(unitary, contracting)
    job = Job(networks, contracting)
    if not is_auto:
        return Answer(combine(job.run(progress)), "contract", "the options ask for it")
    if (found := job.obstacle()) and expected <= contracting.max_seconds:
        return by_state(found)
    if late := by_state_within(min(_LAST_TRIAL_SECONDS, contracting.max_seconds) if found else job.seconds):
        return dataclasses.replace(late, reason=found or late.reason)
    if found:
        raise BudgetError(
            f"{found}, and the MPS may reach bond {bonds.max():.2g}; raise that limit, or truncate with max_bond"
        )
    reason = (
        f"contraction needs about {job.seconds:.2g} s, and the MPS up to {expected:.2g} s at bond {bonds.max():.3g}"
    )
    return Answer(combine(job.run(progress)), "contract", reason)


def compare(program: Program, question: Question, settings: Settings, contracting: Contracting) -> Comparison:
    bonds, build_seconds, is_exact = forecast(program, settings)
    expected, unitary = build_seconds + question.state_seconds(bonds), unitary_of(program)
    job = Job(question.networks(unitary, contracting)[0], contracting)
    seconds, found = job.seconds + question.setup_seconds(unitary), job.obstacle()
    if found and expected > contracting.max_seconds:
        method, reason = "neither", f"{found}, and the MPS finishes only if it stays far below its bound"
    elif found or expected <= seconds:
        method, reason = "mps", found or "it is predicted to be faster"
    else:
        method = "contract"
        reason = "it is predicted to be faster" + ("" if is_exact else ", unless a short trial shows a small MPS")
    plans: list[Plan] = job.plans
    return Comparison(
        method=method,
        reason=reason,
        bond_bound=int(bonds.max()),
        mps_seconds=expected,
        contract_seconds=seconds,
        space_cost=max((plan.space_cost for plan in plans), default=0),
        time_cost=job.time_cost,
        slices=max((plan.slices for plan in plans), default=0),
        peak_bytes=job.peak_bytes,
        paths=[plan.path for plan in plans],
    )
