"""The search of one degree in one symmetry block, with its states sorted into sectors."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.periodic_seo import PeriodicSeo
from stsabc_mpi.forms.seo import Seo, WeightedSeo
from stsabc_mpi.grid.history import Findings
from stsabc_mpi.grid.operators import search_name
from stsabc_mpi.grid.problem import Problem
from stsabc_mpi.grid.sectors import BySector, Sectors
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.parallel.libraries import lu_packages
from stsabc_mpi.parallel.teams import resplit
from stsabc_mpi.results.spectrum import SUSY
from stsabc_mpi.solve.filter.exponential import Exponential
from stsabc_mpi.solve.filter.resolvent import ResolventEigenproblem
from stsabc_mpi.solve.filter.steady import SteadyEigenproblem
from stsabc_mpi.solve.floquet import measures
from stsabc_mpi.solve.floquet.eigenproblem import FloquetEigenproblem
from stsabc_mpi.solve.linalg.columns import squared_norm
from stsabc_mpi.solve.operator import has_cheap_lu
from stsabc_mpi.solve.rounding import by_inverse_iteration, from_projection
from stsabc_mpi.solve.saved_state import SavedState
from stsabc_mpi.solve.search import PAST_KNOWN, Search
from stsabc_mpi.solve.state import METHOD_NAMES

# A random form evolves for this time, in units of 1/spread or of 1/|level| if that is shorter.
_EVOLUTION = 1.5
_SEED = 1604
# A block with this many unknowns on each rank frees its tables as soon as it can.
_LARGE = 300_000
# Rounding is measured with LU factors up to the first number of unknowns. If the states found are
# themselves far from orthogonal, it is measured so up to the second.
_CHEAP_FACTORS, _FACTORS_IF_SUSPECT = 4000, 200_000
# These two take their place if the factors are dense.
_FULL_FACTORS = 300, 1500


def search_key(forms: BlockForms, degree: int, *, transposed: bool) -> tuple[Hashable, ...]:
    """Return the key under which the history keeps the findings of a search for the spectrum."""
    return forms.block, degree, transposed, forms.is_exact


class BlockSearch(Search):
    """The search of one SEO. It starts from what a coarser grid or the last point has found."""

    # Searches for another purpose keep their vectors and checkpoints apart.
    purpose: tuple[str, ...] = ()
    _sorting = Sectors

    def __init__(self, seo: Seo, problem: Problem, tolerance: float) -> None:
        context, point = problem.context, problem.point
        self.key = *search_key(seo.forms, seo.degree, transposed=seo.transposed), *self.purpose
        self.floquet, tuning = None, context.tuning
        if isinstance(seo, PeriodicSeo):
            count = problem.solver.count or seo.sizes[1]
            self.floquet = FloquetEigenproblem(seo, count, context.heartbeat)
            tuning = replace(tuning, krylov=tuning.krylov_for_periods)
        self._resolvent = None
        is_factorised = problem.plan.method == "shift-invert" and has_cheap_lu(seo)
        if seo.bounds.graded and is_factorised and not self.floquet and lu_packages():
            seo.bounds = seo.bounds.after_solves()
            self._resolvent = ResolventEigenproblem(seo, tuning)
        super().__init__(
            self.floquet or self._resolvent or SteadyEigenproblem(seo),
            method=problem.plan.method,
            tolerance=tolerance,
            heartbeat=context.heartbeat,
            tuning=tuning,
            expected_lowest=context.history.lowest.get(self.key, np.inf),
            wasted_before=context.history.wasted_effort(self.key, point),
        )
        self.seo, self.block, self.problem = seo, seo.forms.block, problem
        self.is_large = seo.sizes[1] >= _LARGE * seo.comm.size
        self.has_dynamo_states = self.may_grow(point.domain, seo.degree)
        self._history, self._checkpoint = context.history, context.checkpoint
        size, block = point.size, self.block
        what: tuple[Hashable, ...] = (size, block.names, block.harmonic, *self.key[1:])
        what += (block.part_label,) * bool(block.part_label)
        what += (point.resolution.steps,) * bool(self.floquet)
        self._name = f"{what}, " + ("coarse" if problem.is_coarse else f"{tolerance:.1e}")
        self._random_form = [np.inf, 0.0]  # This holds its time of evolution and its indicator.
        self._sectors: tuple[tuple[int, float], Sectors] | None = None

    def __str__(self) -> str:
        return search_name(self.seo.charges.point.size_label, self.seo.degree, self.block)

    def resume(self) -> None:
        """Take up what the checkpoint or an earlier search has of this very problem. Collective."""
        point, self.heartbeat.subject = self.seo.charges.point, str(self)
        if self._checkpoint and (saved := self._checkpoint.load(self._name, self.seo.sizes)):
            self.restore(saved)
        elif (left := self._history.on_grid(self.key, point)) and left.point == point:
            self.subspace.extend(left.shared_as(self.seo.forms, self.seo.degree))

    @property
    def can_move(self) -> bool:
        """True if `leave` would lose nothing, such as LU factors or what failures have taught."""
        has_factors = self.shift is not None and not self.block.harmonic
        has_failed = self.chooser.has_changed or self.filter.failed_runs
        return not (has_factors or has_failed or self.is_solved_densely)

    def leave(self) -> SavedState:
        """Destroy the search, and return the state that another team can take over. Collective."""
        state = self.saved_state()
        state.numbers["methods"] = [name in self.methods_used for name in METHOD_NAMES]
        if self._checkpoint:
            self._checkpoint.forget(self._name)
        self.destroy()
        if self.is_large:
            self.seo.forms.free_tables()
        return state

    def take_over(self, state: SavedState) -> None:
        """Go on from the state that another team has left. Collective."""
        comm, rows = self.seo.comm, self.seo.sizes[0]
        for name, columns in state.columns.items():
            state.columns[name] = resplit(comm, columns, rows)
        self.restore(state, is_moved=True)
        self.methods_used.update(compress(METHOD_NAMES, state.numbers["methods"]))
        self.note_change()

    def saved_state(self) -> SavedState:
        saved = super().saved_state()
        saved.numbers["random form"] = self._random_form
        return saved

    def restore(self, saved: SavedState, *, is_moved: bool = False) -> None:
        super().restore(saved, is_moved=is_moved)
        self._random_form = saved.numbers["random form"]

    def sectors(self) -> Sectors:
        """Return the subspace found so far, sorted into sectors. Collective."""
        state = self.subspace.dimension, self.complete_to
        if self._sectors is None or self._sectors[0] != state:
            basis, problem = self.subspace.basis, self.eigenproblem
            self._sectors = state, self._sorting(self.seo, problem, basis, self.complete_to)
        return self._sectors[1]

    def values_by_sector(self) -> dict[str, Array]:
        """Return the eigenvalues found so far, by the name of their sector. Collective."""
        return self.sectors().values if self.subspace.dimension else {}

    @property
    def is_scalar(self) -> bool:
        """True if the searched forms are functions or densities, or stand for those."""
        return self.has_scalars(self.seo.charges.point.domain, self.seo.degree)

    @staticmethod
    def has_scalars(domain: Domain, degree: int) -> bool:
        """Return `is_scalar` for such a search of this degree."""
        return domain.is_scalar(degree)

    def zero_modes(self) -> int:
        """Return how many zero modes the search has found. Collective."""
        return len(self.values_by_sector().get(SUSY, ()))

    def rounding(self, values: Array, *, thoroughly: bool) -> Array:
        """Return how far rounding has moved each of `values`, which the search has found.

        With `thoroughly`, the left eigenvectors of H are computed where LU is cheap. Collective.
        """
        seo, sectors = self.seo, self.sectors()
        found = np.concatenate(list(sectors.values.values()))
        is_scalar, size = self.is_scalar, seo.sizes[1]
        low = found.real <= values.real.max() + PAST_KNOWN * seo.bounds.spread
        errors = from_projection(sectors, found, low, is_scalar=is_scalar)
        has_matrix = seo.can_factorise and not self.floquet and not self.is_solved_densely
        can_factorise = has_matrix and has_cheap_lu(seo) and lu_packages()
        is_suspect = bool(errors[low].max() > self.subspace.limit)
        pays = size <= (_FACTORS_IF_SUSPECT if is_suspect else _CHEAP_FACTORS)
        if can_factorise and seo.bounds.graded:
            # Without an opening H is symmetric, and the projection has told all.
            most = _FULL_FACTORS[is_suspect] * (1 if seo.bounds.is_full else 2)
            pays = size <= most and bool(seo.bounds.opening)
        if thoroughly and can_factorise and pays:
            with log.step("estimate", f"{self}, rounding by inverse iteration"):
                errors[low] = by_inverse_iteration(sectors, found[low], is_scalar, self.heartbeat)
        return np.array([errors[np.abs(found - E).argmin()] for E in values])

    def indicators(self, chosen: BySector) -> Array:
        """Return the chosen eigenvalues' error indicators, sector after sector. Collective."""
        basis, sectors, indicator = self.subspace.basis, self.sectors(), self.seo.error_indicator
        if not self.floquet:
            return self.seo.error_of(sectors.indicators(chosen))
        vectors, values = sectors.eigenvectors(chosen), np.concatenate(list(chosen.values()))
        squares = measures.mean_indicators(self.floquet.orbit(basis), indicator, vectors, values)
        return self.seo.error_of(squares)

    def step_errors(self, chosen: BySector, enough: float) -> Array:
        """Return how far the time step has moved each chosen eigenvalue, or zeros for a steady H.

        Errors within `enough` may be overstated. Collective.
        """
        values = np.concatenate(list(chosen.values()))
        if not self.floquet:
            return np.zeros(len(values))
        self.report("estimating the error of the time step")
        with log.step("estimate", f"{self}, finer time steps") as step:
            basis, vectors = self.subspace.basis, self.sectors().eigenvectors(chosen)
            errors = measures.step_errors(self.floquet, basis, vectors, values, enough)
            step.outcome = f"{errors.max():.1e} with {len(self.floquet.operator.steps)} steps"
        return errors

    def estimate_lowest(self) -> tuple[float, float]:
        """Return a rough Ritz estimate of the lowest Re E, and its state's error indicator.

        The history keeps the state. Collective.
        """
        self.report("estimating the lowest state")
        name, checkpoint, seo = f"{self._name}, estimate", self._checkpoint, self.seo
        if not (stored := checkpoint and checkpoint.load(name, seo.sizes)):
            with log.step("search", f"{self}, for a Ritz estimate") as step:
                lowest, columns = self.filter.estimate_lowest(self.subspace)
                step.outcome = f"{lowest:.4g}"
            stored = SavedState({"lowest": [lowest]}, {"vectors": columns})
            if checkpoint:
                checkpoint.note(name, stored)
        (lowest,), columns = stored.numbers["lowest"], stored.columns["vectors"]
        self._history.remember(Findings(self.key, seo.charges.point, columns, lowest))
        return lowest, self._indicator(columns) if columns.shape[1] else np.inf

    @property
    def has_evolved(self) -> bool:
        """True if `random_form_indicator` has been measured."""
        return self._random_form[0] < np.inf

    def random_form_indicator(self, level: float) -> float:
        """Evolve a random form, and return its error indicator. Collective.

        The form takes on the fine structure of all the slow states, up to about Re E = `level`. So
        it shows a grid's failure to hold a state even if that has pushed the state far up.
        """
        comm, bounds = self.seo.comm, self.seo.bounds
        time = _EVOLUTION / max(bounds.spread / bounds.settling, abs(level))
        if abs(self._random_form[0] / time - 1) < 0.1:
            return self._random_form[1]

        def draw(count: int) -> Array:
            # The same numbers on any number of ranks.
            stream = np.random.PCG64(_SEED)
            stream.advance(comm.exscan(count) or 0)
            return np.random.Generator(stream).uniform(-1, 1, count)

        self.report("estimating the error")
        with log.step("estimate", f"{self}, a random form evolves for t = {time:.3g}"):
            indicator = self._evolved_indicator(self.random_form(draw), time, level)
        self._random_form = [time, indicator if np.isfinite(indicator) else bounds.norm]
        self.note_change()
        return self._random_form[1]

    @staticmethod
    def may_grow(domain: Domain, degree: int) -> bool:
        """Return True if such a search of this degree contains one of the growing sectors."""
        return domain.may_grow(degree)

    def _evolved_indicator(self, form: Array, time: float, level: float) -> float:
        seo, leapfrog = self.seo, self.filter.may_use_leapfrog
        with np.errstate(all="ignore"):
            if self.floquet:
                problem, indicator = self.floquet, seo.error_indicator
                single = self.products.has_single
                return measures.evolved_indicator(problem, indicator, form, time, single=single)
            if self._resolvent:
                # A high harmonic would decay into the error of the rational function.
                point, harmonic = seo.charges.point, self.block.harmonic
                level = max(level, basis_of(point).floor(point, harmonic, dynamo=False).proven)
                return self._indicator(self._resolvent.evolved(form, time, level)[:, None])
            exponential = Exponential.of(seo.bounds, time, level, leapfrog=leapfrog)
            evolved = self.products.apply(exponential, form, single=True)
            return self._indicator(evolved.real[:, None])

    def _indicator(self, columns: Columns) -> float:
        comm, images = self.seo.comm, self.seo.error_indicator(columns)
        squares = np.array(squared_norm(comm, images) / squared_norm(comm, columns))
        return float(self.seo.error_of(squares))

    def _guesses(self) -> Columns | None:
        forms, degree, point = self.seo.forms, self.seo.degree, self.seo.charges.point
        coarse = self._history.on_coarser_grid(self.key, point)
        last = self._history.on_grid(self.key, point)
        if not ((last or coarse) and self.tuning.grids.guesses):
            return None
        # The last point of a scan may have had more copies of a multiplet than a coarse grid.
        if last and (not coarse or last.point == point or last.count > coarse.count):
            return last.shared_as(forms, degree)
        assert coarse
        coarse_forms = self._history.forms(coarse.point, self.block)
        if forms.is_exact:
            coarse_forms = coarse_forms.exact_forms(degree)
        elif isinstance(self.seo, WeightedSeo):
            coarse_forms = coarse_forms.weighted_forms(degree)
        refined = forms.refined(degree, coarse_forms, coarse.shared_as(coarse_forms, degree))
        if self.is_large:
            coarse_forms.free_tables()
        return np.column_stack([self.confined(column) for column in refined.T])

    def note_change(self) -> None:
        if self._checkpoint and not self.is_solved_densely:
            self._checkpoint.note(self._name, self.saved_state())

    def restart_at_full_precision(self, reason: str) -> bool:
        self._sectors = None
        return super().restart_at_full_precision(reason)

    def report(self, activity: str) -> None:
        """Report the activity as progress, or raise StopRequested if a rank asks to. Collective."""
        self.heartbeat.subject = str(self)
        self.heartbeat.raise_if_stopped(activity)

    def describe(self) -> dict[str, object]:
        """Return this search's entry in the record's provenance."""
        return {
            "degree": self.seo.degree,
            "blocks": list(self.block.names),
            "harmonic": self.block.harmonic_label,
            "methods": sorted(self.methods_used),
            "shift": self.shift,
            "found": self.subspace.dimension,
            "complete_to": None if self.complete_to == np.inf else float(self.complete_to),
        }

    def remember(self) -> None:
        """Leave to the history what later searches can start from. Collective."""
        values, columns = np.zeros(0), self.subspace.basis[:, :0].copy()
        if self.subspace.dimension and not self.is_solved_densely:
            values, columns = self._for_later_searches()
        if columns.shape[1] > (most := self.tuning.grids.guesses):
            columns = np.column_stack([columns[:, :most], columns[:, most:].sum(axis=1)])
        point, lowest = self.seo.charges.point, float(values.real.min(initial=np.inf))
        wasted = self.chooser.wasted_effort
        self._history.remember(Findings(self.key, point, columns, lowest, self.complete_to, wasted))

    def destroy(self) -> None:
        self._sectors = None
        self.starts.forget_guesses()
        super().destroy()
        self.seo.destroy()

    def _for_later_searches(self) -> tuple[Array, Columns]:
        """Return the eigenvalues that later searches want, and columns spanning their states."""
        return self.subspace.values, self.sectors().ordered_span()
