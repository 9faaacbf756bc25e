"""The spectra of a point, with their errors, phase and warnings. All is collective."""

from dataclasses import replace

from stsabc_mpi import log
from stsabc_mpi.convergence.confirmation import confirmed
from stsabc_mpi.convergence.errors import listed_indicator
from stsabc_mpi.convergence.refinement import SpectrumRefinement
from stsabc_mpi.convergence.sequence import Solution
from stsabc_mpi.errors import SolveError
from stsabc_mpi.grid.problem import Context
from stsabc_mpi.grid.teams.jobs import Job, run_jobs
from stsabc_mpi.model.checks.warnings import model_warnings
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Study
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.planning.placement import Work
from stsabc_mpi.results.records import Record
from stsabc_mpi.tasks.known_facts import sharpened

# The solve that may withdraw a warning stops after this many products with H. Only dense solves
# over a period take so many, and these then cost a few seconds.
_CONFIRMING_PRODUCTS = 10_000_000


def solve_spectrum(context: Context, point: Point) -> Record:
    """Return the record of the point's spectra. Raise SolveError if they fail a safeguard.

    Collective.
    """
    solved = context.handed_over(point)
    record = _converged(context, solved)
    warnings = context.interrupts.on_root(
        context.comm, lambda: model_warnings(point.sde, context.study.outputs.formula_names)
    )
    record = replace(record, warnings=warnings + record.warnings, rate=point.sde.rate)
    if not record.solver.degrees:
        return replace(record, point=point)
    spectra, summary = on_root(context.comm, lambda: sharpened(record))
    size, steps = record.point.size, record.point.resolution.steps
    record = replace(record, spectra=spectra, summary=summary)
    basis = None if solved == point else solved.resolution.basis
    return replace(
        record, point=point, chosen_size=size, chosen_basis=basis, time_steps=steps or None
    )


def _converged(context: Context, point: Point) -> Record:
    """Return the spectra with their errors, from a sequence of grids."""
    problem, solver = context.problem(point), context.study.solver
    log.note(f"point: {point}: by the method {problem.plan.method} ({problem.plan.reason})")
    if not solver.degrees:
        return Record(point, solver, problem.plan.method)
    refinement = SpectrumRefinement(problem)
    record = refinement.record()
    if point.resolution.is_automatic:
        return record
    return _confirmed(context, refinement.solutions[-1], record)


def _confirmed(context: Context, solution: Solution, record: Record) -> Record:
    """Return the record of a given size, without its warnings if a cheap converged solve agrees."""
    # Another grid has other classes, and a longer full spectrum.
    is_comparable = record.solver.count and not record.solver.classes
    if not (record.warnings and record.point.resolution.error_estimate and is_comparable):
        return record
    point = solution.model.reference(listed_indicator(solution.low_states))
    if point is None or point.resolution.tolerance is None:
        return record
    log.note("fallback: an automatic K, which may show that the warnings are idle")
    count = max(map(len, record.spectra.values()))
    study = Study(point, replace(record.solver, count=count, method="auto"))
    sharper = point.with_resolution(tolerance=point.resolution.tolerance / 100)

    def solve(context: Context) -> Record:
        with context.heartbeat.limited(_CONFIRMING_PRODUCTS):
            context = replace(context, study=study, checkpoint=None)
            return _converged(context, context.handed_over(sharper))

    with log.tolerating(SolveError, "the warnings stand"):
        # It is cheap, so it gets one rank, which can count all of its products.
        (converged,) = run_jobs(context, [Job("an automatic K", solve)], lambda: [Work(0)])
        tolerance = point.resolution.tolerance * point.sde.rate
        return confirmed(record, solution.record.summary, converged, tolerance) or record
    return record
