"""The values that decide how fast a point is solved. None changes a result beyond its tolerance.

benchmarks/heuristics.py switches each heuristic off, and measures what it gains. The *spread* is
the range of real parts that the lowest few states cover, and the *rate* is the unit of tolerances.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BasisTuning:
    """The thresholds of the bases. A basis sees only a point, so its `Resolution` carries them."""

    # From this N, or this K, a 3D solve saves time by starting on coarser grids.
    coarse_from_N: int = 24
    coarse_from_K: int = 20
    # A Fourier block is split into parts from this many unknowns on, or from the second number if
    # it is solved densely. With fewer, more blocks cost more than they save.
    split_from: int = 4000
    split_dense_from: int = 300
    # Leapfrog steps pay from this K on. They halve the rows, which must still fill a SIMD vector.
    leapfrog_from: int = 26
    # Where products are by FFTs, an operator with at most this many harmonics is still assembled.
    assembled_harmonics: int = 30
    # There, a matrix with more entries than this takes too long to assemble and to factorise.
    lu_entries_with_ffts: float = 1e6
    # The spectral basis factorises a matrix of up to this many entries.
    spectral_entries: float = 4e7
    # If a rank's buffers hold more waves than its cache, the Fourier stencil takes up to
    # `steps_in_a_pass` steps in one pass. The ghosts for that add at most `ghost_fraction`.
    cached_waves: int = 600_000
    steps_in_a_pass: int = 6
    ghost_fraction: float = 0.35
    # A rank with more ghosts, as on a face of the symmetry block, gets fewer rows of its own.
    balances_ghosts: bool = True
    # Ranks on one node write halos straight into each other's memory, in place of MPI messages.
    shares_halos: bool = True
    # A strip of a plane holds about this many numbers, so that the strips of all steps in a pass
    # fit one core's part of the last cache.
    strip_numbers: int = 60_000
    # The kernel's variants are timed only above this work, a buffer's length times the number of
    # steps. Less work would not repay the calls that the trials add.
    timed_from: float = 5e7


DEFAULT_BASIS_TUNING = BasisTuning()


@dataclass(frozen=True)
class KrylovTuning:
    # SLEPc's ncv is twice the number of wanted eigenvalues, plus `vectors`. From a good guess, as
    # few as `vectors_from_guess` are added.
    vectors: int = 20
    vectors_from_guess: int = 6
    restarts: int = 60  # This is SLEPc's max_it.
    # If at most this many eigenvalues are wanted, their residuals on H are tested at each restart.
    tested_early: int = 24
    # A restart then keeps this fraction of the Krylov space, so that the tests come often.
    kept_fraction: float = 0.7
    # A run from a guess has stalled if this many steps have not cut its error to a third.
    stall_steps: float = 14
    # One cycle of the completeness check has this many iterations.
    check_iterations: int = 50
    # An iteration costs as much as some dozens of products. So a check's polynomial of a lower
    # degree than this is made up to twice as long.
    shortest_in_checks: int = 100
    # From this many unknowns on, Krylov spaces are kept small for the sake of memory. Every check's
    # polynomial is doubled, a run adds half of `vectors`, and from a guess `vectors_from_guess`.
    large_from: float = 2e6
    # If products use FFTs, Newton's method replaces each Krylov run that has a guess.
    newton: bool = True
    # Where the exact forms have no unknowns of their own, each of the filter's products is
    # projected on the closed ones. Otherwise rounding lets in the next sector, whose states are
    # then found too.
    projects_exact: bool = True


@dataclass(frozen=True)
class LuTuning:
    # Shift-and-invert leaves the search to the filter if it needs more restarts than these.
    restarts_in_3d: int = 25
    restarts_below_3d: int = 5
    # Below three axes, the shift lies next to the lowest state of the last grid or point.
    shift_near_last_state: bool = True
    # Below three axes, each cluster of known eigenvalues is found by a shift of its own.
    follows_by_shifts: bool = True
    # In 3D, completeness checks try the shifts within this fraction of Gershgorin's bound.
    nearer_shift_fraction: float = 0.7
    # KLU factorises a serial matrix of up to this many entries, whose fronts are tiny for MUMPS.
    klu_up_to: int = 100_000
    # From this many unknowns on, Newton's method is tried before a full matrix is factorised.
    newton_before_full_from: float = 1000
    # From this many unknowns in 3D, MUMPS orders by PORD's nested dissection, which halves the
    # factors. It is slower for fewer.
    pord_from: float = 5000


@dataclass(frozen=True)
class PrecisionTuning:
    # Single precision is used only if it moves eigenvalues by at most this fraction of the spread.
    max_drift: float = 0.01
    # It is given up if a product grows by this factor, which shows that H is far from normal.
    max_growth: float = 1e3
    # For at most this many eigenvalues and no guess, a whole run in single precision comes first.
    single_run_up_to: int = 6
    # A run in double precision changes to single once its error is too small for that to matter.
    relaxes: bool = True
    # Leapfrog steps replace the Chebyshev polynomial where their error does no harm.
    leapfrog: bool = True
    # They serve a final check if they move the states of up to this frequency, in units of the
    # rate, by less than `leapfrog_drift` times the spread.
    leapfrog_frequency: float = 10
    leapfrog_drift: float = 0.01
    # A lone real state is followed by leapfrog steps with this inertia, in units of 1/rate. With
    # four times as much, other states outgrow it.
    inertia: float = 0.6
    # Inertia is used only if one plain transformation takes this many products with H.
    inertia_from: float = 600
    # It also serves the first search for a growing state whose Ritz estimate is real.
    inertia_for_leader: bool = True


@dataclass(frozen=True)
class FallbackTuning:
    # Dense algebra takes over if fewer dimensions than this are left for the Krylov space.
    least_room: int = 48
    # It also takes over a block of up to `dense_unknowns`, after `dense_after` failed runs or once
    # the search has cost more than a dense solve would.
    dense_unknowns: int = 1600
    dense_after: int = 4
    # The point's later grids are then dense from the start, if that costs less than was wasted.
    remembers_waste: bool = True
    # A search raises SolveError after more failed runs than this.
    max_failed_runs: int = 10
    # After its error -9, MUMPS tries these percentages of extra work space, ICNTL(14), in turn.
    mumps_workspace: tuple[int, ...] = (30, 150, 600, 3000)


@dataclass(frozen=True)
class GridTuning:
    # A point is first solved on coarser grids, to `coarse_tolerance` in units of the rate.
    coarse_grids: bool = True
    coarse_tolerance: float = 1e-4
    parts: bool = True  # Further symmetries split large blocks into parts.
    # With a period, a grid that is unlikely to be the last is solved only to this fraction of its
    # error indicator.
    loose_fraction: float = 0.01
    # This many Arnoldi steps estimate each class's lowest state on the first coarse grid.
    estimate_steps: int = 14
    # Before shift-and-invert at this size or more, they are taken at 0.4 of the size.
    estimate_for_lu_from: float = 50
    # A search starts from up to this many vectors of an earlier one, and from the sum of the rest.
    guesses: int = 12
    # The class that led on the last grid is searched first, which leaves the others only a check.
    leader_first: bool = True
    # Each harmonic that could have a low state gets a first search before any is checked.
    harmonics_first: bool = True
    # For an enclosure, a check may go past the last listed state by the larger of these fractions
    # of the spread and of the growth rate. States crowd near Re E = 0.
    margin_of_spread: float = 0.15
    margin_of_growth: float = 0.7
    # A state that is missing past this fraction of the margin is not sought, if the next grid is
    # at most `next_grid_is_near` times finer. That grid's narrower margin is likely to clear it.
    sought_in_margin: float = 0.5
    next_grid_is_near: float = 1.2


@dataclass(frozen=True)
class EvolutionTuning:
    # These limit the predicted time on one core. The stated errors hold wherever they end the work.
    # An automatic size stops, with a warning, before a grid that takes more than `patience` times
    # the whole plan, unless that grid takes at most `brief_seconds`.
    patience: float = 30
    brief_seconds: float = 60
    # A given size is checked against finer ones for at most this long.
    check_seconds: float = 2


@dataclass(frozen=True)
class CheckpointTuning:
    interval_seconds: float = 120  # A checkpoint is written at most this often.
    # On a slow disk the interval grows, so that writing takes at most this fraction of the time.
    writing_fraction: float = 0.05
    # A checkpoint is written early if a rank holds more than this for the searches that have ended.
    max_held_bytes: float = 100e6
    # Vectors pass through rank 0 in pieces of this many entries, to fit memory and MPI's counts.
    piece_entries: int = 2**24


@dataclass(frozen=True)
class LeaseTuning:
    renewal_seconds: float = 2  # A run renews its lease on a directory this often.
    watch_seconds: float = 10  # Another run waits this long for such a renewal.
    expiry_seconds: float = 86400  # A run is silent while it factorises, but not for this long.


@dataclass(frozen=True)
class Tuning:
    krylov: KrylovTuning = KrylovTuning()
    # A period damps so much that few steps suffice, and only the tests at restarts can end a run.
    krylov_for_periods: KrylovTuning = KrylovTuning(vectors=10, tested_early=100_000)
    lu: LuTuning = LuTuning()
    precision: PrecisionTuning = PrecisionTuning()
    fallback: FallbackTuning = FallbackTuning()
    evolution: EvolutionTuning = EvolutionTuning()
    grids: GridTuning = GridTuning()
