"""Applies a banded H in the C kernel, without its matrix. All is collective."""

from collections.abc import Sequence
from ctypes import Structure, c_int64, c_void_p

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.block_forms import Product
from stsabc_mpi.forms.kernel.alignment import aligned_zeros, real_type
from stsabc_mpi.forms.kernel.gather import Gather, Turns
from stsabc_mpi.forms.kernel.library import Kernel
from stsabc_mpi.forms.kernel.recurrence import Sweeps
from stsabc_mpi.forms.spectral.banded.tables import Factor, Section, Tables
from stsabc_mpi.forms.spectral.tensor.cut_layout import CutLayout
from stsabc_mpi.tuning import BasisTuning


class _Operator(Structure):
    """The tables of H in one precision. It mirrors `Operator` in sweep.c."""

    _fields_ = (
        *((name, c_void_p) for name in ("pencils", "entries", "pool", "factors")),
        *((name, c_void_p) for name in ("of_frozen", "coefficients")),
        *((name, c_int64) for name in ("terms", "count")),
    )


class BandedProduct(Product):
    """The `Product` and `TimeProduct` on one degree. `destroy` must be called.

    `factors` lead from that degree to its neighbours and back. `layouts` has all three degrees.
    """

    has_single_precision = True

    def __init__(
        self,
        kernel: Kernel,
        degree: int,
        layouts: dict[int, CutLayout],
        factors: Sequence[Factor],
        tuning: BasisTuning,
    ) -> None:
        tables = Tables(layouts, factors)
        of_passes = [[s for s in tables.sections if (s.degree == degree) == n] for n in (0, 1)]
        halos = tuple(_halo(tables, sections) for sections in of_passes)
        order = []
        for sections, halo in zip(of_passes, halos, strict=True):
            own = np.concatenate([section.first + section.pencils.own for section in sections])
            wanted = _own_places(tables, sections, halo.wanted)
            is_early = np.isin(own, np.searchsorted(tables.starts, wanted, side="right") - 1)
            order += [own[is_early], own[~is_early]]
        ends = np.cumsum([0, *map(len, order)])
        tiles = np.array([[ends[n + 2 * i : n + 2 * i + 2] for i in (0, 1)] for n in (0, 1)])
        self._sweeps = Sweeps(kernel, "spectral", halos, tiles.astype(np.int64), 1, tuning)
        firsts = np.append(0, tables.ends)[:-1]
        pencils = np.column_stack([tables.starts, tables.lengths, firsts, tables.ends])
        self._pencils = np.ascontiguousarray(pencils[np.concatenate(order)], np.int32)
        self._entries = np.column_stack([tables.sources, tables.weights]).astype(np.int32)
        self._places = np.column_stack(
            [tables.places(s)[s.pencils.own_unknowns] for s in of_passes[1]]
        ).ravel()
        self._size, self._pool, self._factors = tables.size, tables.pool, tables.factors
        self._reals: dict[bool, tuple[Array, Array, Array]] = {}

    def apply_recurrence(self, start: Array, steps: Array, *, single: bool) -> Array:
        return self.apply_in_time(start, steps, np.zeros((len(steps), 0)), single=single)

    def apply_in_time(
        self, start: Array, steps: Array, coefficients: Array, *, single: bool
    ) -> Array:
        terms, count = len(self._factors) - 1, self._factors.shape[1]
        if single not in self._reals:
            pool = aligned_zeros(len(self._pool), single=single)
            pool[:], of_frozen = self._pool, self._factors.astype(real_type(single), copy=False)
            self._reals[single] = pool, of_frozen[-1].copy() if terms else of_frozen[0], of_frozen
        if not terms and coefficients.size:  # a single frozen SDE only scales H
            steps = steps * np.column_stack([coefficients, np.ones((len(steps), 2))])
        passes = np.full((2 * len(steps), 3), np.nan)
        passes[::2, 1], passes[1::2] = range(len(steps)), steps
        weights = np.ascontiguousarray(coefficients, float)
        arrays = self._pencils, self._entries, *self._reals[single], weights
        operator = _Operator(*(array.ctypes.data for array in arrays), terms, count)
        buffer = aligned_zeros(self._size, single=single)
        buffer[self._places] = start
        return self._sweeps.run(operator, buffer, passes)[self._places].astype(float, copy=False)

    def destroy(self) -> None:
        self._sweeps.destroy()


def _own_places(tables: Tables, sections: Sequence[Section], names: Array) -> Array:
    """Return the places in a buffer of the unknowns that are named by section and global index."""
    places = np.zeros(names.shape[1], np.int64)
    for n, section in enumerate(sections):
        if (mine := names[0] == n).any():
            places[mine] = tables.places(section)[names[1, mine] - section.pencils.first_unknown]
    return places


def _halo(tables: Tables, sections: Sequence[Section]) -> Gather:
    """Return the copy that fills the ghosts of these sections from the ranks that own them."""
    targets, owners, names = [], [], []
    for n, section in enumerate(sections):
        pencils = section.pencils
        ghosts = np.delete(np.arange(len(pencils.of_unknown)), pencils.own_unknowns)
        targets.append(tables.places(section)[ghosts])
        owners.append(pencils.layout.owner_of(ghosts + pencils.first_unknown))
        names.append(np.array([np.full(len(ghosts), n), ghosts + pencils.first_unknown]))
    places = np.concatenate(targets)
    return Gather(
        sections[0].pencils.layout.comm,
        targets=places,
        owners=np.concatenate(owners),
        sources=np.hstack(names),
        offsets=lambda names: _own_places(tables, sections, names),
        codes=np.zeros(len(places), np.uint8),
        turns=Turns(np.zeros((1, 1), int), np.ones((1, 1))),
        is_halo=True,
    )
