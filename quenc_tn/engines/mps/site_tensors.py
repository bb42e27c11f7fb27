"""A finished chain as plain arrays."""

import math
from dataclasses import dataclass

import numpy as np

from quenc_tn.engines.mps.evolution import Evolution, new_status
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list, make_chain, move_center
from quenc_tn.engines.mps.long_calls import call_stoppably
from quenc_tn.engines.settings import Settings
from quenc_tn.support.types import Array


@dataclass(frozen=True)
class SiteTensors:
    """A state of norm 1 in any gauge, with what truncation has cost it."""

    sites: list[Array]
    qubit_at: Array
    phase: complex = 1
    log_fidelity: float = 0
    discarded: float = 0
    build: str = "sweep"
    center: int | None = None
    angles: float = math.inf
    """As in a chain's status; infinite where it is not known, as for a saved state."""

    @classmethod
    def of(cls, evolution: Evolution) -> "SiteTensors":
        status = evolution.status
        return cls(
            as_list(evolution.chain.sites),
            evolution.chain.qubit_at.copy(),
            complex(evolution.phase) / abs(evolution.phase),
            float(status["log_fidelity"]),
            float(status["discarded"]),
            evolution.build,
            int(status["center"]) if evolution.is_canonical else None,
            float(status["angles"]),
        )

    @property
    def is_real(self) -> bool:
        return np.isrealobj(self.sites[0])

    def chain(self, settings: Settings) -> Chain:
        """A working copy, with its centre at place 0."""
        dtype, status = settings.dtype(self.is_real), new_status(settings)
        status["log_fidelity"], status["discarded"] = self.log_fidelity, self.discarded
        status["angles"] = self.angles
        is_canonical = self.center is not None and dtype == self.sites[0].dtype
        status["center"] = self.center if is_canonical else len(self.sites) - 1
        chain = make_chain([site.astype(dtype, copy=False) for site in self.sites], self.qubit_at, status)
        call_stoppably(move_center, chain, 0)
        return chain
