"""The spectral basis against SciPy and Dedalus, in a closed box, and for chaos and inertia.

python benchmarks/off_torus.py planes
python benchmarks/off_torus.py slab PYTHON_WITH_DEDALUS
python benchmarks/off_torus.py box
python benchmarks/off_torus.py chaos
"""

import os
import sys
import time
import warnings

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from numpy import cos, pi, sin
from numpy import ones_like as one
from rivals.lorenz_hermite import lorenz_growth_rate
from rivals.plane_galerkin import lowest

import stsabc_mpi
from stsabc_mpi._api.solving import study_of
from stsabc_mpi.forms.spectral.accuracy.demands import complexes_of

from harness import rival, run, show


def power(n, factor=1):
    return lambda x: factor * x**n


def wall(start, end, kind="reflecting"):
    return {"from": start, "to": end, "walls": kind}


INERTIA = {"axes": {"x": "line", "v": "line"}, "noise": [[0, 1]]}
SPEED = [(one, power(1))]
# Each has the model, the number of eigenvalues, and the flow as sums of products for SciPy.
PLANES = {
    "Stuart-Landau": (
        {
            "axes": {"x": "line", "y": "line"},
            "parameters": {"r2": "x^2 + y^2"},
            "flow": ["(1 - r2)*x - (1 - 0.3*r2)*y", "(1 - r2)*y + (1 - 0.3*r2)*x"],
            "theta": 0.04,
        },
        3,
        [
            [
                (lambda x: x - x**3, one),
                (power(1, -1), power(2)),
                (lambda x: 0.3 * x**2 - 1, power(1)),
                (one, power(3, 0.3)),
            ],
            [
                (one, lambda y: y - y**3),
                (power(2, -1), power(1)),
                (power(1), lambda y: 1 - 0.3 * y**2),
                (power(3, -0.3), one),
            ],
        ],
    ),
    "Duffing": (
        INERTIA | {"flow": ["v", "-v/2 + x - x^3"], "theta": 0.125},
        4,
        [SPEED, [(one, power(1, -0.5)), (lambda x: x - x**3, one)]],
    ),
    "Van der Pol": (
        INERTIA | {"flow": ["v", "(1 - x^2)*v - x"], "theta": 0.2},
        5,
        [SPEED, [(lambda x: 1 - x**2, power(1)), (power(1, -1), one)]],
    ),
    "Junction": (
        INERTIA
        | {"axes": {"x": "periodic", "v": "line"}, "flow": ["v", "-v/2 - sin(x) + 0.3"]}
        | {"theta": 0.25},
        4,
        [SPEED, [(one, power(1, -0.5)), (lambda x: 0.3 - sin(x), one)]],
    ),
    "Thomas and Lindner": (
        {
            "axes": dict.fromkeys("xy", wall("-pi/2", "pi/2")),
            "flow": ["cos(x)*sin(y) + 0.1*sin(2*x)", "-sin(x)*cos(y) + 0.1*sin(2*y)"],
            "theta": 0.01125,
        },
        3,
        [
            [(cos, sin), (lambda x: 0.1 * sin(2 * x), one)],
            [(lambda x: -sin(x), cos), (one, lambda y: 0.1 * sin(2 * y))],
        ],
    ),
    "Two cells in a tank": (
        {
            "axes": {"x": wall(0, 2), "y": wall(0, 1)},
            "flow": ["-sin(pi*x)*cos(pi*y)", "cos(pi*x)*sin(pi*y)"],
            "theta": 0.01,
        },
        4,
        [
            [(lambda x: -sin(pi * x), lambda y: cos(pi * y))],
            [(lambda x: cos(pi * x), lambda y: sin(pi * y))],
        ],
    ),
}


def timed(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def described(axis):
    kind, count = type(axis).__name__, axis.dimensions[1]
    if kind == "Hermite":
        return kind, count, axis.centre, axis.scale
    return kind, count, axis.axis.start, axis.axis.end


def planes(names):
    """SciPy is asked for the fewest eigenvalues near the shift that include the wanted ones."""
    show("Problem", "Sizes", "Ours, s", "SciPy, s", "Ratio", "Difference")
    for name in names or PLANES:
        model, count, flow = PLANES[name]
        result, ours = timed(stsabc_mpi.spectrum, model, None, {"degrees": 2, "count": count})
        sde = study_of(model, None, None).base.sde
        axes = list(map(described, complexes_of(sde, result.parameters["K"])))
        G = model["theta"] * np.array(model.get("noise", [[1, 1]])[0])
        for wanted in range(count, 200, 4):
            values, theirs = timed(lowest, axes, flow, G, -0.05, wanted)
            difference = np.abs(result.eigenvalues[2][:, None] - values).min(axis=1).max()
            if difference < 1e-5:
                break
        show(name, " × ".join(str(a[1]) for a in axes), ours, theirs, ours / theirs, difference)


def slab(python):
    axes = {"x": wall(0, "pi", "conducting"), "y": "periodic", "z": "periodic"}
    model = {"axes": axes, "flow": "roberts-i", "wavenumber": [0, 0, 0.5], "theta": 0.1}
    result, ours = timed(stsabc_mpi.spectrum, model, None, {"degrees": 2, "count": 1})
    sde = study_of(model, None, None).base.sde
    nx, ny, _ = (axis.dimensions[1] for axis in complexes_of(sde, result.parameters["K"]))
    theirs = rival("dedalus_slab.py", nx, ny + 1, 0.01, python=python)
    show("Sizes", "Ours, s", "Dedalus, s", "Ratio", "Difference")
    difference = abs(theirs["growth_rate"] - result.growth_rate)
    show(f"{nx} × {ny}", ours, theirs["seconds"], ours / theirs["seconds"], difference)


def box():
    done = run("closed_box.yaml")
    (record,) = done.records
    show("Seconds", "GB", "Growth rate", "Error")
    show(
        done.seconds, done.gigabytes, f"{record.summary.growth_rate:.9f}", record.growth_rate_error
    )


def chaos():
    """SciPy is handed the scales, the class and the sizes, and checks nothing."""
    show("Problem", "Ours, s", "Value", "Error", "SciPy, s", "Its value", "Ratio")
    lorenz = {"flow": "lorenz", "theta": 20}
    grid = {"tolerance": 1e-5 / study_of(lorenz, None, None).base.sde.rate}
    found, ours = timed(stsabc_mpi.spectrum, lorenz, grid, {"degrees": 2, "count": 1})
    rates, theirs = timed(lambda: [lorenz_growth_rate(n, 20) for n in (40, 52, 64, 76)])
    values = f"{found.growth_rate:.7f}", found.growth_rate_error, theirs, f"{rates[-1]:.7f}"
    show("Lorenz", ours, *values, ours / theirs)
    junction = {"flow": "pendulum", "parameters": {"torque": 0.3}, "theta": 0.25}
    forces = ["-u - sin(x)/2 - sin(x)*cos(y)/4", "-v - sin(y)/2 - cos(x)*sin(y)/4"]
    plane = {
        "axes": {"x": "periodic", "y": "periodic", "u": "line", "v": "line"},
        "flow": ["u", "v", *forces],
        "noise": [[0, 0, 1, 0], [0, 0, 0, 1]],
        "theta": 1,
    }
    for name, model, degrees in ("Junction", junction, [2]), ("Four axes", plane, []):
        solver, output = {"degrees": degrees, "count": 4}, {"transport": True}
        found, ours = timed(stsabc_mpi.spectrum, model, None, solver, output=output)
        value, error = (
            each["diffusivity"][0, 0] for each in (found.transport, found.transport_errors)
        )
        show(name, ours, f"{value:.9f}", error)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stsabc_mpi.ResultWarning)
    stsabc_mpi.spectrum({"axes": {"x": "line"}, "flow": ["-x"], "theta": 1})  # loads the libraries
    {"planes": lambda *names: planes(names), "slab": slab, "box": box, "chaos": chaos}[sys.argv[1]](
        *sys.argv[2:]
    )
