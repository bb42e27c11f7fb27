"""The exceptions and warnings that a caller can expect."""

import math
import warnings


class QuencError(Exception):
    """The base class of every expected failure. Its message is one line that names the cause.

    It is raised directly when the workers of an executor are lost, and when the kernels do not compile.

    Example:
        >>> try:
        ...     qt.sequential_ansatz(0, 1)
        ... except qt.QuencError as error:
        ...     print(f"{type(error).__name__}: {error}")
        InputError: num_qubits must be a whole number of at least 1, not 0
    """


class InputError(QuencError, ValueError):
    """An argument, circuit or problem is invalid or unsupported, or an optional dependency is missing.

    It is also a `ValueError`.

    Example:
        >>> try:
        ...     qt.warm_start_ansatz(4, 3)
        ... except qt.InputError as error:
        ...     print(error)
        the warm-start ansatz needs an even number of layers, not 3
    """


class FileError(QuencError):
    """A file is missing, malformed or ambiguous, or cannot be written.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("empty.qasm").write_text("")
        >>> try:
        ...     qt.read_circuit("empty.qasm")
        ... except qt.FileError as error:
        ...     print(error)
        empty.qasm: the file holds no circuit
    """


class BudgetError(QuencError):
    """The job would exceed its memory or time budget, or a fixed size limit.

    Example:
        >>> try:
        ...     qt.sequential_ansatz(200_000, 1)
        ... except qt.BudgetError as error:
        ...     print(error)
        200,000 qubits is past the limit of 100,000
    """


class DeviceError(QuencError):
    """A quantum device cannot be reached, or a job on it could not be sent, failed or gave no result.

    Example:
        >>> issubclass(qt.DeviceError, qt.QuencError)
        True
    """


def is_truncated(fidelity_estimate: float) -> bool:
    return bool(fidelity_estimate < 1 - 1e-7)


def warn_if_truncated(fidelity_estimate: float, stacklevel: int) -> None:
    """Warn if the fidelity estimate is below 1. `stacklevel` counts from the caller, as in `warnings.warn`."""
    if is_truncated(fidelity_estimate):
        message = f"the state was truncated: its fidelity estimate is {fidelity_estimate:.8g}"
        warnings.warn(message, stacklevel=stacklevel + 1)


def warn_if_shots_approximate(distance: float, error: float, stacklevel: int) -> None:
    """Warn if the shots' distribution is not the state's. `distance` is the total variation distance between them."""
    if distance > 1e-7:
        message = f"the shots are approximate: their total variation from the state's is {distance:.2g} +- {error:.1g}"
        warnings.warn(message, stacklevel=stacklevel + 1)


def warn_if_approximate(loop_error: float, stacklevel: int) -> None:
    """Warn if loops in the graph may have shifted a value from belief propagation."""
    if loop_error > 0:
        size = f"by about {loop_error:.2g}" if math.isfinite(loop_error) else "by an unknown amount"
        message = f"the value is from belief propagation, and loops may move it {size}; estimate gives a full error"
        warnings.warn(message, stacklevel=stacklevel + 1)
