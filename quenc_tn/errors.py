"""The failures and the warning that a caller can expect."""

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
