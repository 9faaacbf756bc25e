"""Tests a model's bras against its kets, and against the reversed flow. It is collective."""

from collections.abc import Mapping, Sequence

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.periodic_seo import PeriodicSeo, seo_of
from stsabc_mpi.forms.seo import Seo, Supercharges
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.model.vector_fields import sample
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.results.spectrum import Eigenvalue
from stsabc_mpi.solve.floquet.eigenproblem import cuts
from stsabc_mpi.solve.floquet.orbit import Orbit
from stsabc_mpi.solve.linalg.columns import inner, squared_norm
from stsabc_mpi.tasks.eigenforms.biorthogonal import Eigensystem
from stsabc_mpi.tasks.eigenforms.blocks import BlockEigenforms, Wanted, visit_eigenforms
from stsabc_mpi.tasks.verify.claims import Finding

_REVERSED = "the bras are the kets of -F"
# The time step's error in an eigenform is up to this many times that in its eigenvalue.
_FORM_OVER_VALUE = 1000


@kept
def _differences(sde: Sde, sizes: tuple[int, ...]) -> Array:
    """Return the largest first, second and third differences of F, each over the spacing.

    They are taken from site to site of a lattice with these sizes. The shape is (3,).
    """
    largest, starts = np.zeros(3), sde.box.generic_positions()[:, :, None]
    for axis, size in enumerate(sizes):
        step = sde.box.step(axis, 1 / size)
        flow = sample(sde.field, starts + step[:, None] * np.arange(size + 3)) / step[axis]
        largest += [np.abs(np.diff(flow, order)).max() for order in (1, 2, 3)]
    return largest


def _grid_error(point: Point, forms: BlockForms, degree: int, bra: Array) -> float:
    """Return the residual on the H of -F that the grid alone may give to this bra.

    On the lattice, Hᵀ and the H of -F differ by terms with three differences, of which one to three
    act on F and the rest on the bra.
    """
    if basis_of(point).keeps_time_reversal:
        return 0.0
    of_bra = 2 * forms.grid_scale_weight(degree, bra) ** 0.25  # its wave number times the spacing
    return float(_differences(point.sde, point.resolution.sizes) @ of_bra ** np.array([2, 1, 0]))


def _products(seo: Seo, system: Eigensystem, duals: Columns) -> Columns:
    """Return `seo` times `duals`, which are Hodge stars of the system's bras.

    With a period T and its map U, H is -log(U) / T on the span of all the starred bras.
    """
    if not (isinstance(seo, PeriodicSeo) and system.left and system.left.floquet):
        return seo.apply(duals)
    left, comm = system.left, seo.comm
    span = seo.forms.star(left.seo.degree, left.subspace.basis)
    orbit = Orbit(seo, span, cuts(seo, system.left.floquet.count))
    coefficients = inner(comm, span, duals)
    outside = (orbit.frames[-1] - span @ orbit.closing) @ orbit.closing.T / seo.steps.period
    return np.asarray((span @ comm.bcast(orbit.projection[0]) + outside) @ coefficients)


def _against_reversed_flow(found: BlockEigenforms, tolerance: float) -> list[Finding]:
    """Return for each bra the residual of its Hodge star on the SEO of -F.

    The bras of defective eigenvalues are left out.
    """
    forms, point, findings = found.charges.forms, found.charges.point, []
    with CollectiveCleanup() as stack:
        charges = stack.owning(Supercharges(forms, point.time_reversed()))
        for degree, system in found.systems.items():
            H = seo_of(charges, point.sde.dimension - degree)
            regular = (multiplet for multiplet in system.multiplets if not multiplet.is_defective)
            simple = [(n, multiplet.condition) for multiplet in regular for n in multiplet.members]
            if not simple:
                continue
            bras = system.bras([state for state, _ in simple])
            parts = np.hstack([bras.real, bras.imag])
            duals = forms.star(degree, parts)
            images = _products(H, system, duals)
            for n, (state, condition) in enumerate(simple):
                bra, dual, image = (
                    np.asfortranarray(both[:, n :: len(simple)]) for both in (parts, duals, images)
                )
                E = system.values[state].conjugate()
                if not point.sde.is_steady and E.imag < tolerance - np.pi / point.sde.drive.period:
                    E = E.conjugate()  # a negative multiplier is its own conjugate
                residual = np.abs((image - E * dual) @ [1, 1j])
                size = np.sqrt(squared_norm(forms.comm, residual) / squared_norm(forms.comm, bra))
                allowed = condition * tolerance * max(1, abs(E) / point.sde.rate)
                allowed += _grid_error(point, forms, degree, bra)
                findings.append(Finding(_REVERSED, float(size), allowed))
    return findings


def bra_findings(
    problem: Problem, spectra: Mapping[int, Sequence[Eigenvalue]], tolerance: float, stepping: float
) -> list[Finding]:
    """Return the findings that the bras are dual to the kets, and are the kets of -F.

    `stepping` is the error that the time step gives to an eigenvalue. Collective.
    """
    overlaps, residuals = [0.0], [Finding(_REVERSED, 0, tolerance)]

    # Forms that are fitted to a flow do not serve the reversed one, whose walls differ too.
    shares_forms = basis_of(problem.point).grid_key(problem.point) is None

    def visit(found: BlockEigenforms) -> None:
        overlaps.extend(system.largest_overlap() for system in found.systems.values())
        if shares_forms:
            residuals.extend(_against_reversed_flow(found, tolerance + _FORM_OVER_VALUE * stepping))

    visit_eigenforms(problem, {k: Wanted(rows) for k, rows in spectra.items()}, [visit], bras=True)
    worst = max(residuals, key=lambda finding: finding.deviation / finding.tolerance)
    dual = Finding("bras and kets are bi-orthogonal", max(overlaps), tolerance)
    return [dual, worst] if shares_forms else [dual]
