"""A finished chain as plain arrays."""

from dataclasses import dataclass

import numpy as np

from quenc_tn.engines.settings import Settings
from quenc_tn.mps.evolution import Evolution, new_ledger
from quenc_tn.mps.kernels.chain import Chain, as_list, make_chain, move_center
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array


@dataclass(frozen=True)
class Tensors:
    """A state of norm 1 in any gauge, with what truncation has cost it."""

    sites: list[Array]
    qubit_at: Array
    phase: complex = 1
    log_fidelity: float = 0
    discarded: float = 0
    build: str = "sweep"
    center: int | None = None

    @classmethod
    def of(cls, evolution: Evolution) -> "Tensors":
        ledger = evolution.ledger
        return cls(
            as_list(evolution.chain.sites),
            evolution.chain.qubit_at.copy(),
            complex(evolution.phase) / abs(evolution.phase),
            float(ledger["log_fidelity"]),
            float(ledger["discarded"]),
            evolution.build,
            int(ledger["center"]) if evolution.is_canonical else None,
        )

    @property
    def is_real(self) -> bool:
        return np.isrealobj(self.sites[0])

    def chain(self, settings: Settings) -> Chain:
        """A working copy, with its centre at place 0."""
        dtype, ledger = settings.dtype(self.is_real), new_ledger(settings)
        ledger["log_fidelity"], ledger["discarded"] = self.log_fidelity, self.discarded
        is_canonical = self.center is not None and dtype == self.sites[0].dtype
        ledger["center"] = self.center if is_canonical else len(self.sites) - 1
        chain = make_chain([site.astype(dtype, copy=False) for site in self.sites], self.qubit_at, ledger)
        with blas_threads_for(chain.ledger["largest_bond"][0]):
            move_center(chain, 0)
        return chain
