"""What the package raises and warns of."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and what to do."""


class OEMWarning(UserWarning):
    """The call went on, but its result needs a second look."""


class Cancelled(Exception):
    """A progress callback stopped the call."""
