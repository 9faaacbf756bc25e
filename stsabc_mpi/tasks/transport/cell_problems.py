"""Finds a steady flow's transport on one grid, from how the zero modes move with a Bloch vector.

docs/inside/transport.md derives the formulas. Everything here is collective, and lengths are
in units of `Domain.length`.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import cache, cached_property

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.forms.block_forms import BlockForms
from stsabc_mpi.forms.exterior import chi
from stsabc_mpi.forms.matrices import multiply
from stsabc_mpi.forms.seo import Seo
from stsabc_mpi.forms.symmetry.tensors import Index
from stsabc_mpi.model.wells import has_deep_wells
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.linalg.columns import inner, project_out, squared_norm
from stsabc_mpi.solve.linear import LinearSolver
from stsabc_mpi.solve.subspace import rounding_floor
from stsabc_mpi.tasks.transport.blocks import CellBlocks, Measures, axes_across
from stsabc_mpi.tasks.transport.systems import Solved


class _ClosedForms:
    """Solves with H on the exact forms of one degree and block, and finds the zero modes there."""

    def __init__(
        self, blocks: CellBlocks, forms: BlockForms, degree: int, heartbeat: Heartbeat, slack: float
    ) -> None:
        self.forms, self._degree = forms, degree
        self._charges = blocks.charges(forms, blocks.point)
        self.representatives = forms.representatives(degree)
        exact = forms.exact_forms(degree)
        seo = blocks.owning(Seo(blocks.charges(exact, blocks.point), degree))
        solver = LinearSolver(seo, exact.representatives(degree), heartbeat, slack)
        self.floor = rounding_floor(seo)
        self._solver = blocks.enter_context(solver)

    def dbar(self, columns: Columns) -> Columns:
        return multiply(self._charges.dbar(self._degree), columns)

    def d(self, columns: Columns) -> Columns:
        """Return d of forms that are one degree lower."""
        return multiply(self.forms.d(self._degree - 1), columns)

    def mean(self, columns: Columns) -> Array:
        return inner(self.forms.comm, self.representatives, columns)

    def fluctuation(self, columns: Columns) -> Columns:
        return project_out(self.forms.comm, self.representatives, columns)

    def solve(self, exact: Columns) -> Columns:
        """Return the exact forms x with H x = `exact`."""
        solved = self._any_solution(exact)
        means = self.mean(solved)
        return solved - self.zero_modes @ means if means.any() else solved

    @cached_property
    def zero_modes(self) -> Columns:
        """The zero modes as columns, whose means are the block's `representatives`."""
        modes = self.representatives - self._any_solution(self.d(self.dbar(self.representatives)))
        return np.asarray(modes @ np.linalg.inv(self.mean(modes)))

    def rounding_of(self, mode: Columns) -> Columns:
        """Return what rounding, in the worst direction, would add to a zero mode."""
        comm = self.forms.comm
        noise = np.random.default_rng(comm.rank).standard_normal(mode.shape)
        for _ in range(2):  # the first solve finds that direction
            noise = self.fluctuation(noise)
            noise = self.solve(noise / np.sqrt(squared_norm(comm, noise)))
        gain = np.sqrt(squared_norm(comm, noise))
        fraction = min(gain * self.floor / 20, 1)
        return np.asarray(noise * fraction * np.sqrt(squared_norm(comm, mode)) / gain)

    def _any_solution(self, exact: Columns) -> Columns:
        """Return an x with H x = `exact`, which may include any multiple of the zero modes."""
        forms, degree = self.forms, self._degree
        return forms.from_exact(degree, self._solver.solve(forms.to_exact(degree, exact)))


class CellProblems:
    """The cell problems of a steady flow.

    Each solve may leave an error of about `slack` in the coefficients.
    """

    def __init__(self, blocks: CellBlocks, heartbeat: Heartbeat, slack: float) -> None:
        self._blocks, self._sde = blocks, blocks.point.sde
        self._in_block = cache(lambda forms, k: _ClosedForms(blocks, forms, k, heartbeat, slack))

    def solve(self, names: Collection[str], indices: Sequence[Index]) -> Solved:
        """Solve for these indices of α, or else of β, or else of the diffusivity. Collective.

        The drift comes with the diffusivity, also where there is no index.
        """
        if "alpha" in names:
            return self._alpha(indices)
        if "beta" in names:
            return self._beta(indices)
        top = self._closed(self._sde.dimension, self._sde.domain.indices)
        found = self._of_density(top.zero_modes, indices)
        if has_deep_wells(self._sde):  # rounding may decide how much density each well holds
            disturbed = top.zero_modes + top.rounding_of(top.zero_modes)
            found.disturbed = self._of_density(disturbed, indices)
        return found

    def _closed(self, degree: int, axes: Iterable[int]) -> _ClosedForms:
        return self._in_block(self._blocks.forms(axes), degree)

    def _of_density(self, density: Columns, indices: Sequence[Index]) -> Solved:
        """Return the drift and these columns of the diffusivity, from the stationary density."""
        blocks, D, axes = self._blocks, self._sde.dimension, self._sde.domain.indices
        top, to_vector = self._closed(D, axes), chi(D, D - 1)[:, 0]
        flux, found = top.dbar(density), Solved(floor=top.floor)
        drift = to_vector @ blocks.means(top.forms, D - 1, flux)
        found.add("drift", (), drift, base := blocks.measures(top.forms, D, [density]))
        for index in indices:
            turned, (along,) = self._closed(D, [*axes, *index]), index
            d_k, dbar_k = blocks.slopes(axes, self._sde, along)
            spreading = multiply(dbar_k, density)
            source = -multiply(d_k, flux) - turned.d(spreading)
            if turned is top:  # in any other block, the symmetry forbids a drift
                source = source + drift[along] * density
            corrector = turned.solve(source)
            column = -to_vector @ blocks.means(
                turned.forms, D - 1, turned.dbar(corrector) + spreading
            )
            indicator, weight = blocks.measures(turned.forms, D, [corrector])
            measures = Measures(indicator + base.indicator / D, weight + base.weight / D)
            found.add("diffusivity", index, column, measures)
        return found

    def _steady_field(self, field: int) -> tuple[_ClosedForms, Columns]:
        """Return the block and the steady field whose mean is the unit vector along `field`."""
        fields = self._closed(2, axes_across(field))
        return fields, fields.zero_modes @ fields.mean(self._blocks.uniform_field(field))

    def _alpha(self, indices: Sequence[Index]) -> Solved:
        """Return α from the mean of the electric field dbar B, which is the mean of -F × B."""
        blocks, found = self._blocks, Solved()
        for index in indices:
            fields, B = self._steady_field(*index)
            column, found.floor = -blocks.means(fields.forms, 1, fields.dbar(B)), fields.floor
            found.add("alpha", index, column, blocks.measures(fields.forms, 2, [B]))
        return found

    def _beta(self, indices: Sequence[Index]) -> Solved:
        """Return the flow's part of β as "beta", and β with its molecular part as "total"."""
        blocks, found = self._blocks, Solved()
        for index in indices:
            (field, along), axes = index, axes_across(index[0])
            (fields, B), turned = self._steady_field(field), self._closed(2, [*axes, along])
            d_k, dbar_k = blocks.slopes(axes, self._sde, along)
            # With this part of the slope, the fluctuation stays solenoidal as k leaves zero.
            given = multiply(d_k, blocks.potential(field, fields.fluctuation(B)))
            electric = turned.dbar(given) + multiply(dbar_k, B)
            source = turned.d(electric) + turned.fluctuation(multiply(d_k, fields.dbar(B)))
            rest = turned.solve(-source)
            total = -blocks.means(turned.forms, 1, electric + turned.dbar(rest))
            base = blocks.measures(fields.forms, 2, [B])
            slope = blocks.measures(turned.forms, 2, [given + rest])
            measures, found.floor = Measures(*np.add(base, slope)), fields.floor
            found.add("total", index, total, measures)
            found.add("beta", index, total - blocks.molecular_part(field, along), measures)
        return found
