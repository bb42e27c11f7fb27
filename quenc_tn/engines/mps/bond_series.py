"""An observable on the chain at a rising bond."""

import dataclasses
import math
import time
from dataclasses import dataclass

import numpy as np

from quenc_tn.circuits.paulis import Observable
from quenc_tn.circuits.program import Program
from quenc_tn.engines.bond_series import BondResult, Clock, LoopEffort
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.settings import Settings

_PARTS = 8
_NOTHING_CUT = 1e-18


@dataclass
class MpsBondSeries:
    program: Program
    observable: Observable
    settings: Settings
    clock: Clock
    exponent: int = 3

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        began, count = time.monotonic(), min(len(self.observable), _PARTS)
        settings = dataclasses.replace(self.settings, max_bond=bond, reorder=True)
        state = final_state(self.program, settings, progress=self.clock.check_unfinished)
        parts = np.array([state.expectation(self.observable[start::count]) for start in range(count)])
        minus_log_fidelity = -math.log(max(state.fidelity_estimate, 1e-300))
        return BondResult(
            "mps", bond, parts, minus_log_fidelity, state.discarded_weight > _NOTHING_CUT, time.monotonic() - began
        )

    def with_operator(self) -> None:
        return None
