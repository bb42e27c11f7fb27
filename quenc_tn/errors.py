"""The failures that a caller can expect."""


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
