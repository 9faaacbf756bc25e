"""Eigenvalues, and what they say about the phase and the dynamo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Domain

# This is the name of the zero modes' sector.
SUSY = "susy"
# Real parts that differ by less than this many solver tolerances count as tied.
RESOLUTION = 100


@dataclass(frozen=True)
class Eigenvalue:
    """One row of a spectrum. `symmetry` names its symmetry class. A field is None if unknown."""

    re: float
    im: float
    residual: float
    sector: str
    symmetry: str
    truncation_error: float | None = None
    harmonic: str | None = None
    condition: float | None = None  # None without bras, and if it is defective
    is_defective: bool | None = None
    derivatives: dict[str, list[float]] | None = None  # those of re and im, by parameter

    @property
    def value(self) -> complex:
        return complex(self.re, self.im)

    @property
    def is_sharp(self) -> bool:
        """True if the error is known, and leaves five significant digits or this is a zero mode."""
        error = self.truncation_error
        return error is not None and (self.sector == SUSY or error < 1e-5 * abs(self.value))

    @property
    def condition_number(self) -> float | None:
        """The `condition`, or infinity if the eigenvalue is defective."""
        return np.inf if self.is_defective else self.condition

    def derivative(self, name: str) -> complex | None:
        """Return dE/d`name`, or None if that is unknown or undefined."""
        return complex(*parts) if (parts := (self.derivatives or {}).get(name)) else None


@dataclass(frozen=True)
class Summary:
    """The phase, the ground state and the leading dynamo state.

    A field is None if the degrees that were asked for cannot determine it.
    """

    phase: str | None = None
    ground_re: float | None = None
    ground_im: float | None = None
    growth_rate: float | None = None
    frequency: float | None = None
    dynamo_class: str | None = None
    growth_rate_error: float | None = None
    phase_established: bool | None = None
    dynamo_harmonic: str | None = None


@dataclass(frozen=True)
class Branch:
    """One of the lowest dynamo states.

    If `symmetry` is None it is no state, but marks the real part beyond which none was sought.
    """

    re: float
    im: float
    symmetry: str | None
    truncation_error: float | None = None
    harmonic: str | None = None

    @property
    def value(self) -> complex:
        return complex(self.re, self.im)


@dataclass(frozen=True)
class SectorBranch(Branch):
    """A leading state with its sector, where there are several that may grow."""

    sector: str = ""


def as_array(spectrum: Sequence[Eigenvalue | Branch]) -> Array:
    """Return the complex eigenvalues, of shape (rows,)."""
    return np.array([row.value for row in spectrum], dtype=complex)


def multiplicities(spectrum: Sequence[Eigenvalue], rate: float) -> list[int]:
    """Return for each row the number of rows that have its eigenvalue.

    Two eigenvalues are equal if they agree to 1e-9 of the rate. A tiny one that is known to five
    digits, such as a hopping rate, must also agree to four digits.
    """
    values = as_array(spectrum)
    radii = np.array([1e-4 * abs(r.value) if r.is_sharp else np.inf for r in spectrum])
    radii = np.minimum(np.maximum(radii[:, None], radii), 1e-9 * rate)
    return [int(count) for count in (np.abs(values[:, None] - values) <= radii).sum(axis=1)]


def summarise(
    spectra: Mapping[int, Sequence[Eigenvalue]],
    dynamo: Branch | None,
    domain: Domain,
    *,
    zero: float,
) -> Summary:
    """Return the summary of one grid's spectra, without regard to their errors.

    `dynamo` is the leading dynamo state. A real or imaginary part below `zero` counts as zero.
    """
    if dynamo is None and domain.growing_sectors:
        return Summary()
    values = [e.value for row in spectra.values() for e in row if e.sector != SUSY]
    values += [dynamo.value] if dynamo else []
    ground = min(values, key=lambda value: value.real, default=0j)
    # Below three axes nothing can grow, by the maximum principle.
    if ground.real >= -zero or dynamo is None:
        phase = "unbroken"
    else:
        phase = "broken-complex" if abs(ground.imag) > zero else "broken-real"
    if domain.has_zero_bloch_vector:
        is_zero = phase == "unbroken" and domain.has_zero_modes
        ground = 0j if is_zero else complex(ground.real, abs(ground.imag))
    summary = Summary(phase, ground.real, ground.imag)
    if dynamo is None:
        return summary
    return replace(
        summary,
        growth_rate=-dynamo.re,
        frequency=abs(dynamo.im),
        dynamo_class=dynamo.symmetry,
        dynamo_harmonic=dynamo.harmonic,
    )
