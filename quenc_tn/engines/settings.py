"""The options of a state: its bond cap, cutoff, memory and precision."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quenc_tn.errors import InputError
from quenc_tn.support.checks import fraction, one_of, whole_number
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.types import Memory

DEFAULT_CUTOFF = {"double": 1e-12, "single": 2e-6}


@dataclass(frozen=True)
class Settings:
    max_bond: int | None
    cutoff: float
    budget: int
    float_precision: str
    build: str
    reorder: bool | None
    boundary_bond: int | None = None
    allowance: float | None = None
    """Seconds of modelled work. A run that falls behind this pace is given up."""
    threshold: float = 0.0
    """Aer's rule, for the MPS: the smallest Schmidt values go while their squares add up to less than this."""
    leeway: float = 0.0
    """A threshold that a tolerance allows. It is no option of the user's, so a hopeless run is still refused."""

    @property
    def truncates(self) -> bool:
        return self.max_bond is not None or self.is_coarse

    @property
    def is_coarse(self) -> bool:
        return self.threshold > 0 or self.cutoff > DEFAULT_CUTOFF[self.float_precision]

    def dtype(self, is_real: bool) -> Any:
        real = np.float64 if self.float_precision == "double" else np.float32
        return np.dtype(real) if is_real else np.result_type(real, np.complex64)


def make_settings(
    *,
    max_bond: int | None = None,
    cutoff: float | None = None,
    max_memory: Memory = None,
    float_precision: str = "double",
    build: str = "auto",
    reorder: bool | None = None,
    boundary_bond: int | None = None,
) -> Settings:
    one_of(float_precision, "float_precision", DEFAULT_CUTOFF)
    if not isinstance(reorder, bool | None):
        raise InputError(f"reorder must be True, False or None, not {reorder!r}")
    return Settings(
        max_bond=None if max_bond is None else whole_number(max_bond, "max_bond"),
        cutoff=DEFAULT_CUTOFF[float_precision] if cutoff is None else fraction(cutoff, "cutoff"),
        budget=memory_budget(max_memory),
        float_precision=float_precision,
        build=one_of(build, "build", ("auto", "exact", "sweep")),
        reorder=reorder,
        boundary_bond=None if boundary_bond is None else whole_number(boundary_bond, "boundary_bond"),
    )
