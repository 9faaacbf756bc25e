"""The stored form of snapshots, which xarray and ParaView can open."""

from stsabc_mpi.arrays import Array
from stsabc_mpi.results.fields import Dataset, FileKind, Labelled, Plane, form_components
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.field_files import Fields, FieldWriter, with_coordinates, with_marginals
from stsabc_mpi.tasks.evolution.result import Evolved, Frames

STATE = "state"


def parts_of(file: Fields) -> list[str]:
    """Return the suffixes of the state's datasets. It is complex only with a Bloch vector."""
    return ["_re", "_im"] if any(name.endswith("_im") for name in file) else [""]


class SnapshotWriter:
    """A `Sink` that writes each snapshot as one time of a series."""

    def __init__(self, fields: FieldWriter, frames: Frames) -> None:
        self._fields, self._frames = fields, frames
        fields.add_along("t", "t", [moment.time for moment in frames.moments])
        fields.file.attrs["degree"] = frames.degree
        fields.add_along("t", "log_scale", [moment.log_scale for moment in frames.moments])

    def put(self, index: int, z: Plane, plane: Array) -> None:
        point, degree, _, shape = self._frames
        parts = {"_re": plane.real, "_im": plane.imag}
        parts = {"": plane.real} if point.domain.has_zero_bloch_vector else parts
        self._fields.put(
            STATE, form_components(point.sde.box.names, degree), shape, parts, z, index
        )


def snapshots(file: Fields, record: Record, _: int | None) -> Labelled:
    """Return the stored states, each of which is divided by exp(`log_scale`)."""
    components = with_marginals(file, record.point.sde.box, STATE)
    variables = {STATE + suffix: component for suffix, component in components.items()}
    variables["log_scale"] = Dataset(file["log_scale"][...], ("t",))
    return with_coordinates(file, variables, {})


def _times(record: Record) -> list[float]:
    evolved = record.result(Evolved)
    return [moment.time for moment in evolved.moments] if evolved else []


def _is_named_by(record: Record) -> bool:
    evolved = record.result(Evolved)
    return bool(evolved and evolved.moments and evolved.request.snapshots)


SNAPSHOTS = FileKind(
    folder="snapshots",
    writer=SnapshotWriter,
    is_named_by=_is_named_by,
    has_still=False,
    times=_times,
    names=lambda file, _: {STATE + part: (STATE, part) for part in parts_of(file)},
    agrees=lambda file, record: bool(file["t"][:].tolist() == _times(record)),
)
