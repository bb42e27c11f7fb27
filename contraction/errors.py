"""The exception that the contraction package raises for a bad option."""


class OptionError(ValueError):
    """A search option, a path or an array library cannot be used."""
