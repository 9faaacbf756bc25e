"""Measures how far given eigenvalues deviate from the paper's claims. It needs no PETSc."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.matching import distances
from stsabc_mpi.model.domain import Domain

# These are the lowest eigenvalues by degree. Each list is complete up to its last real part.
Spectra = Mapping[int, Array]


@dataclass(frozen=True)
class Finding:
    """A claim, with the deviation from it that was measured and the one that is allowed."""

    claim: str
    deviation: float
    tolerance: float
    # An observation need not hold, and so cannot fail.
    is_observation: bool = False

    @property
    def holds(self) -> bool:
        return bool(self.deviation <= self.tolerance)

    @property
    def verdict(self) -> str:
        if self.is_observation:
            return "observed" if self.holds else "not observed"
        return "pass" if self.holds else "FAIL"


def _distance(values: Array, pool: Array) -> float:
    """Return the largest distance from a value to its one-to-one match in `pool`."""
    return float(distances(values, pool).max(initial=0))


def _mismatch(left: Array, right: Array, reach: float) -> float:
    """Return how far two lists differ, with multiplicity, where Re E is below `reach`."""
    return max(
        _distance(left[left.real < reach], right), _distance(right[right.real < reach], left)
    )


def _between(one: Array, other: Array, tolerance: float) -> float:
    """Return how far two lists differ, over the real parts for which both are complete."""
    # A value within the tolerance of a list's end may have its match just past that end.
    reach = min(one.real.max(), other.real.max()) - tolerance
    # If that leaves nothing to compare, the lowest real parts must agree all the same.
    return max(_mismatch(one, other, reach), float(abs(one.real.min() - other.real.min())))


def _pairing(spectra: Spectra, tolerance: float) -> float:
    """Return how far the non-zero eigenvalues are from having partners in adjacent degrees."""
    reach = min(values.real.max() for values in spectra.values()) - tolerance
    paired = {k: values[np.abs(values) > tolerance] for k, values in spectra.items()}
    even, odd = (np.concatenate([paired[k] for k in paired if k % 2 == n]) for n in (0, 1))
    # The first and the last degree have but one neighbour, which must hold all their partners.
    top = max(spectra)
    first, last = (paired[k][paired[k].real < reach] for k in (0, top))
    ends = _distance(first, paired[1]), _distance(last, paired[top - 1])
    return max(_mismatch(even, odd, reach), *ends)


def spectral_findings(
    spectra: Spectra,
    reversed_spectra: Spectra,
    domain: Domain,
    tolerance: float,
    duality_tolerance: float,
    period: float | None = None,
) -> list[Finding]:
    """Return a finding for each claim on the eigenvalues of a flow F and of its reverse.

    Both spectra must have all degrees. `duality_tolerance` applies where degree k is compared with
    degree D - k, and `tolerance` elsewhere. Both are in the units of E.
    """

    def conjugated(values: Array) -> Array:
        """Return the conjugates, but keep Im E = π/T, whose multiplier exp(-ET) is real."""
        if period is None:
            return values.conj()
        is_negative = np.abs(values.imag - np.pi / period) <= tolerance
        return np.asarray(values.conj() + 2j * np.pi / period * is_negative)

    D, betti = domain.dimension, [domain.betti_number(k) for k in domain.degrees]
    zero_modes = [int((np.abs(spectra[k]) <= tolerance).sum()) for k in domain.degrees]
    index = sum((-1) ** k * count for k, count in enumerate(zero_modes))
    euler = sum((-1) ** k * count for k, count in enumerate(betti))
    # Time reversal is transposition, which takes the Bloch vector k to -k, as conjugation does.
    reversal = (
        _between(spectra[k], conjugated(reversed_spectra[D - k]), duality_tolerance)
        for k in domain.degrees
    )
    mirrored = (_between(spectra[k], spectra[D - k], duality_tolerance) for k in domain.degrees)
    conjugates = max(_distance(conjugated(values), values) for values in spectra.values())
    miscount = sum(abs(count - expected) for count, expected in zip(zero_modes, betti, strict=True))
    growth = float(max(0, -spectra[0].real.min(), -spectra[D].real.min()))
    is_complex = not domain.has_zero_bloch_vector
    return [
        Finding(f"zero modes number {', '.join(map(str, betti))}", miscount, 0),
        Finding(f"the Witten index is {euler}", abs(index - euler), 0),
        Finding("non-zero eigenvalues pair up under d", _pairing(spectra, tolerance), tolerance),
        Finding("conjugates come in pairs", conjugates, tolerance, is_observation=is_complex),
        Finding(f"degrees 0 and {D} do not break supersymmetry", growth, tolerance),
        Finding(f"time reversal: degree k of F is {D}-k of -F", max(reversal), duality_tolerance),
        Finding(f"degrees k and {D}-k are isospectral", max(mirrored), duality_tolerance, True),
    ]
