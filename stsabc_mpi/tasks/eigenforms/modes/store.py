"""Samples the eigenforms of a block as modes. Rank 0 takes the samples one plane at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.basis import basis_of
from stsabc_mpi.forms.block_forms import OUTER_SHELL, BlockForms
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.records import Record
from stsabc_mpi.results.spectrum import Branch, Eigenvalue
from stsabc_mpi.solve.linalg.columns import inner, squared_norm
from stsabc_mpi.tasks.eigenforms.blocks import BlockEigenforms, is_in
from stsabc_mpi.tasks.eigenforms.modes.density import DensityStore, Put
from stsabc_mpi.tasks.eigenforms.request import EigenformRequest
from stsabc_mpi.tasks.eigenforms.result import Mode, leaders_degree


def _in_words(mode: Mode) -> str:
    if mode.index is None:
        return "the leading dynamo mode"
    return f"mode {mode.index} of degree {mode.degree}"


def standard_factor(square: complex, mean: complex) -> complex:
    """Return the factor of modulus 1 that gives ψ the largest real part, with a positive mean.

    `square` is ∫ψ², and `mean` is ∫ψ.
    """
    factor = complex(np.exp(-0.5j * np.angle(square)))
    return -factor if (factor * mean).real < 0 else factor


def _outer_weight(samples: Array, shift: Array) -> float:
    """Return the share of the outermost waves in samples of a form with this Bloch shift."""
    shape = samples.shape[1:]
    turns = (k * np.arange(n) / n for k, n in zip(shift, shape, strict=True))
    periodic = samples * np.exp(-2j * np.pi * sum(np.ix_(*turns)))
    power = (np.abs(np.fft.fftn(periodic, axes=range(1, samples.ndim))) ** 2).sum(axis=0)
    squares = sum(np.ix_(*(np.fft.fftfreq(n, 0.5) ** 2 for n in shape)))
    return float(power[squares > OUTER_SHELL**2].sum() / power.sum())


class ModeStore:
    """Stores the first `count` eigenforms of each degree, and the stationary density. Collective.

    `put` takes their planes on rank 0, as `Sink.put` does. A `leader` is the leading dynamo state,
    which is stored too although it lies past those eigenforms.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        record: Record,
        request: EigenformRequest,
        put: Put,
        leader: Branch | None,
    ) -> None:
        self._comm, self._put, self._record, self._leader = comm, put, record, leader
        self._point = record.sized_point
        self._spectra = record.spectra
        self.count, self.has_bras = request.modes, request.bras
        self._fractions = request.phases
        self._weights: dict[str, float] = {}  # by the mode's name in a warning
        self.density = DensityStore(comm, record, put)

    def store(self, found: BlockEigenforms) -> None:
        """Store the block's wanted modes, at t = 0 and at the listed fractions of the period.

        Collective.
        """
        forms = found.charges.forms
        for degree, system in found.systems.items():
            stored: list[tuple[Mode, int, int, complex]] = []
            for mode, state, copy in self._wanted(found, degree):
                ket = system.kets([state])[:, 0]
                mean = inner(self._comm, forms.representatives(degree), ket[:, None]).sum()
                factor = standard_factor(self._comm.allreduce(ket @ ket), mean)
                self._weights[_in_words(mode)] = self._store(mode, forms, factor * ket, copy)
                self.density.store(mode, forms, ket)
                if self.has_bras:
                    bra = factor * system.bras([state])[:, 0]
                    self._store(replace(mode, is_bra=True), forms, bra, copy)
                stored.append((mode, state, copy, factor))
            for is_bra in (False, True)[: 1 + self.has_bras] if self._fractions and stored else ():
                times = [fraction * self._point.sde.drive.period for fraction in self._fractions]
                in_time = system.in_time(times, bras=is_bra)
                for fraction, columns in zip(self._fractions, in_time, strict=True):
                    for mode, state, copy, factor in stored:
                        later = replace(mode, is_bra=is_bra, fraction=fraction)
                        self._store(later, forms, factor * columns[:, state], copy)
                        self.density.store(later, forms, columns[:, state])

    def _wanted(self, found: BlockEigenforms, degree: int) -> Iterator[tuple[Mode, int, int]]:
        """Yield each mode to store of this block and degree, with the `Place`'s state and copy."""
        forms, leader = found.charges.forms, self._leader
        for index, state, copy in found.places[degree]:
            if index < self.count:
                yield Mode(degree, index, self._spectra[degree][index], 0, forms.shape), state, copy
        if not (leader and degree == leaders_degree(self._record) and is_in(forms.block, leader)):
            return
        system, growing = found.systems[degree], self._point.domain.growing_sectors
        distances = [
            abs(value - leader.value) if sector in growing else np.inf
            for value, sector in system.states
        ]
        state = int(np.argmin(distances))
        if distances[state] == np.inf:
            raise SolveError("the leading dynamo state is not among those of its block")
        assert leader.symmetry
        error, sector = self._record.growth_rate_error, system.states[state].sector
        row = Eigenvalue(leader.re, leader.im, np.nan, sector, leader.symmetry, error)
        mode = Mode(degree, None, replace(row, harmonic=leader.harmonic), 0, forms.shape)
        yield mode, state, forms.block.names.index(leader.symmetry)

    def store_samples(self, degree: int, index: int, samples: Array, *, is_bra: bool) -> None:
        """Store one form from its samples, of shape (component, x, y). Only rank 0 calls this."""
        shape, domain = samples.shape[1:], self._point.domain
        weight = _outer_weight(samples, domain.bloch_shift * (-1 if is_bra else 1))
        weight *= basis_of(self._point).oversampling == 1  # else the sites are no grid of its own
        mode = Mode(degree, index, self._spectra[degree][index], weight, shape, is_bra)
        self._put(mode, 0, samples.transpose(0, *range(len(shape), 0, -1)))
        if not is_bra:
            self._weights[_in_words(mode)] = weight

    def warnings(self) -> list[str]:
        """Return the warnings of under-resolved modes, and of the density. Collective."""
        return self.density.warnings() + [
            f"{mode} is under-resolved, with a weight of {weight:.2g} at the grid scale. "
            f"Raise {self._point.size_name}"
            for mode, weight in sorted(self._comm.bcast(self._weights).items())
            if weight > basis_of(self._point).max_grid_scale_weight
        ]

    def _store(self, mode: Mode, forms: BlockForms, form: Array, copy: int) -> float:
        """Sample and store one form, and return its `BlockForms.grid_scale_weight`."""
        form = forms.as_bra(mode.degree, form) if mode.is_bra else form
        parts = np.column_stack([form.real, form.imag])
        norm = np.sqrt(squared_norm(self._comm, parts))
        mode = replace(mode, grid_scale_weight=forms.grid_scale_weight(mode.degree, parts))
        for z, plane in forms.stored_planes(mode.degree, form / norm, copy):
            if mode.is_bra and isinstance(z, tuple):  # a bra has no marginals
                break
            # The paper pairs a bra with a ket without conjugating it.
            values = norm * (plane.conj() if mode.is_bra else plane)
            on_root(self._comm, partial(self._put, mode, z, values))
        return mode.grid_scale_weight
