"""How finely an SDE is discretised, and the register of the bases that can do it."""

from dataclasses import dataclass, field, replace

from stsabc_mpi.tuning import DEFAULT_BASIS_TUNING, BasisTuning

# This size leaves the choice to the solver.
AUTOMATIC = 0


@dataclass(frozen=True)
class GridKeys:
    """What the input may ask of one basis."""

    size_name: str
    largest_size: int
    can_choose_size: bool = False
    options: tuple[str, ...] = ()  # its further keys under `grid`
    wavenumbers: bool = False  # whether it takes model.wavenumber
    periods: bool = False  # whether it takes an SDE that depends on time
    any_axes: bool = False  # whether it takes axes that are not circles, and more than three


# Each name is also a folder of forms/. The first basis is the default.
BASES = {
    "lattice": GridKeys("N", 100_000, options=("error_estimate",)),
    "fourier": GridKeys(
        "K", 10_000, can_choose_size=True, options=("tolerance",), wavenumbers=True, periods=True
    ),
}
BASES["spectral"] = replace(BASES["fourier"], any_axes=True)
SIZE_NAMES = tuple(dict.fromkeys(keys.size_name for keys in BASES.values()))


@dataclass(frozen=True)
class Resolution:
    """The basis in which an SDE is solved, with its sizes, tolerance and time steps."""

    basis: str
    # The size of each axis: the number N of sites on the lattice, or the Fourier cut-off K. The
    # spectral basis has K functions along its finest axis, and derives the other axes' from that.
    sizes: tuple[int, ...]
    tolerance: float | None = None  # grid.tolerance, in units of the SDE's rate
    error_estimate: bool = True
    # The fewest time steps in a period, once that is known. Resolutions that differ only in this
    # number have the same unknowns, and count as equal.
    steps: int = field(default=0, compare=False)
    # The tuning decides only speed, and is not stored.
    tuning: BasisTuning = field(default=DEFAULT_BASIS_TUNING, repr=False, hash=False)

    @property
    def size(self) -> int:
        """The one number, N or K, from which all sizes follow. Tables and records show it."""
        return max(self.sizes)

    @property
    def is_automatic(self) -> bool:
        """True if the solver is to choose the size."""
        return self.size == AUTOMATIC

    def resized(self, size: int) -> "Resolution":
        """Return the resolution whose `size` is this one."""
        return replace(self, sizes=(size,) * len(self.sizes))
