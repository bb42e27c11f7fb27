"""Applying gates to the MPS in sweeps, with pauses, and trying two orders of its qubits side by side.

Moving qubits can save orders of magnitude, or cost them, and no estimate tells which. So a run that has reordered its
chain and is not over at once is also tried in the user's order, on another core. Progress is counted in modelled
work, so which finishes first does not depend on the machine.

Gates on neighbours that prove heavy start again as `LayeredGates`. Only from the start do blocks keep their zeros.
If those drop too much at once, the sweep goes on.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.interface import Overrun
from quenc_tn.engines.mps.early_refusal import SECONDS_PER_WORK, MpsGrowthCheck, too_entangled
from quenc_tn.engines.mps.kernels.canonical_form import Chain, compiled_if_built, copy_chain
from quenc_tn.engines.mps.kernels.gate_loop import apply_gates
from quenc_tn.engines.mps.layered_gates import DroppedTooMuch, LayeredGates
from quenc_tn.engines.mps.long_calls import call_stoppably
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import BudgetError
from quenc_tn.passes.neighbour_layers import are_on_neighbours
from quenc_tn.passes.scheduling import following_gates, gate_layers, sweep_order
from quenc_tn.support.threads import map_on_cores
from quenc_tn.support.types import Array

_PAUSE_SECONDS = 0.15
"""How often the compiled loop hands back to Python, for progress and Ctrl-C."""

_ALTERNATIVE_FROM_SECONDS, _SLICE_SHARE = 0.005, 0.25

_THREADED_FROM_SECONDS = 0.001
"""A shorter slice costs less than starting its threads."""

_SLIGHT_DISPLACEMENT = 8
"""The sum of the qubits' distances from the user's order up to which a second attempt would repeat the first."""

_LOSING_SIZE = 4
"""An attempt that is behind, with this many times the other's memory, is dropped."""

_LEAST_LAYERED_GATES, _LAYERED_GAIN = 16, 3
_LAYERED_GATE_SECONDS, _LAYER_SECONDS = 3e-5, 3e-4
"""What a gate and a layer cost as `LayeredGates`, at the least."""


class _Attempt:
    def __init__(self, chain: Chain, gates: Gates, following: Array, settings: Settings) -> None:
        self.chain, self._gates, self._following, self._settings = chain, gates, following, settings
        self._order = sweep_order(gates, chain.position)
        self._growth_check = MpsGrowthCheck(gates, self._order, settings)
        jumps = np.abs(np.diff(chain.position[gates.qubits], prepend=0))
        self._is_local = bool(np.delete(jumps, gates.starts[gates.starts < len(jumps)]).max(initial=0) <= 1)
        self.done, self.seconds, self.seconds_left = 0, 0.0, 0.0
        self.refusal: BudgetError | None = None

    @property
    def elements(self) -> int:
        return int(self.chain.status["elements"][0])

    def run_until(self, seconds: float) -> None:
        if seconds <= self.seconds:
            return
        self.chain = compiled_if_built(self.chain)
        status, pause = self.chain.status[0], (seconds - self.seconds) / SECONDS_PER_WORK
        arguments = self._gates, self._following, self._order, self.done, len(self._order), pause
        done = int(call_stoppably(apply_gates, self.chain, *arguments, pauses_itself=self._is_local))
        spent = SECONDS_PER_WORK * status["work"]
        self.seconds_left = spent / max(done - self.done, 1) * (self._gates.size - done)
        self.done, self.seconds = done, self.seconds + spent
        try:
            if status["refused_bytes"]:
                raise too_entangled(
                    status, self._settings.budget, f"{self.done / self._gates.size:.0%} through the gates"
                )
            self._growth_check.check(self.chain, self.done, self.seconds)
        except BudgetError as error:
            self.refusal = error


def sweep(
    chain: Chain, gates: Gates, settings: Settings, alternative: Callable[[], Chain] | None
) -> Iterator[tuple[Chain, float]]:
    """Yield the leading chain and the share that is done, at each pause and at the end."""
    start = functools.partial(
        _Attempt, gates=gates, following=following_gates(gates, len(chain.position)), settings=settings
    )
    layered_seconds = _layered_seconds(gates, chain.position)
    untouched = copy_chain(chain) if layered_seconds < np.inf else None
    attempts, budget = [start(chain)], float(chain.status["budget"][0])
    allowance, clock = settings.allowance or np.inf, 0.0
    while attempts[0].done < gates.size:
        pause = min(_PAUSE_SECONDS, allowance / 30)
        if untouched and attempts[0].seconds_left > _LAYERED_GAIN * (clock + layered_seconds):
            with contextlib.suppress(DroppedTooMuch):
                yield from _in_layers(LayeredGates(untouched, gates, settings), allowance)
                return
            untouched = None
        if untouched or alternative or len(attempts) > 1:
            pause = min(pause, max(_ALTERNATIVE_FROM_SECONDS, _SLICE_SHARE * clock))
        _advance(attempts, clock + pause, budget)
        attempts = _survivors(attempts)
        leader, clock = attempts[0], min(attempt.seconds for attempt in attempts)
        share = leader.done / gates.size
        _check_pace(leader.seconds, share, allowance)
        if alternative and share < 1 and _displacement(leader.chain) > _SLIGHT_DISPLACEMENT:
            attempts, alternative = [leader, start(alternative())], None
        leader.chain.status["budget"] = budget
        yield leader.chain, share


def _layered_seconds(gates: Gates, position: Array) -> float:
    """Infinite where the gates cannot run in layers, or are too few to be worth a look."""
    if gates.size < _LEAST_LAYERED_GATES or not are_on_neighbours(gates, position):
        return np.inf
    return float(_LAYERED_GATE_SECONDS * gates.size / 2 + _LAYER_SECONDS * gate_layers(gates, len(position)).max())


def _in_layers(layered: LayeredGates, allowance: float) -> Iterator[tuple[Chain, float]]:
    with contextlib.closing(layered.run()) as shares:
        for share in shares:
            _check_pace(layered.seconds + layered.next_seconds, share, allowance)
            yield layered.chain, share


def _check_pace(seconds: float, share: float, allowance: float) -> None:
    if share < 1 and seconds > allowance * max(share, 0.1):
        raise Overrun


def _displacement(chain: Chain) -> int:
    return int(np.abs(chain.qubit_at - np.arange(len(chain.qubit_at))).sum())


def _advance(attempts: list[_Attempt], until: float, budget: float) -> None:
    for attempt in attempts:
        attempt.chain.status["budget"] = budget / len(attempts)
    is_brief = until - min(attempt.seconds for attempt in attempts) < _THREADED_FROM_SECONDS
    if len(attempts) == 1 or is_brief:  # a dynamic circuit or a short trial comes here for every few gates
        for attempt in attempts:
            attempt.run_until(until)
    else:
        list(map_on_cores(lambda attempt: attempt.run_until(until), attempts))


def _survivors(attempts: list[_Attempt]) -> list[_Attempt]:
    """The leader first. Of two that half the budget stopped, the leader goes on with all of it."""
    leader, *others = sorted(
        attempts, key=lambda attempt: (attempt.refusal is not None, -attempt.done, attempt.seconds)
    )
    if leader.refusal and not others:
        raise leader.refusal
    if leader.refusal:
        leader.refusal, leader.chain.status["refused_bytes"] = None, 0
    return [leader, *[each for each in others if not each.refusal and each.elements < _LOSING_SIZE * leader.elements]]
