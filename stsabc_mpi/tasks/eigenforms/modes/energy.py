"""The energy spectrum of a stored mode, summed over spherical shells of wave vectors."""

import math

import numpy as np
import scipy.fft

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.domain import Domain
from stsabc_mpi.storage.field_files import Component, Fields, components_of
from stsabc_mpi.tasks.eigenforms.modes.files import first_dataset

# A field is transformed in parts of about this many numbers, so that any size fits the memory.
_AT_ONCE = 2**24


def _wave_numbers(domain: Domain, shape: tuple[int, ...], harmonic: str) -> list[Array]:
    """Return the physical wave number q + k of each term of the FFT, along each axis.

    An axis on which the SDE does not depend has few samples, which may alias the mode's harmonic.
    So the label `harmonic`, such as "z=12", gives the wave number there.
    """
    fixed = dict(pair.split("=") for pair in harmonic.split())
    numbers = []
    for name, count, shift, unit in zip(
        domain.names, shape, domain.bloch_shift, domain.fundamentals, strict=True
    ):
        whole = np.fft.fftfreq(count, 1 / count)
        whole = np.full(count, float(fixed[name])) if name in fixed else whole
        numbers.append((whole + shift) * unit)
    return numbers


def _amplitudes(real: Component, imaginary: Component, domain: Domain, rows: slice) -> Array:
    """Return the Fourier amplitudes [z, y, x] of one component's periodic part, for some rows y."""
    counts = (*real.shape, 1, 1)[:3]
    shifts = np.append(domain.bloch_shift, [0, 0])[:3]
    x, y, z = (
        np.exp(-2j * np.pi * k * np.arange(n) / n) for k, n in zip(shifts, counts, strict=True)
    )
    planes = []
    for n, factor in enumerate(z):
        plane = (real.as_stored(n) + 1j * imaginary.as_stored(n)) * (factor * y[:, None] * x)
        planes.append(scipy.fft.fft2(plane, norm="forward")[rows].copy())
    return np.asarray(scipy.fft.fft(planes, axis=0, norm="forward"))


def shell_spectrum(file: Fields, domain: Domain, stem: str) -> tuple[Array, Array]:
    """Return the wave number of each shell, and the fraction of the mode's mean square in it.

    Shell n holds the waves whose |q + k| is nearest to n Δ, where Δ is 2π over the longest side.
    """
    attributes = file[first_dataset(file, stem) or ""].attrs
    real, imaginary = (components_of(file, domain, stem, part) for part in ("_re", "_im"))
    shape, width = real[0].shape, float(domain.fundamentals.min())
    numbers = _wave_numbers(domain, shape, attributes.get("harmonic", ""))
    x, y, z = (*numbers, np.zeros(1), np.zeros(1))[:3]
    energies = np.zeros(2 + round(math.hypot(*(np.abs(q).max() for q in numbers)) / width))
    step = max(_AT_ONCE // (len(x) * len(z)), 1)
    for rows in (slice(first, first + step) for first in range(0, len(y), step)):
        lengths = np.sqrt(sum(np.ix_(z**2, y[rows] ** 2, x**2)))
        shells = np.floor(lengths / width + 0.5).astype(int).ravel()
        for parts in zip(real, imaginary, strict=True):
            squares = np.abs(_amplitudes(*parts, domain, rows).ravel()) ** 2
            energies += np.bincount(shells, squares, len(energies))
    # Past the cut-off there is only the rounding of the transforms.
    count = 1 + np.flatnonzero(energies > 1e-28 * energies.sum()).max()
    return width * np.arange(count), energies[:count] / energies.sum()
