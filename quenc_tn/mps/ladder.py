"""An observable on the chain at a rising bond."""

import dataclasses
import math
import time
from dataclasses import dataclass

import numpy as np

from quenc_tn.circuits.letters import Observable
from quenc_tn.circuits.program import Program
from quenc_tn.engines.rungs import Clock, LoopEffort, Rung
from quenc_tn.engines.settings import Settings
from quenc_tn.mps.running import final_state

_PARTS = 8
_NOTHING_CUT = 1e-18


@dataclass
class ChainLadder:
    program: Program
    observable: Observable
    settings: Settings
    clock: Clock
    exponent: int = 3

    def climb(self, bond: int, effort: LoopEffort) -> Rung:
        began, count = time.monotonic(), min(len(self.observable), _PARTS)
        settings = dataclasses.replace(self.settings, max_bond=bond, reorder=True)
        state = final_state(self.program, settings, progress=self.clock.check_unfinished)
        parts = np.array([state.expectation(self.observable[start::count]) for start in range(count)])
        loss = -math.log(max(state.fidelity_estimate, 1e-300))
        return Rung("mps", bond, parts, loss, state.discarded_weight > _NOTHING_CUT, time.monotonic() - began)

    def deepened(self) -> None:
        return None
