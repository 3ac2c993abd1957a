"""The failures that users can act on, each with its exit status."""


class PolystokesError(Exception):
    """A failure whose message names its cause and its cure."""

    status = 1


class InputError(PolystokesError):
    """A bad option, expression, file or folder."""

    status = 2


class SolverError(PolystokesError):
    """The linear solver gave no answer that can be trusted."""

    status = 3


NOT_ACCURATE = 4
"""The exit status of a run whose results are written, but did not reach their tolerance."""


class Stopped(PolystokesError):
    """A request to stop has cut a step short, and the state is as it was before that step.

    The message is the request's name.
    """

    status = 75
