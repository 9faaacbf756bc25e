"""Groups the finished points of a study into the sets that one figure shows."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from matplotlib.figure import Figure

from stsabc_mpi.model.point import Point
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.results.records import Record

# A file's name and the function that draws it. The name of a Figure has no extension. A function
# may also return a file's bytes, and its name then has one.
Drawing = tuple[str, Callable[[], Figure | bytes]]


class Gallery:
    """The finished points of a study, with the axes of its scan."""

    def __init__(self, findings: Findings) -> None:
        self.findings, study = findings, findings.study
        self.records = [record for record in findings.records if record.reason is None]
        lengths = {name: len(values) for name, values in study.axes if len(values) > 1}
        # These are the axes of the scan that have several values.
        self.axes = list(lengths)
        # These are the same axes without the grid's size, the longest first.
        scanned = (name for name in lengths if name != study.base.size_name)
        self.parameters = sorted(scanned, key=lambda name: (-lengths[name], name != "Rm"))
        # These are the records by the suffix of their figures' names.
        self.points = {suffix: group[0] for suffix, group in self.grouped(self.records, ()).items()}

    def suffix(self, point: Point, along: Collection[str]) -> str:
        """Return the end of a file's name, with the point's values on the axes not in `along`."""
        values = point.columns()
        return "".join(f"_{name}={values[name]:.10g}" for name in self.axes if name not in along)

    def grouped(self, records: Iterable[Record], along: Collection[str]) -> dict[str, list[Record]]:
        """Return the sorted groups of records that differ only on the axes `along`, by suffix."""
        groups = defaultdict(list)
        for record in sorted(records, key=lambda record: list(record.point.columns().values())):
            groups[self.suffix(record.point, along)].append(record)
        return groups
