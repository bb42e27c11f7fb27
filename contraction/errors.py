"""The failure that a caller can expect."""


class OptionError(ValueError):
    """A search option, a path or an array library cannot be used."""
