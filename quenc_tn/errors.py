"""The failures and the warnings that a caller can expect."""

import math
import warnings


class QuencError(Exception):
    """Base of every expected failure. Its message is one line that names the cause."""


class InputError(QuencError, ValueError):
    """An argument, circuit or problem is invalid or unsupported."""


class FileError(QuencError):
    """A file is missing, malformed or cannot be written."""


class BudgetError(QuencError):
    """The job would pass a budget or a stated limit."""


class DeviceError(QuencError):
    """A device cannot be reached, or a job on it gave no result."""


def warn_if_truncated(fidelity_estimate: float, stacklevel: int) -> None:
    """`stacklevel` counts from the caller, as in `warnings.warn`."""
    if fidelity_estimate < 1 - 1e-7:
        message = f"the state was truncated: its fidelity estimate is {fidelity_estimate:.8g}"
        warnings.warn(message, stacklevel=stacklevel + 1)


def warn_if_distant(distance: float, error: float, stacklevel: int) -> None:
    if distance > 1e-7:
        message = f"the shots are approximate: their total variation from the state's is {distance:.2g} +- {error:.1g}"
        warnings.warn(message, stacklevel=stacklevel + 1)


def warn_if_approximate(loop_error: float, stacklevel: int) -> None:
    if loop_error > 0:
        size = f"by about {loop_error:.2g}" if math.isfinite(loop_error) else "by an unknown amount"
        message = f"the value is from belief propagation, and loops may move it {size}; estimate gives a full error"
        warnings.warn(message, stacklevel=stacklevel + 1)
