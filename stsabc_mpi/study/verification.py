"""Tests the theory's properties on one model. Everything here is collective.

Each degree is solved by itself and left unsorted, since anything else would assume the answer.
"""

from dataclasses import replace

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.blocks import find_blocks
from stsabc_mpi.forms.bounds import scales_of
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.model.settings import AUTOMATIC, Point, Solver, Study
from stsabc_mpi.parallel.collective import Cleanup
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.spectrum import as_array
from stsabc_mpi.study.claims import Finding, spectral_findings
from stsabc_mpi.study.plan import Resources
from stsabc_mpi.study.point import solve_point
from stsabc_mpi.study.settling import PointSolver
from stsabc_mpi.study.workspace import Workspace

_ROUNDING = 1e-13
_LEAST_COUNT = 12
# On the lattice, duality holds to O(a²). This is the bound on its factor, for a speed of 1.
_DUALITY_FACTOR = 0.05


def independent(study: Study) -> Study:
    """The study as `verify` solves it."""
    count = max(study.solver.count or 0, _LEAST_COUNT)
    solver = replace(
        study.solver, degrees=(0, 1, 2, 3), count=count, supersymmetry=False, classes=None
    )
    return replace(study, solver=solver)


def _algebra(workspace: Workspace, point: Point, solver: Solver) -> list[Finding]:
    comm = workspace.comm
    generator = np.random.default_rng(comm.rank)
    nilpotency, commutator = [0.0], [0.0]

    def ratio(small: Columns, large: Columns) -> float:
        squares = [comm.allreduce(float((columns**2).sum())) for columns in (small, large)]
        return float(np.sqrt(squares[0] / squares[1])) if squares[1] else 0.0

    def times(seo: Seo, form: Columns) -> Columns:
        # The product that the solvers use, and not its definition, from which this would follow.
        return seo.recur(form[:, 0], np.array([[1.0, 0, 0]])).real[:, None]

    for block in find_blocks(point, solver, comm):
        with Cleanup() as stack:
            charges = Supercharges(workspace.basis(point, block), point)
            H = [Seo(charges, k) for k in range(4)]
            stack.callback(charges.destroy)
            for seo in H:
                stack.callback(seo.destroy)
            for k in range(3):
                form = generator.standard_normal((H[k].sizes[0], 1))
                derivative = multiply(charges.d(k), form)
                after = times(H[k + 1], derivative)
                commutator.append(ratio(multiply(charges.d(k), times(H[k], form)) - after, after))
                if k < 2:
                    twice = multiply(charges.d(k + 1), derivative)
                    nilpotency.append(
                        ratio(twice, multiply(charges.d(k), derivative, transposed=True))
                    )
    return [
        Finding("d d = 0", float(np.max(nilpotency)), _ROUNDING),
        Finding("[d, H] = 0", float(np.max(commutator)), _ROUNDING),
    ]


def verify_point(
    workspace: Workspace, study: Study, resources: Resources, point: Point, pulse: Pulse
) -> list[Finding]:
    solver = study.solver
    points = PointSolver(workspace, study, resources)
    tolerance = max(1e-8, 100 * solver.tolerance)
    findings = []

    def spectra(model: Point) -> dict[int, Array]:
        """With a count that reaches past the zero modes, however many states grow."""
        for doublings in range(8):
            longer = replace(solver, count=(solver.count or 1) << doublings)
            record = solve_point(
                workspace, model, longer, method=points.method(point), pulse=pulse, unsorted=True
            )
            found = {k: as_array(rows) for k, rows in record.spectra.items()}
            if all(values.real.max() > 2 * tolerance for values in found.values()):
                return found
        raise SolveError(f"the lowest {longer.count} eigenvalues do not reach past zero")

    try:
        if point.size == AUTOMATIC:
            point = replace(point, size=points.solve(point, pulse).chosen_size or 0)
        findings += _algebra(workspace, point, solver)
        duality = tolerance
        if point.basis == "lattice":
            duality += (
                _DUALITY_FACTOR * scales_of(point.field).speed * (2 * np.pi / point.size) ** 2
            )
        both = spectra(point), spectra(point.time_reversed())
        findings += spectral_findings(*both, tolerance=tolerance, duality_tolerance=duality)
    except SolveError as error:
        findings.append(Finding(f"the spectra can be solved ({error})", np.inf, 0))
    return findings
