"""What each heuristic gains: the work and the time without it, over those with it. Half an hour.

    python benchmarks/heuristics.py [WORD ...]      only the heuristics whose names hold a word
    mpiexec -n 2 python benchmarks/heuristics.py    those that serve several ranks

Work is unknowns times products with H, and does not vary between runs. It leaves LU out.
"""

import io
import math
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from unittest import mock

import yaml

from stsabc_mpi.parallel.startup import limit_threads, start

limit_threads()
WORLD = start()

from many_harmonics import random_field  # noqa: E402

from stsabc_mpi.grid.history import History  # noqa: E402
from stsabc_mpi.grid.problem import Context  # noqa: E402
from stsabc_mpi.inputs.document import from_python  # noqa: E402
from stsabc_mpi.inputs.schema import interpret  # noqa: E402
from stsabc_mpi.parallel.heartbeat import Heartbeat  # noqa: E402
from stsabc_mpi.planning.resources import resources_of  # noqa: E402
from stsabc_mpi.tasks.steps import run_spectrum  # noqa: E402
from stsabc_mpi.tuning import BasisTuning, Tuning  # noqa: E402

from harness import ROOT, show  # noqa: E402

LEADER, AUTOMATIC = {"degrees": 2, "count": 1}, {"basis": "fourier"}
ROBERTS = {"flow": "roberts-i", "eta": 0.001, "wavenumber": [0, 0, 5]}
CASES = {
    "Rm = 300, K = 52": ({"Rm": 300}, {"K": 52}, LEADER),
    "Rm = 300, K = 128, class T1, no enclosures": (
        {"Rm": 300},
        {"K": 128},
        {**LEADER, "tolerance": 1e-6, "classes": "T1"},
    ),
    "Rm = 60, automatic K": ({"Rm": 60}, AUTOMATIC, LEADER),
    "Rm = 40, automatic K, eight states": ({"Rm": 40}, AUTOMATIC, {"degrees": 2}),
    "Rm = 100, N = 64": ({"Rm": 100}, {"N": 64}, LEADER),
    "Rm = 100, K = 40, to 1e-6": ({"Rm": 100}, {"K": 40}, {**LEADER, "tolerance": 1e-6}),
    "Figure 2b": ({"Rm": 15}, {"N": 30}, {"method": "filter"}),
    "Six points at N = 30": ({"C": 0.9}, {"N": 30}, LEADER, {"Rm": list(range(14, 20))}),
    "Roberts, η = 0.001": (ROBERTS, AUTOMATIC, LEADER),
    "Roberts, η = 0.003, K = 70": (
        {**ROBERTS, "eta": 0.003, "wavenumber": [0, 0, 2]},
        {"K": 70},
        LEADER,
    ),
    "Galloway-Proctor, Rm = 200": (
        {"flow": "galloway-proctor", "Rm": 200, "wavenumber": [0, 0, 0.57]},
        {"tolerance": 1e-7},
        LEADER,
    ),
    "Otani, Rm = 300, four states": (
        {"flow": "otani", "Rm": 300, "wavenumber": [0, 0, 0.8]},
        {"tolerance": 1e-4},
        {"degrees": 2, "count": 4, "tolerance": 1e-6},
    ),
    "The screw flow": yaml.safe_load((ROOT / "input/screw.yaml").read_text()).values(),
    "A random 24³ field, Rm = 15, K = 18": (
        {"flow": random_field(24), "Rm": 15},
        {"K": 18},
        {**LEADER, "tolerance": 1e-8},
    ),
    "The same field, Rm = 10, six states": (
        {"flow": random_field(24), "Rm": 10},
        {"tolerance": 1e-5},
        {"degrees": 2, "count": 6},
    ),
    "Rm = 1000, K = 96, class T1": (
        {"Rm": 1000},
        {"K": 96},
        {**LEADER, "tolerance": 1e-6, "classes": "T1"},
    ),
    "Cells, Θ = 2e-4": (
        {"stream_function": "sin(x)*sin(y)", "theta": 2e-4},
        AUTOMATIC,
        {"degrees": 0, "count": 2},
    ),
    "Twenty points at Rm = 4": ({}, {"K": 10}, LEADER, {"Rm": [4 + n / 100 for n in range(20)]}),
    "A gated bump": (
        {
            "flow": ["sin(x) + 5*max(0, 1 - ((x - 5)/0.35)^2)^6*(abs(t - 3) < 0.1)"],
            "theta": 0.2,
            "period": "2*pi",
        },
        {"tolerance": 1e-5},
        {"degrees": 1, "count": 3},
    ),
    "A shaken well": (
        {"flow": ["sin(x - sin(t)) + cos(t)"], "theta": 0.02, "period": "2*pi"},
        {},
        {"degrees": 1, "count": 4},
    ),
    "A quickly shaken well, K = 80": (
        {"flow": ["sin(x - sin(4*t)) + 4*cos(4*t)"], "theta": 0.02, "period": "pi/2"},
        {"K": 80, "tolerance": 1e-2},
        {"degrees": 1, "count": 6, "method": "filter"},
    ),
    "Rm = 15, N = 20, by LU without symmetry": (
        {"Rm": 15},
        {"N": 20},
        {**LEADER, "method": "shift-invert", "symmetry": False},
    ),
    "Cells, Θ = 0.005": (
        {"stream_function": "sin(x)*sin(y)", "theta": 0.005},
        AUTOMATIC,
        {"degrees": 0, "count": 3},
    ),
    "A period of 0.02": (
        {"flow": ["sin(y) + cos(x - 100*pi*t)", "cos(x)"], "theta": 0.2, "period": 0.02},
        {"K": 26, "tolerance": 1e-4},
        {"degrees": 0, "count": 2},
    ),
    "Roberts, η = 0.02, all harmonics": (
        {"flow": "roberts-i", "eta": 0.02, "box": ["2*pi", "2*pi", "8*pi"]},
        {"K": 20},
        LEADER,
    ),
    "Rm = 100, K = 160, class T1": (
        {"Rm": 100},
        {"K": 160},
        {**LEADER, "tolerance": 1e-6, "classes": "T1"},
    ),
    "Forty washboards": (
        {"flow": ["F - sin(x)"], "theta": 0.3, "parameters": {"F": 0}},
        AUTOMATIC,
        {"degrees": 1, "count": 3},
        {"F": [n / 20 for n in range(1, 41)]},
    ),
    "Lorenz, Θ = 40": ({"flow": "lorenz", "theta": 40}, {"tolerance": 1e-5}, LEADER),
}
K52, K128, AUTO, LIST, N64, LOOSE, FIGURE, SCAN, ROBERTS_CASE, PLANE, *OTHERS = CASES
GALLOWAY, OTANI, SCREW, FIELD, FIELD_LIST, K96, CELLS, SMALL, BUMP, WELL, *OTHERS = OTHERS
SHAKEN, BY_LU, SMALL_CELLS, SHORT, HARMONICS, K160, BOARDS, LORENZ = OTHERS
# The part of `Tuning`, "basis" or a module; the values that switch it off; and its cases.
HEURISTICS = {
    "Coarse grids": ("grids", {"coarse_grids": False}, [K52, N64]),
    "Ritz estimates": ("grids", {"estimate_steps": 0}, [K52, N64]),
    "Ritz estimates before LU": ("grids", {"estimate_for_lu_from": math.inf}, [PLANE]),
    "The leader first": ("grids", {"leader_first": False}, [N64, SCAN]),
    "Starting vectors": ("grids", {"guesses": 0}, [AUTO, SCAN]),
    "Enclosures": (
        "grids",
        {"margin_of_spread": 0, "margin_of_growth": 0},
        [K52, AUTO, ROBERTS_CASE],
    ),
    "A loose tolerance on other grids": ("grids", {"coarse_tolerance": 0}, [K52, FIGURE]),
    "A short Krylov space from a guess": (
        "krylov",
        {"vectors_from_guess": 20},
        [LOOSE],
    ),
    "Testing residuals at each restart": ("krylov", {"tested_early": 0}, [K52, LIST, FIGURE]),
    "Single precision": ("precision", {"max_drift": 0}, [K52, N64]),
    "A first run in single precision": ("precision", {"single_run_up_to": 0}, [K52]),
    "Leapfrog steps": ("precision", {"leapfrog": False}, [K52]),
    "Leapfrog steps in the last check": ("precision", {"leapfrog_drift": 0}, [K128]),
    "Steps with inertia": ("precision", {"inertia": 0}, [K96]),
    "Inertia in the first search": ("precision", {"inertia_for_leader": False}, [K96]),
    "A longer polynomial in small checks": ("krylov", {"shortest_in_checks": 0}, [SMALL]),
    "Parts of a class": ("grids", {"parts": False}, [ROBERTS_CASE, CELLS]),
    "With a period: loose grids on the way": ("grids", {"loose_fraction": 0}, [GALLOWAY]),
    "With a period: a short Krylov space": (
        "krylov_for_periods",
        {"vectors": 20},
        [GALLOWAY, OTANI],
    ),
    "FFTs: Newton's method": ("krylov", {"newton": False}, [SCREW, FIELD, FIELD_LIST]),
    "FFTs: coarse grids": ("grids", {"coarse_grids": False}, [SCREW, FIELD]),
    "Dense at once after a wasted search": ("fallback", {"remembers_waste": False}, [SHAKEN]),
    "Keeping 0.7 at a restart": ("krylov", {"kept_fraction": 0.5}, [K52, FIGURE]),
    "Relaxed products": ("precision", {"relaxes": False}, [AUTO, SCAN]),
    "Kernel: several steps in a pass": ("basis", {"steps_in_a_pass": 1}, [K160]),
    "Kernel: timing its variants": ("basis", {"timed_from": math.inf}, [K52, N64]),
    "Ranks: halos through shared memory": ("basis", {"shares_halos": False}, [K96, GALLOWAY]),
    "Ranks: fewer rows beside a large halo": ("basis", {"balances_ghosts": False}, [K96, K160]),
    "Leaving a state in the margin": ("grids", {"sought_in_margin": math.inf}, [K52]),
    "All harmonics before any check": ("grids", {"harmonics_first": False}, [HARMONICS]),
    "LU: a shift near the last state": (
        "lu",
        {"shift_near_last_state": False},
        [PLANE],
    ),
    "LU: a shift for each known state": ("lu", {"follows_by_shifts": False}, [SMALL_CELLS]),
    "LU: a nearer shift in 3D": ("lu", {"nearer_shift_fraction": 0}, [BY_LU]),
    "LU: KLU for small matrices": ("lu", {"klu_up_to": 0}, [SMALL_CELLS]),
    "LU: nested dissection in 3D": ("lu", {"pord_from": math.inf}, [BY_LU]),
    "Cut lines: projecting on the closed forms": ("krylov", {"projects_exact": False}, [LORENZ]),
    "Cut lines: a longer random evolution": ("forms.spectral.bounds", {"_SETTLING": 1}, [LORENZ]),
    "Three axes: skipping sizes": ("forms.spectral.accuracy.automatic", {"_FAR": 1e99}, [LORENZ]),
    "Reusing small eigensystems": ("solve.linalg.projected", {"_REMEMBERED": 0}, [BOARDS]),
    "Repeating a short period": ("solve.floquet.eigenproblem", {"_MOST_STEPS": 0}, [SHORT]),
    "With a period: few harmonics between pulses": ("forms.pulses", {"_FAR_FEWER": 1e9}, [BUMP]),
    "With a period: a dense map on a line": (
        "planning.plan",
        {"_CHEAP_DENSE_MAP": (150, 150)},
        [BUMP, WELL],
    ),
}


@cache
def measure(case: str, tuning: Tuning, of_basis: BasisTuning | None = None) -> tuple[float, float]:
    if case == K128:  # an enclosure would spare its last check, as only a far higher Rm has none
        tuning = replace(tuning, grids=replace(tuning.grids, **HEURISTICS["Enclosures"][1]))
    sections = dict(zip(("model", "grid", "solver", "scan"), CASES[case], strict=False))
    study, heartbeat = interpret(from_python(sections, ""), "").study, Heartbeat(WORLD)
    with ExitStack() as stack:
        stack.callback((history := History(WORLD)).destroy)
        context = Context(study, resources_of(WORLD), history, heartbeat, tuning=tuning)
        started = time.process_time()
        for point in study.points():
            run_spectrum(context, point.with_resolution(tuning=of_basis or BasisTuning()))
        return heartbeat.work, time.process_time() - started


if WORLD.rank:
    sys.stdout = io.StringIO()
show("Heuristic", "Case", "Work without / with", "Time without / with")
for name, (part, values, cases) in HEURISTICS.items():
    is_asked = any(word in name for word in sys.argv[1:] or [""])
    if not is_asked or name.startswith("Ranks") != (WORLD.size > 1):
        continue
    for case in cases:
        if "." in part:
            with mock.patch.multiple(f"stsabc_mpi.{part}", **values):
                work, seconds = measure.__wrapped__(case, Tuning())
        elif part == "basis":
            work, seconds = measure(case, Tuning(), BasisTuning(**values))
        else:
            off = replace(Tuning(), **{part: replace(getattr(Tuning(), part), **values)})
            work, seconds = measure(case, off)
        usual_work, usual_seconds = measure(case, Tuning())
        show(name, case, work / usual_work if usual_work else "dense", seconds / usual_seconds)
