"""Short ways to the solver, for tests that run on all ranks together."""

from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

from stsabc_mpi.forms.lattice.forms import LatticeForms
from stsabc_mpi.forms.seo import Supercharges
from stsabc_mpi.forms.symmetry.groups import SCREWS, WHOLE_SPACE, find_group
from stsabc_mpi.grid.history import History
from stsabc_mpi.grid.problem import Context, Problem
from stsabc_mpi.grid.solver import GridSolver
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.settings import Solver, Study
from stsabc_mpi.model.terms import Function
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.planning.resources import resources_of
from stsabc_mpi.solve.filter.steady import SteadyEigenproblem
from stsabc_mpi.solve.search import Search
from stsabc_mpi.tuning import Tuning

from points import point_with

WORLD = MPI.COMM_WORLD
one_rank = pytest.mark.one_rank
matrix_only = pytest.mark.usefixtures("without_other_grids")
CLASSES = list(SCREWS.classes)
BLOCKS = {b.names[0]: b for b in (WHOLE_SPACE, *find_group(lambda _: True, [SCREWS]).blocks())}


def abc_point(A, B, C, Rm, N):
    return point_with((("A", float(A)), ("B", float(B)), ("C", float(C))), float(Rm), N)


def rough_point(N, seed=0, theta=0.3):
    return point_with((), 1 / theta, N, flow=Function(RoughFlow(seed)))


def solve(model, method="shift-invert", tuning=None, **settings):
    """On the point's own grid alone."""
    point = model if isinstance(model, Point) else abc_point(*model)
    solver = Solver(**settings)
    with context_of(point, solver, tuning) as context:
        plan = Plan(method, "", 0, 0, 0, 0)
        with GridSolver(Problem(point, solver, plan, context)) as grid:
            grid.solve(lambda _: None)
            return grid.record()


@contextmanager
def context_of(point, solver, tuning=None):
    with ExitStack() as stack:
        stack.callback((history := History(WORLD)).destroy)
        study, resources = Study(point, solver), resources_of(WORLD)
        yield Context(study, resources, history, Heartbeat(WORLD), tuning=tuning or Tuning())


def search_of(seo, method, tuning=None):
    options = {"tolerance": 1e-10, "heartbeat": Heartbeat(WORLD), "tuning": tuning or Tuning()}
    return Search(SteadyEigenproblem(seo), method=method, **options)


def values(record, degree, sector=None):
    rows = [row for row in record.spectra[degree] if sector in (None, row.sector)]
    return np.array([complex(row.re, row.im) for row in rows])


@contextmanager
def supercharges(point, block="all"):
    lattice = LatticeForms(WORLD, point.domain, point.resolution.size, BLOCKS[block])
    charges = Supercharges(lattice, point)
    yield charges
    charges.destroy()
    lattice.destroy()


def gathered(matrix):
    starts, columns, entries = matrix.getValuesCSR()
    shape = len(starts) - 1, matrix.getSize()[1]
    return sp.vstack(WORLD.allgather(sp.csr_matrix((entries.real, columns, starts), shape))).tocsr()


class RoughFlow:
    """Periodic and compressible, with no symmetry, and varying along every axis."""

    def __init__(self, seed):
        generator = np.random.default_rng(seed)
        self._waves = generator.integers(-3, 4, (3, 4, 3))
        self._phases = generator.uniform(0, 6, (3, 4))

    def component(self, axis, x, y, z):
        terms = zip(self._waves[axis], self._phases[axis], strict=True)
        return sum(np.sin(k[0] * x + k[1] * y + k[2] * z + phase) for k, phase in terms)

    def __call__(self, x, y, z):
        return [self.component(axis, x, y, z) for axis in range(3)]
