"""Models off the torus, and short ways to solve and to compare them."""

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment

import stsabc_mpi


def between(start, end, walls="reflecting"):
    return {"from": start, "to": end, "walls": walls}


LINE, PLANE = {"x": "line"}, {"x": "line", "y": "line"}
DOUBLE_WELL = {"axes": LINE, "flow": ["x - x^3"], "theta": 0.1}
ESCAPE = DOUBLE_WELL | {"axes": {"x": {"to": 1, "walls": "absorbing"}}}
JUNCTION = {
    "axes": {"x": "periodic", "v": "line"},
    "flow": ["v", "-v/2 - sin(x) + 0.3"],
    "noise": [[0, 1]],
    "theta": 0.25,
}


def solved(model, *, warns="", evolve=None, grid=None, output=None, **solver):
    """The result of the one point, which has no warnings but those that hold `warns`."""
    given = {"model": model, "solver": solver, "evolve": evolve, "grid": grid, "output": output}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stsabc_mpi.ResultWarning)
        (result,) = stsabc_mpi.run({name: keys for name, keys in given.items() if keys})
    assert not result.failure
    assert [text for text in result.warnings if not (warns and warns in text)] == []
    return result


def assert_lowest(found, exact, tolerance):
    """The found values are the lowest of the exact ones, one to one and with multiplicity."""
    exact = np.array(sorted(exact, key=np.real), complex)
    assert len(found) <= len(exact)
    distances = np.abs(np.asarray(found)[:, None] - exact[: len(found)])
    assert distances[linear_sum_assignment(distances)].max() < tolerance


def with_conjugates(*values):
    return [E for value in values for E in dict.fromkeys([value, np.conj(value)])]
