"""Transport on one grid, averaged over a period. docs/inside/periodic.md derives the formulas.

As in `cell_problems`, everything is collective, and lengths are in units of `Domain.length`.
"""

from collections.abc import Collection, Sequence
from functools import cache
from itertools import compress, pairwise

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.exponential_steps import ExponentialSteps, one_product
from stsabc_mpi.forms.exterior import chi
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.periodic_seo import PeriodicSeo
from stsabc_mpi.forms.pulses import between_pulses, calm_mask
from stsabc_mpi.forms.seo import Supercharges
from stsabc_mpi.forms.symmetry.tensors import Index
from stsabc_mpi.forms.time_matrix.system import Link, system_in_time
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.floquet.eigenproblem import indicator_stops
from stsabc_mpi.solve.linear import PeriodicSolver
from stsabc_mpi.solve.subspace import rounding_floor
from stsabc_mpi.tasks.transport.blocks import CellBlocks, Measures, axes_across
from stsabc_mpi.tasks.transport.systems import Solved


def _is_mean(forms: BlockForms, degree: int) -> Array:
    """Return 1 for each local unknown that adds to a component's mean, and 0 for the others."""
    return np.asarray(1.0 * forms.representatives(degree).any(axis=1))


class _Expansion:
    """A closed form and its derivatives by ik along the axes `alongs`, which evolve together.

    The form drives its derivatives. In the state, each of them is followed by the time integral of
    minus its mean flux. `axes` are the differentials of the form's mean. The derivatives of a test
    field keep a mean of zero.
    """

    def __init__(
        self, blocks: CellBlocks, axes: Sequence[int], alongs: Sequence[int], *, is_test_field: bool
    ) -> None:
        self._blocks, self._axes, self._alongs = blocks, axes, alongs
        self._is_test_field, self.degree = is_test_field, len(axes)
        self.forms = [blocks.forms(axes), *(blocks.forms([*axes, along]) for along in alongs)]
        degrees = self.degree, self.degree - 1
        self._sizes = [forms.sizes(k)[0] for forms in self.forms for k in degrees]
        links = [self._links(frozen) for frozen in blocks.point.sde.frozen]
        comm, unknowns = blocks.comm, self.forms[0].sizes(self.degree)[1]
        is_calm = comm.bcast(calm_mask(blocks.point, unknowns))
        with_calm = with_all = system_in_time(comm, self._sizes, links).apply_in_time
        if is_calm.any():
            calm = list(compress(links, is_calm))
            with_calm = system_in_time(comm, self._sizes, calm).apply_in_time
        self._advance = between_pulses(is_calm, with_calm, with_all)
        stiff = [forms.stiff_diagonal(blocks.point.sde, self.degree) for forms in self.forms]
        if stiff[0] is not None:
            pairs = zip(stiff, map(np.zeros, self._sizes[1::2]), strict=True)
            diagonal = np.concatenate([part for pair in pairs for part in pair])
            self._advance = ExponentialSteps(one_product(with_all), diagonal)

    def evolve(
        self, seo: PeriodicSeo, starts: Sequence[Columns], heartbeat: Heartbeat
    ) -> tuple[list[list[Columns]], list[Array]]:
        """Evolve through one period, and return each form's history and each form's flux integral.

        `starts` are the first few forms at t = 0, and the others start from zero. A history has the
        form at several times, of which the last is the period's end.
        """
        parts, history = [np.zeros((size, 1)) for size in self._sizes], []
        parts[: 2 * len(starts) : 2] = starts
        state = np.vstack(parts)
        for ends in pairwise(indicator_stops(seo, 1)):
            heartbeat.raise_if_stopped("averaging over the period")
            steps, coefficients = seo.steps.between(*ends)
            log.count_products(len(steps) * len(self.forms))
            state = self._advance(state, steps, coefficients)
            history.append(np.split(state, np.cumsum(self._sizes)[:-1]))
        integrals = zip(self.forms, history[-1][1::2], strict=True)
        histories = [list(part) for part in zip(*history, strict=True)][::2]
        return histories, [self._blocks.means(forms, self.degree - 1, x) for forms, x in integrals]

    def _links(self, frozen: Sde) -> list[Link]:
        """Return the blocks of the coupled system's matrix, for one frozen SDE."""
        blocks, k, links = self._blocks, self.degree, []
        for n, forms in enumerate(self.forms):
            dbar = blocks.charges(forms, Point(frozen, blocks.point.resolution)).dbar(k)
            links.append(Link(2 * n, 2 * n, forms.d(k - 1), dbar))
            links.append(Link(2 * n + 1, 2 * n, None, dbar, _is_mean(forms, k - 1)))
        for n, (forms, along) in enumerate(zip(self.forms[1:], self._alongs, strict=True), start=1):
            d_k, dbar_k = blocks.slopes(self._axes, frozen, along)
            kept = 1 - _is_mean(forms, k) if self._is_test_field else None
            links.append(Link(2 * n, 0, d_k, links[0].right, kept))
            links.append(Link(2 * n, 0, forms.d(k - 1), dbar_k))
            links.append(Link(2 * n + 1, 0, None, dbar_k, _is_mean(forms, k - 1)))
        return links


class PeriodicCellProblems:
    """The cell problems of an SDE with a period, with `finer` times the usual number of time steps.

    Each solve may leave an error of about `slack` in the coefficients.
    """

    def __init__(
        self, blocks: CellBlocks, point: Point, finer: float, heartbeat: Heartbeat, slack: float
    ) -> None:
        self._blocks, self._point, self._finer = blocks, point, finer
        self._heartbeat, self._slack, self._period = heartbeat, slack, point.sde.drive.period
        self._solver = cache(self._new_solver)
        # This is the residual that rounding leaves. It is known once a period has been stepped.
        self._floor = 0.0

    def solve(self, names: Collection[str], indices: Sequence[Index]) -> Solved:
        """Solve for these indices of α, or else of β, or else of the diffusivity. Collective.

        The drift comes with the diffusivity, also where there is no index.
        """
        found = Solved()
        if "alpha" in names:
            for index in indices:
                found.add("alpha", index, *self._periodic_field(*index)[1:])
        elif "beta" in names:
            self._add_beta(found, indices)
        else:
            self._add_of_density(found, indices)
        found.floor = self._floor
        return found

    def _new_solver(self, forms: BlockForms, degree: int) -> tuple[PeriodicSeo, PeriodicSolver]:
        exact = forms.exact_forms(degree)
        seo = PeriodicSeo(Supercharges(exact, self._point), degree).stepped(self._finer)
        solver = PeriodicSolver(seo, exact.representatives(degree), self._heartbeat, self._slack)
        return seo, self._blocks.enter_context(solver)

    def _periodic(self, forms: BlockForms, degree: int, gain: Columns) -> Columns:
        """Return the exact form x with x - Ux = `gain`, where U is the map over one period."""
        solver = self._solver(forms, degree)[1]
        return forms.from_exact(degree, solver.solve(forms.to_exact(degree, gain) / self._period))

    def _evolve(
        self, expansion: _Expansion, *starts: Columns
    ) -> tuple[list[list[Columns]], list[Array]]:
        seo = self._solver(expansion.forms[0], expansion.degree)[0]
        self._floor = rounding_floor(seo) / 20
        return expansion.evolve(seo, starts, self._heartbeat)

    def _zero_mode(self, axes: Sequence[int], mean: Columns) -> tuple[Columns, Array, Measures]:
        """Return the time-periodic closed form that has this mean, at t = 0.

        Also return minus its mean flux, and its squared error indicator and norm.
        """
        alone = _Expansion(self._blocks, axes, (), is_test_field=False)
        (forms,), ((history,), _) = alone.forms, self._evolve(alone, mean)
        mode = mean + self._periodic(forms, len(axes), history[-1] - mean)
        (history,), (integral,) = self._evolve(alone, mode)
        return mode, integral / self._period, self._blocks.measures(forms, len(axes), history)

    def _add_of_density(self, found: Solved, indices: Sequence[Index]) -> None:
        """Add the drift, and these columns of the diffusivity."""
        blocks, domain, T = self._blocks, self._point.domain, self._period
        D, axes = domain.dimension, domain.indices
        top, to_vector = blocks.forms(axes), chi(D, D - 1)[:, 0]
        density, flux, base = self._zero_mode(axes, top.representatives(D))
        found.add("drift", (), drift := -to_vector @ flux, base)
        if not (alongs := [along for (along,) in indices]):
            return
        expansion = _Expansion(blocks, axes, alongs, is_test_field=False)
        (_, *forced), _ = self._evolve(expansion, density)
        correctors = []
        for forms, along, history in zip(expansion.forms[1:], alongs, forced, strict=True):
            # In any other block, the symmetry forbids a drift.
            gain = history[-1] + T * drift[along] * density if forms is top else history[-1]
            correctors.append(self._periodic(forms, D, gain))
        (densities, *slopes), (_, *integrals) = self._evolve(expansion, density, *correctors)
        for n, (forms, history) in enumerate(zip(expansion.forms[1:], slopes, strict=True)):
            column = to_vector @ integrals[n] / T - T / 2 * drift[alongs[n]] * drift
            if forms is top:  # without the part that grows with the distance travelled
                pairs = zip(history, densities, strict=True)
                history = [x - rho * blocks.means(top, D, x) for x, rho in pairs]
            measures = Measures(*blocks.measures(forms, D, history) + np.divide(base, D))
            found.add("diffusivity", indices[n], column, measures)

    def _periodic_field(self, field: int) -> tuple[Columns, Array, Measures]:
        return self._zero_mode(axes_across(field), self._blocks.uniform_field(field))

    def _add_beta(self, found: Solved, indices: Sequence[Index]) -> None:
        """Add the flow's part of β as "beta", and β with its molecular part as "total"."""
        blocks = self._blocks
        for field in dict.fromkeys(field for field, _ in indices):
            axes, (B, _, base) = axes_across(field), self._periodic_field(field)
            alongs = [along for first, along in indices if first == field]
            expansion = _Expansion(blocks, axes, alongs, is_test_field=True)
            potential = blocks.potential(field, B - blocks.uniform_field(field))
            frozen, turned = self._point.sde.frozen[0], expansion.forms[1:]
            given = [multiply(blocks.slopes(axes, frozen, m)[0], potential) for m in alongs]
            (_, *forced), _ = self._evolve(expansion, B, *given)
            starts = (
                start + self._periodic(forms, 2, history[-1] - start)
                for forms, start, history in zip(turned, given, forced, strict=True)
            )
            (_, *slopes), (_, *integrals) = self._evolve(expansion, B, *starts)
            for n, along in enumerate(alongs):
                total, index = integrals[n] / self._period, (field, along)
                measures = Measures(*np.add(base, blocks.measures(turned[n], 2, slopes[n])))
                found.add("total", index, total, measures)
                found.add("beta", index, total - blocks.molecular_part(field, along), measures)
