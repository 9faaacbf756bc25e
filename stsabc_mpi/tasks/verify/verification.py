"""Tests the theory's properties on one model. Everything here is collective.

Each degree is solved by itself and left unsorted, since anything else would assume the answer.
"""

from dataclasses import replace
from itertools import islice, product

import numpy as np

from stsabc_mpi.arrays import Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of, find_blocks, find_harmonics
from stsabc_mpi.forms.error_model import goal_of
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.periodic_seo import PeriodicSeo, seo_of
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.grid.history import History
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.grid.solver import GridSolver
from stsabc_mpi.grid.superpartners import UnsortedStates, separate_degrees
from stsabc_mpi.grid.teams.handover import hand_over
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Outputs, Solver, Study
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.results.spectrum import Eigenvalue, as_array
from stsabc_mpi.solve.linalg.columns import squared_norm
from stsabc_mpi.tasks.spectrum import solve_spectrum
from stsabc_mpi.tasks.verify.claims import Finding, Spectra, spectral_findings
from stsabc_mpi.tasks.verify.duality import bra_findings

# The identities d d = 0 and [d, H] = 0 must hold to this relative error.
_ROUNDING = 1e-13
# At least this many eigenvalues of each degree are compared.
_MIN_COUNT = 12
# The algebra is the same in all harmonics, so it is tested in the first few.
_HARMONICS = 4
# On a lattice of spacing a, time reversal holds to within this factor times a², for a speed of 1.
_DUALITY_FACTOR = 0.05
# Where the reversed flow has other functions, its error may be this many times that of the flow.
_OF_REVERSED = 30


def study_to_verify(study: Study) -> Study:
    """Return the study as `verify` solves it: all degrees and classes, and no further tasks."""
    count = max(study.solver.count or 0, _MIN_COUNT)
    degrees = tuple(study.base.domain.degrees)
    solver = replace(study.solver, degrees=degrees, count=count, supersymmetry=False, classes=None)
    return replace(study, solver=solver, outputs=Outputs())


def _algebra(history: History, point: Point, solver: Solver) -> list[Finding]:
    """Return the findings for d d = 0 and [d, H] = 0, from random forms in each block."""
    comm = history.comm
    generator = np.random.default_rng(comm.rank)
    nilpotency, commutator = [0.0], [0.0]

    def ratio(small: Columns, large: Columns) -> float:
        squares = [squared_norm(comm, columns) for columns in (small, large)]
        return float(np.sqrt(squares[0] / squares[1])) if squares[1] else 0.0

    def apply(seo: Seo, form: Columns) -> Columns:
        # This is the product that the solvers use. Applied by its definition, H would commute with
        # d trivially.
        if isinstance(seo, PeriodicSeo):
            return seo.advance(form, 0, 1)
        return seo.apply_recurrence(form[:, 0], np.array([[1.0, 0, 0]])).real[:, None]

    blocks = find_blocks(point, solver, comm)
    harmonics = islice(find_harmonics(point, solver, blocks[0].group), _HARMONICS)
    for block, harmonic in product(blocks, harmonics):
        with CollectiveCleanup() as stack:
            forms = history.forms(point, replace(block, harmonic=harmonic))
            charges = stack.owning(Supercharges(forms, point))
            H = [stack.owning(seo_of(charges, k)) for k in point.domain.degrees]
            for k in point.domain.degrees[:-1]:
                form = generator.standard_normal((H[k].sizes[0], 1))
                derivative = multiply(charges.d(k), form)
                after = apply(H[k + 1], derivative)
                commutator.append(ratio(multiply(charges.d(k), apply(H[k], form)) - after, after))
                if k + 2 in point.domain.degrees:
                    twice = multiply(charges.d(k + 1), derivative)
                    back = multiply(charges.d(k), derivative, transposed=True)
                    nilpotency.append(ratio(twice, back))
    return [
        Finding("d d = 0", float(np.max(nilpotency)), _ROUNDING),
        Finding("[d, H] = 0", float(np.max(commutator)), _ROUNDING),
    ]


def _duality_error(point: Point, spectra: Spectra, truncation: float) -> float:
    """Return the error in E by which the grid itself may break the duality of time reversal.

    `truncation` is the estimated error of the spectra.
    """
    basis, domain, sizes = basis_of(point), point.domain, point.resolution.sizes
    if basis.keeps_time_reversal:
        return 0.0
    if not basis.order:
        return _OF_REVERSED * truncation
    length = domain.length
    spacing = max(domain.sides[i] / sizes[i] for i in domain.varying or domain.indices)
    error = point.sde.scales.speed / length * (spacing / length) ** basis.order
    if domain.dimension < 3:
        # With fewer axes, a list of the same length reaches shorter waves. The factor is their q².
        error *= max(max(E.real.max() for E in spectra.values()) * point.sde.Rm * length**2, 1)
    return float(_DUALITY_FACTOR * error)


def verify_point(context: Context, point: Point) -> list[Finding]:
    """Test each of the theory's claims at this point, and return the findings. Collective.

    A failure to solve the spectra is not raised, but is a failed finding.
    """
    solver, history = context.study.solver, context.history
    tolerance = max(1e-8, 100 * solver.tolerance) * point.sde.rate
    findings = []

    def spectra(model: Point) -> dict[int, list[Eigenvalue]]:
        """Return the spectra, with a count that reaches past the zero modes however many grow."""
        for doublings in range(8):
            longer = replace(solver, count=(solver.count or 1) << doublings)
            with GridSolver(replace(problem, point=model, solver=longer)) as grid:
                plans = separate_degrees(longer, UnsortedStates)
                grid.solve(lambda finished: finished.search.remember(), plans)
            if all(rows[-1].re > 2 * tolerance for rows in grid.spectra.values()):
                return grid.spectra
        raise SolveError(f"the lowest {longer.count} eigenvalues do not reach past zero")

    try:
        stepping, truncation, basis = 0.0, 0.0, basis_of(point)
        needs_error = not (basis.keeps_time_reversal or basis.order)
        if point.resolution.is_automatic or not point.sde.is_steady or needs_error:
            record = solve_spectrum(context, point)
            point, truncation = record.sized_point, record.truncation_error or 0
            # The steps of -F are not those of F reversed, and both have their error.
            stepping = 0 if point.sde.is_steady else goal_of(point, solver)
        problem = context.problem(point)
        findings += _algebra(history, point, solver)
        # The flow itself goes last, so that the history still has its kets.
        backward, forward = spectra(point.time_reversed()), spectra(point)
        values = {k: as_array(rows) for k, rows in forward.items()}
        of_reverse = {k: as_array(rows) for k, rows in backward.items()}
        duality = tolerance + stepping + _duality_error(point, values, truncation)
        period = None if point.sde.is_steady else point.sde.drive.period
        findings += spectral_findings(values, of_reverse, point.domain, tolerance, duality, period)
        hand_over(context, [((), history.teams.whole)])
        findings += bra_findings(problem, forward, tolerance, stepping)
    except SolveError as error:
        findings.append(Finding(f"the spectra can be solved ({error})", np.inf, 0))
    return findings
