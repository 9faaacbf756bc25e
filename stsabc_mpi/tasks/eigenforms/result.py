"""What a record holds of a point's eigenforms, and the description of one sampled mode."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stsabc_mpi.model.point import Point
from stsabc_mpi.results.records import Record, TaskResult
from stsabc_mpi.results.spectrum import Eigenvalue, SectorBranch

DENSITY, CURRENT = "density", "current"


@dataclass(frozen=True)
class EigenformResult(TaskResult):
    """What was found from a point's eigenforms. The spectra hold what belongs to each row."""

    has_bras: bool = False
    parameters: list[str] = field(default_factory=list)  # by which derivatives were taken
    # These two hold the derivatives of the dynamo's values, by parameter. None is undefined.
    growth_rate: dict[str, float | None] = field(default_factory=dict)
    frequency: dict[str, float | None] = field(default_factory=dict)
    modes: int = 0  # how many eigenforms of each degree were asked for
    phases: list[float] = field(default_factory=list)  # the fractions of the period for the modes


def eigenforms_of(record: Record) -> EigenformResult:
    """Return the record's result, or an empty one if it has none."""
    return record.result(EigenformResult) or EigenformResult()


@dataclass(frozen=True)
class Mode:
    """One ket or bra, sampled on a regular grid."""

    degree: int
    # This is its eigenvalue's index in the degree's spectrum, or None for the leading dynamo state.
    index: int | None
    row: Eigenvalue
    grid_scale_weight: float
    shape: tuple[int, ...]  # the numbers of samples along x, y and z
    is_bra: bool = False
    fraction: float | None = None  # of the period, if the mode belongs to a time series


class Stationary(NamedTuple):
    """The stationary density or its current, sampled on a regular grid."""

    name: str  # DENSITY or CURRENT
    shape: tuple[int, ...]
    fraction: float | None = None  # as for a `Mode`


class ModeLayout(NamedTuple):
    """The modes that a sink will get."""

    point: Point  # with its size
    fractions: tuple[float, ...]  # of the period, if there is a time series


def leaders_degree(record: Record) -> int:
    """Return the degree whose eigenforms stand for the leading dynamo states."""
    degrees = list(filter(record.point.domain.may_grow, record.spectra))
    for leader in record.leaders[:1]:
        if isinstance(leader, SectorBranch):  # neither of its two degrees need be listed
            return max(map(int, leader.sector.split("-")), key=lambda k: (k in degrees, k))
    return max(degrees)


def leaders_index(record: Record) -> int | None:
    """Return the leading dynamo state's place in its degree's list, or None if it is not listed."""
    growing, rows = (
        record.point.domain.growing_sectors,
        record.spectra.get(leaders_degree(record), []),
    )
    return next((n for n, row in enumerate(rows) if row.sector in growing), None)
