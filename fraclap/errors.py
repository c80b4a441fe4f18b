"""What fraclap raises and warns with."""


class InputError(ValueError):
    """Bad input. The message names the value and what is allowed."""


class FraclapWarning(UserWarning):
    """A result that is less trustworthy than it looks."""
