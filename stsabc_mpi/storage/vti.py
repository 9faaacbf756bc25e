"""VTK's XML image format, which ParaView opens. VTK's own writer would need whole fields."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.model.axis import Axis
from stsabc_mpi.model.domain import Box

_END = b"\n</AppendedData></VTKFile>\n"


def write_vti(
    path: Path, fields: Mapping[str, Callable[[int], Array]], box: Box, shape: Sequence[int]
) -> None:
    """Write fields with `shape` samples in this box, in single precision.

    Each field is a function that returns its plane z as [y, x, component].
    """
    sizes = (*shape, 1, 1)[:3]
    spacings = (*map(Axis.spacing, box.axes, shape), 1.0, 1.0)[:3]
    widths = {name: plane(0).shape[-1] for name, plane in fields.items()}
    lengths = [4 * width * math.prod(sizes) for width in widths.values()]
    offsets = np.cumsum([0, *(8 + length for length in lengths)])
    arrays = "".join(
        f'<DataArray type="Float32" Name="{name}" NumberOfComponents="{width}" '
        f'format="appended" offset="{offset}"/>\n'
        for (name, width), offset in zip(widths.items(), offsets, strict=False)
    )
    extent, spacing = "".join(f"0 {n - 1} " for n in sizes), "".join(f"{a!r} " for a in spacings)
    origin = " ".join(map(str, (*(axis.start for axis in box.axes), 0, 0)[:3]))
    header = (
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">\n'
        f'<Piece Extent="{extent}"><PointData>\n{arrays}</PointData></Piece></ImageData>\n'
        '<AppendedData encoding="raw">_'
    )
    with path.open("wb") as file:
        file.write(header.encode())
        for plane, length in zip(fields.values(), lengths, strict=True):
            file.write(length.to_bytes(8, "little"))
            for z in range(sizes[2]):
                file.write(plane(z).astype("<f4").tobytes())
        file.write(_END)


def is_complete(path: Path) -> bool:
    """Return True if the file ends as those of `write_vti` do."""
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - len(_END), 0))
        return file.read() == _END


def pvd_text(times: Mapping[Path, float]) -> str:
    """Return the collection that ParaView plays, from the time of each file beside it."""
    lines = "".join(
        f'<DataSet timestep="{float(t)!r}" file="{file.name}"/>\n' for file, t in times.items()
    )
    return (
        f'<VTKFile type="Collection" version="1.0">\n<Collection>\n{lines}</Collection>\n'
        "</VTKFile>\n"
    )
