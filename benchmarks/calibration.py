"""The stated error against the true one, on seeded SDEs and grids.

    python benchmarks/calibration.py [--seed N] [--quick] [--family NAME ...] [--plot FILE]

It exits with 1 if a point breaks the promise of docs/errors.md, fails, or runs far past the time
that `check` predicts, or if too many warnings are idle. `--quick` has one model of each family.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from calibration_axes import axis_models
from calibration_cells import cell_models
from calibration_chaos import chaos_models
from calibration_crossed import crossed_models
from calibration_evolution import Judged, judged_models
from calibration_models import Model, Reference, flow_models
from calibration_periodic import periodic_models
from calibration_sampled import sampled_models
from scipy.optimize import linear_sum_assignment

from stsabc_mpi import Result, ResultWarning, SolveError, spectrum
from stsabc_mpi.cli.check import predicted_seconds
from stsabc_mpi.inputs.document import from_python
from stsabc_mpi.inputs.schema import interpret

from harness import show

BASES = "fourier", "spectral", "lattice"
SAFETY = 3
SOLVER_TOLERANCE = 1e-10
MAX_IDLE_SHARE = 0.05
MAX_OVERRUN = 30
# For a steady flow of one axis, rates of this size must have four digits.
HOPPING = 1e-18, 1e-7


@dataclass(frozen=True)
class Outcome:
    """Errors are in units of the flow's rate."""

    case: str
    family: str
    basis: str
    overrun: float = 0  # its time over the predicted one
    stated: float = np.inf
    true: float = np.inf
    warned: bool = True
    is_resolved: bool = False
    breach: str = ""  # how it breaks the promise
    failure: str = ""


def _list_error(listed: np.ndarray, exact: np.ndarray, end: float) -> float:
    """The worst match, one to one, or how far below the list's end an unmatched value lies."""
    gaps = np.abs(listed[:, None] - exact)
    # Of matches that are nearly as good, this prefers the one that leaves no low value out.
    _, columns = linear_sum_assignment(gaps**2 - np.maximum(end - exact.real, 0) ** 2)
    gaps = gaps[:, columns]  # and pairs them again, as that cost drowns the smallest gaps
    hidden = end - np.delete(exact, columns).real.min(initial=np.inf)
    return max(gaps[linear_sum_assignment(gaps**2)].max(initial=0), hidden)


def _growth_rate(exact: Reference) -> float:
    """All sectors but the first and the last may grow."""
    return -min(exact.spectra[sector].real.min() for sector in sorted(exact.spectra)[1:-1])


def true_error(result: Result, exact: Reference) -> float:
    errors = [0.0]
    if result.growth_rate is not None:
        errors.append(abs(result.growth_rate - _growth_rate(exact)))
    for degree, values in result.eigenvalues.items():
        for sector in (s for s in exact.spectra if str(degree) in s):
            listed = values[result.sectors[degree] == sector]
            errors.append(_list_error(listed, exact.spectra[sector], values.real.max()))
    return max(errors)


def _row_breaches(result: Result, references: list[Reference], rate: float) -> list[str]:
    """Each value must be as near to an exact one as its own error says, also beside spoilt ones."""
    found = []
    for degree, values in result.eigenvalues.items():
        rows = zip(values, result.sectors[degree], result.truncation_errors[degree], strict=True)
        for E, sector, error in rows:
            if sector == "susy":
                continue
            true, other = (np.abs(exact.spectra[sector] - E).min() for exact in references)
            slack = 2 * abs(true - other) + SOLVER_TOLERANCE * max(rate, abs(E))
            if true > SAFETY * error + slack:
                found.append(f"E = {E:.9g} is off by {true:.1e}, with the error {error:.1e}")
    return found


def _hopping_breaches(result: Result, references: list[Reference], rate: float) -> list[str]:
    (values,), (exact, rougher) = (
        result.eigenvalues.values(),
        (r.spectra["0-1"] for r in references),
    )
    is_hopping = (HOPPING[0] < np.abs(exact) / rate) & (np.abs(exact) / rate < HOPPING[1])
    return [
        f"the hopping rate {E:.5g} lacks four digits"
        for E in exact[is_hopping]
        if np.abs(values - E).min() > 1e-4 * abs(E) + np.abs(rougher - E).min()
    ]


def _transport_errors(result: Result, references: list[Reference]) -> tuple[list[str], bool]:
    """The breaches, and whether each diffusivity has a digit."""
    found = []
    for name, exact in references[0].transport.items():
        true = np.abs(result.transport[name] - exact)
        slack = 2 * np.abs(references[1].transport[name] - exact) + 1e-13 * np.abs(exact).max()
        if (true > SAFETY * result.transport_errors[name] + slack).any():
            found.append(f"the {name} is off by {true.max():.1e}")
    return found, bool((true.diagonal() < exact.diagonal() / 10).all())


def _judged(
    outcome: Outcome, result: Result, sections: dict, references: list[Reference], rate: float
) -> Outcome:
    grid, is_steady = sections["grid"], not {"period", "stages"} & set(sections["model"])
    true, other = (true_error(result, exact) / rate for exact in references)
    stated = np.inf if result.truncation_error is None else result.truncation_error / rate
    largest = max(np.abs(values).max() for values in result.eigenvalues.values())
    slack = SOLVER_TOLERANCE * max(1, largest / rate) + abs(true - other)
    is_automatic = not isinstance(grid.get("K", grid.get("N")), int)
    tolerance = 1e-3 if "N" in grid else grid.get("tolerance", 1e-8 if is_automatic else 1e-4)
    breaches = ["the error is too small"] * bool(true > SAFETY * stated + slack)
    if result.growth_rate is not None:
        growth_rate = _growth_rate(references[0])
        tolerance = min(tolerance, abs(growth_rate) / rate / 10)
        if result.phase and (result.phase != "unbroken") != (growth_rate > slack * rate):
            breaches.append("the phase is wrong")
    if is_automatic and is_steady and list(references[0].spectra) == ["0-1"]:
        breaches += _hopping_breaches(result, references, rate)
    of_spectrum = [text for text in result.warnings if not text.startswith("transport")]
    breaches *= not of_spectrum
    if all("rounding limits" in text for text in of_spectrum):
        breaches += _row_breaches(result, references, rate)
    warned, is_resolved = bool(of_spectrum), true < tolerance
    if result.transport:
        of_transport, has_digits = _transport_errors(result, references)
        breaches += of_transport * (result.warnings == of_spectrum)
        breaches += ["a diffusivity is negative"] * bool(
            (result.transport["diffusivity"].diagonal() < 0).any()
        )
        warned |= has_digits and is_automatic and result.warnings != of_spectrum
    return replace(
        outcome,
        stated=stated,
        true=true,
        warned=warned,
        is_resolved=is_resolved,
        breach="; ".join(breaches),
    )


def _outcome(family: str, sections: dict, judged: Callable[[Outcome, float], Outcome]) -> Outcome:
    """`judged` solves the case, and is given the flow's rate."""
    study, started = interpret(from_python(sections, ""), "").study, time.process_time()
    with np.printoptions(threshold=0, edgeitems=0):
        outcome = Outcome(" ".join(str(sections).split()), family, study.base.resolution.basis)
    warnings.simplefilter("ignore", ResultWarning)  # the outcome counts them
    try:
        outcome = judged(outcome, study.base.sde.rate)
    except SolveError as error:
        outcome = replace(outcome, failure=str(error))
    return replace(outcome, overrun=(time.process_time() - started) / predicted_seconds(study))


def outcomes_of(model: Model | Judged) -> list[Outcome]:
    references = [model.reference(rough) for rough in (False, True)]

    def judged(sections: dict, outcome: Outcome, rate: float) -> Outcome:
        if isinstance(model, Judged):
            return replace(outcome, **model.judge(sections, references)._asdict())
        return _judged(outcome, spectrum(**sections), sections, references, rate)

    if isinstance(model, Judged):
        cases = [{"solver": {"degrees": []}, **case} for case in model.cases]
    else:
        cases = [
            {"model": model.section, "grid": grid, "solver": solver, "output": {"transport": asked}}
            for grid, solver, asked in model.cases
        ]
    return [_outcome(model.family, case, partial(judged, case)) for case in cases]


def draw(outcomes: list[Outcome], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.5), layout="constrained")
    for axes, basis in zip(figure.subplots(1, 3), BASES, strict=True):
        limits = np.array([1e-6 if basis == "lattice" else 1e-11, 1e2])
        for warned, marker, colour in ((False, "o", "#0072B2"), (True, "x", "#D55E00")):
            pairs = [(o.true, o.stated) for o in outcomes if (o.basis, o.warned) == (basis, warned)]
            label = "with a warning" if warned else "without"
            look = {"color": colour, "markersize": 3, "label": label, "clip_on": False}
            axes.loglog(*np.clip(pairs, *limits).T, marker, **look)
        axes.plot(limits, limits, color="grey", linewidth=0.6)
        axes.plot(limits, limits / SAFETY, "k--", linewidth=0.6, label="the promise")
        axes.set(title=basis, xlabel="true error / rate", ylabel="stated error / rate")
        axes.set(xlim=limits, ylim=limits)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=130)


def tally(outcomes: list[Outcome]) -> bool:
    """Prints the table, and says whether the estimate passes."""
    show(
        "Points",
        "Number",
        "Without a warning",
        "Break the promise",
        "Fail",
        "Resolved",
        "Resolved but warned",
        "Longest overrun",
    )
    for name in dict.fromkeys([*(o.family for o in outcomes), *BASES]):
        own = [o for o in outcomes if name in (o.family, o.basis)]
        flags = [
            (
                not o.warned,
                bool(o.breach),
                bool(o.failure),
                o.is_resolved,
                o.is_resolved and o.warned,
            )
            for o in own
        ]
        show(name, len(own), *np.sum(flags, axis=0), max(o.overrun for o in own)) if own else None
    faults = [(o.breach or o.failure, o) for o in outcomes if o.breach or o.failure]
    faults += [(f"{o.overrun:.0f} times too slow", o) for o in outcomes if o.overrun > MAX_OVERRUN]
    idle = [("idle warning", o) for o in outcomes if o.is_resolved and o.warned]
    for label, o in faults + idle:
        print(f"{label}: stated {o.stated:.2g}, true {o.true:.2g}: {o.case}")
    return not faults and len(idle) < MAX_IDLE_SHARE * sum(o.is_resolved for o in outcomes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1604)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--family", nargs="+")
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    sources = flow_models, cell_models, periodic_models, crossed_models, sampled_models
    chosen = [
        model
        for models in (*sources, axis_models, chaos_models, judged_models)
        for model in models(arguments.seed, quick=arguments.quick)
        if model.family in (arguments.family or [model.family])
    ]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        outcomes = [o for part in pool.map(outcomes_of, chosen) for o in part]
    if arguments.plot:
        draw(outcomes, arguments.plot)
    sys.exit(0 if tally(outcomes) else 1)
