"""The ways in which a run ends early, and their exit statuses."""

DONE, INTERNAL_ERROR, BAD_INPUT, NOT_CONVERGED, STOPPED = 0, 1, 2, 3, 75


class InputError(ValueError):
    """The input or the set-up is wrong. The message names the place, the cause and the cure."""


class NumericalError(ArithmeticError):
    """One point cannot be computed. The rest of the scan goes on."""


class Stopped(Exception):
    """A signal or the wall time ended the run. It can be resumed."""
