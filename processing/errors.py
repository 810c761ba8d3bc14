"""The one way in which the mathematics refuses its input."""


class UndeterminedError(ValueError):
    """The data do not determine what was asked for. The message says why and what would help."""
