"""The drift and the noise as an SDE's paths see them, for which its lines need not be located."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Box, Positions
from stsabc_mpi.model.terms import TIME, Formulas, names_in
from stsabc_mpi.model.vector_fields import VectorField, sample


class Unconfined(Exception):
    """The states along a line cannot be located. The message is a sentence for the user."""


@dataclass(frozen=True)
class Dynamics:
    """An SDE on a `box` in which each open end has an arbitrary position."""

    box: Box
    flows: tuple[VectorField, ...]  # one for each stage
    durations: tuple[float, ...]  # of the stages. A steady SDE has none
    noise: tuple[Formulas, ...]
    theta: float

    @property
    def lines(self) -> list[int]:
        """The indices of the unbounded axes."""
        return [i for i, axis in enumerate(self.box.axes) if not axis.is_bounded]

    @cached_property
    def noise_varies(self) -> bool:
        """True if the noise depends on the position or on the time."""
        formulas = (text for term in self.noise for text in term.formulas)
        return bool(names_in(*formulas) & {*self.box.names, TIME})

    def drift(self, x: Positions, t: float = 0) -> Array:
        """Return the flow at the time t, as [axis, position]."""
        if not self.durations:
            return sample(self.flows[0], x)
        t %= sum(self.durations)
        stage = int(np.searchsorted(np.cumsum(self.durations)[:-1], t, side="right"))
        return sample(self.flows[stage].at(t), x)

    def kick(self, field: int, x: Positions, t: float = 0) -> Array:
        """Return one noise field times √Θ, as [axis, position]."""
        t = t % sum(self.durations) if self.durations else t
        e = VectorField((self.noise[field].at(t),), self.box)
        return np.asarray(np.sqrt(self.theta) * sample(e, x))

    def kicks(self, x: Positions, t: float = 0) -> Array:
        """Return the noise fields times √Θ, as [field, axis, position]."""
        if self.noise_varies:
            return np.array([self.kick(n, x, t) for n in range(len(self.noise))])
        shape = np.broadcast(*x).shape
        kicks = self.constant_kicks[(..., *[None] * len(shape))]
        return np.broadcast_to(kicks, kicks.shape[:2] + shape)

    @cached_property
    def constant_kicks(self) -> Array:
        """The `kicks` as [field, axis], unless the noise varies."""
        x = self.box.generic_positions()[:, 0]
        return np.array([self.kick(n, x) for n in range(len(self.noise))])

    def inside(self, x: Array) -> Array:
        """Reflect the positions [axis, position] at the walls of either kind, and return them."""
        for row, axis in zip(x, self.box.axes, strict=True):
            low, high = axis.limits
            if low > -np.inf or high < np.inf:
                beyond = np.where(row > high, 2 * high - row, row)
                row[:] = np.clip(np.where(row < low, 2 * low - row, beyond), low, high)
        return x

    def jacobians(self, x: Array, steps: Array, t: float = 0) -> Array:
        """Return ∂F^i/∂x^j as [position, i, j], by central differences over `steps`.

        Both `x` and `steps` have the shape (axes, positions).
        """
        moves = np.eye(len(x))[:, :, None] * steps[:, None]
        ahead, behind = self.drift(x[:, None, None] + np.stack([moves, -moves], 1), t).swapaxes(
            0, 1
        )
        return np.asarray(np.moveaxis((ahead - behind) / (2 * steps), 2, 0))

    def along(self, axis: int, others: Array, x: Array) -> tuple[Array, Array]:
        """Return the flow and the diffusivity along one axis, each as [x, position].

        The other coordinates are those of the positions `others`, of shape (axes, positions).
        """
        places = [x[:, None] if i == axis else row[None] for i, row in enumerate(others)]
        return self.drift(places)[axis], (self.kicks(places)[:, axis] ** 2).sum(axis=0)
