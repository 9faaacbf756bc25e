"""The exceptions that end a run early, each with its own exit status, and the API's warning."""


class UsageError(Exception):
    """The input or the environment is bad. The message names the cause and what to do.

    Examples
    --------
    >>> import stsabc_mpi
    >>> try:
    ...     stsabc_mpi.spectrum({"flow": "abc"})
    ... except stsabc_mpi.UsageError as error:
    ...     print("has no Rm" in str(error))
    True
    """


class SolveError(Exception):
    """A result has failed one of the solver's checks. All ranks of the solve raise it together.

    `spectrum` and `evolve` raise it. In a scan, `run` gives the point a `failure` and goes on.

    Examples
    --------
    This grid is too coarse to hold the initial state:

    >>> import stsabc_mpi
    >>> model = {"flow": ["sin(x)"], "theta": 0.1}
    >>> stsabc_mpi.evolve(model, {"K": 4}, {"degree": 0, "initial": "sin(9*x)", "times": [1]})
    Traceback (most recent call last):
    stsabc_mpi.errors.SolveError: ...holds none of the initial state...
    """


class ResultWarning(UserWarning):
    """A reason to doubt a result, such as a grid that is too coarse.

    Each is issued once, on the first rank, and is also kept in the result's `warnings`.

    Examples
    --------
    This turns every such warning into an exception:

    >>> import warnings
    >>> import stsabc_mpi
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", stsabc_mpi.ResultWarning)
    ...     stsabc_mpi.spectrum({"Rm": 100}, {"K": 4}, {"degrees": 2, "count": 1})
    Traceback (most recent call last):
    stsabc_mpi.errors.ResultWarning: ...
    """


class StopRequested(Exception):
    """A signal or the time limit ended a solve. All ranks of the solve raise it together."""
