"""An observable on the chain at a rising bond. Of a unitary circuit, only its light cone is evolved."""

import dataclasses
import math
import time
from collections.abc import Sequence

import numpy as np

from quenc_tn.circuits.paulis import Observable
from quenc_tn.circuits.program import Apply, Program
from quenc_tn.engines.bond_series import BondResult, Clock, LoopEffort
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.questions import Expectations, weighted_strings
from quenc_tn.engines.settings import Settings
from quenc_tn.passes.light_cones import cone_of_sum
from quenc_tn.passes.operations import gates_of, unsupported_step
from quenc_tn.passes.unitary import unitary_of

_PARTS = 8
_NOTHING_CUT = 1e-18


class MpsBondSeries:
    exponent, is_operator = 3.0, False

    def __init__(self, program: Program, observable: Observable, settings: Settings, clock: Clock) -> None:
        self._observable, self._settings, self._clock = observable, settings, clock
        self._program, self._cone_share = program, 1.0
        if unsupported_step(program) is None:
            cone, self._cone_share = cone_of_sum(unitary_of(program).operations, list(weighted_strings(observable)))
            self._program = Program(program.num_qubits, 0, gates_of(cone), (Apply(0, len(cone)),))

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        count = min(len(self._observable), _PARTS)
        return self._of_parts(bond, [self._observable[start::count] for start in range(count)])

    def each_at_bond(self, bond: int, effort: LoopEffort, question: Expectations) -> list[BondResult]:
        """For observables whose terms are all among those of its own."""
        found = self._of_parts(bond, question.observables)
        return [dataclasses.replace(found, parts=value) for value in found.parts[:, None]]

    def _of_parts(self, bond: int, parts: Sequence[Observable]) -> BondResult:
        began = time.monotonic()
        settings = dataclasses.replace(self._settings, max_bond=bond, reorder=True)
        state = final_state(self._program, settings, progress=self._clock.check_unfinished)
        return BondResult(
            "mps",
            bond,
            np.array([state.expectation(part) for part in parts]),
            -math.log(max(state.fidelity_estimate, 1e-300)),
            state.discarded_weight > _NOTHING_CUT,
            time.monotonic() - began,
            cone_share=self._cone_share,
            distance_bound=state._tensors.angles,
        )
