"""The sizes to try where the input leaves K open."""

import math
from bisect import bisect
from collections.abc import Sequence

from stsabc_mpi import log
from stsabc_mpi.errors import SolveError
from stsabc_mpi.forms.error_model import CONVERGED, Trial
from stsabc_mpi.forms.spectral.accuracy.demands import (
    CUT_FROM,
    HERMITE,
    axis_plans,
    complexes_of,
    largest_demand,
)
from stsabc_mpi.forms.spectral.banded.operators import band_entries
from stsabc_mpi.forms.spectral.tensor.cut import count_within
from stsabc_mpi.model.analysis import kept
from stsabc_mpi.model.point import Point
from stsabc_mpi.model.sde import Sde

# These are indexed by the number of axes that vary. The first size is a fraction of the demand, and
# each later one grows by a factor, until one component would have too many unknowns.
_FIRST = 1, 1, 0.6, 0.5, 0.5, 0.45, 0.4
_GROWTH = 1.4, 1.4, 1.25, 1.2, 1.15, 1.12, 1.1
_MOST_UNKNOWNS = 100, 2500, 40_000, *[400_000] * 4
# A banded H may have this many times as many, since the kernel applies it.
_BANDED = 4
# If the SDE has features that no elements follow, the unknowns stop at this fraction of the most.
_UNFITTED = 0.1
# On cut lines whose states are no Gaussians, the last size is about this multiple of the demand.
_BENT = 2
# With three axes, a size is skipped while the indicator is this many times the tolerance.
_FAR = 300
# Past the demand, K stops if over _PATIENCE sizes the error falls more slowly than K^-_SLOWEST.
_PATIENCE, _SLOWEST = 3, 3


@kept
def last_size(sde: Sde) -> int:
    """Return the largest automatic size."""
    plans, varying = axis_plans(sde), sde.domain.varying
    most = _MOST_UNKNOWNS[len(varying)] * (1 if all(p.is_fitted for p in plans) else _UNFITTED)
    at_demand = math.prod(sum(plans[i].demands) for i in varying)
    size = round(largest_demand(sde) * (most / at_demand) ** (1 / max(len(varying), 1)))
    if not any(plan.is_cut for plan in plans):
        return size

    def unknowns(size: int) -> float:
        axes = complexes_of(sde, size)
        return count_within([axes[i] for i in varying], [1] * len(varying))

    return bisect(range(6 * size), most * (_BANDED if band_entries(sde) else 1), size, key=unknowns)


def finer_size(point: Point) -> int:
    """Return the next size above the point's, which gives every element more functions."""
    sde = point.sde
    least = min((min(axis_plans(sde)[i].demands) for i in sde.domain.varying), default=math.inf)
    step = min(2 * largest_demand(sde) / least, 0.6 * point.size)
    return round(max(point.size * _GROWTH[len(sde.domain.varying)], point.size + max(step, 2)))


def coarser_size(point: Point) -> int | None:
    """Return the size below the point's from which its error is estimated, or None."""
    size = round(point.size**2 / finer_size(point))
    return size if 2 <= size < point.size else None


def _digits(point: Point) -> float:
    """Return the fraction of the default number of digits that the point's tolerance asks for."""
    tolerance = min(point.resolution.tolerance or CONVERGED, 1e-2)
    return min(math.log(tolerance) / math.log(CONVERGED), 1)


def first_size(point: Point) -> int:
    """Return the first size to try. It is smaller for a looser tolerance."""
    size = _FIRST[len(point.domain.varying)] * largest_demand(point.sde) * _digits(point) ** 0.5
    return max(round(min(size, last_size(point.sde) / 2)), 6)


def expected_sizes(point: Point) -> list[int]:
    """Return the sizes that an automatic choice is likely to try, rising."""
    sizes, sde = [first_size(point)], point.sde
    is_bent = any(plan.kind == HERMITE and not plan.is_gaussian for plan in axis_plans(sde))
    least = min(_BENT * largest_demand(sde) * _digits(point), last_size(sde) / 1.2) * is_bent
    while len(sizes) < 3 or sizes[-1] < least:
        sizes.append(finer_size(point.resized(sizes[-1])))
    return sizes


def _has_stagnated(sde: Sde, tried: Sequence[Trial]) -> bool:
    """Return True if neither the error nor its indicator falls fast, on grids that should do."""
    earlier, late = tried[:-_PATIENCE], tried[-_PATIENCE:]
    if len(earlier) < 2 or late[-1].size < 2 * largest_demand(sde):
        return False
    fall = (earlier[-1].size / late[-1].size) ** _SLOWEST
    if min(t.error for t in late) < fall * min(t.error for t in earlier):
        return False
    is_resolved = late[-1].indicator < CONVERGED * sde.rate
    return is_resolved or late[-1].indicator > fall * earlier[-1].indicator


def obstacle(sde: Sde) -> str | None:
    """Return what is known to keep this SDE's eigenvalues from converging fast, or None."""
    edge = min((tail.continuum for a in sde.box.axes for tail in a.tails if tail), default=math.inf)
    if edge < math.inf:
        return (
            f"the flow levels off along a line, so the spectrum is continuous from about Re E = "
            f"{edge:.4g} on, and only the eigenvalues below that converge. Lower solver.count"
        )
    edge = min((tail.omitted for a in sde.box.axes for tail in a.tails if tail), default=math.inf)
    if edge < math.inf:
        return (
            f"the flow slows down far out on a line, where states from about Re E = {edge:.4g} on "
            "are left out. Lower solver.count, or put walls beyond that place"
        )
    if not all(plan.is_fitted for plan in axis_plans(sde)):
        return (
            "the SDE has jumps or thin layers that are oblique to the axes, or too many. Smooth "
            "them, or raise grid.tolerance"
        )
    return None


def next_size(point: Point, tolerance: float, tried: Sequence[Trial]) -> int:
    """Return the next size to try, or raise SolveError if it would take too long or hardly help."""
    if not tried:
        return first_size(point)
    sde, last = point.sde, last_size(point.sde)
    if 1.1 * tried[-1].size > last and tried[1:]:
        raise SolveError(obstacle(sde) or "a larger K would take too long. Give grid.K to go on")
    if _has_stagnated(sde, tried):
        raise SolveError(obstacle(sde) or "raising it hardly lessens the error any more")
    size = finer_size(point.resized(tried[-1].size))
    if len(sde.domain.varying) == CUT_FROM and tried[-1].indicator > _FAR * tolerance:
        log.note(f"size: K = {size} is skipped, as the error is far above the tolerance")
        size = finer_size(point.resized(size))
    return min(size, last) if tried[1:] else size
