"""From the vectors of a search to a mode file. Rank 0 writes it, one plane at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.basis import Basis
from stsabc_mpi.model.settings import Point
from stsabc_mpi.parallel.collective import on_root
from stsabc_mpi.results.modes import ModeWriter, writing_modes
from stsabc_mpi.results.spectrum import Eigenvalue, as_array
from stsabc_mpi.study.point import Inspector
from stsabc_mpi.study.sources import BlockSearch

# Past these shares of its weight at the grid scale, a mode is under-resolved.
_ROUGH = {"lattice": 0.1, "fourier": 1e-3}


def _forms(
    rows: Sequence[Eigenvalue], searches: Sequence[BlockSearch]
) -> Iterator[tuple[int, Basis, Array, int]]:
    """For each row: its index, its basis, its vector, and which partner within its class it is."""
    for search in searches:
        mine = [index for index, row in enumerate(rows) if row.symmetry == search.names[0]]
        for sector in sorted({rows[index].sector for index in mine}):
            seen: Counter[Eigenvalue] = Counter()
            places, distinct = [], []
            for index in (index for index in mine if rows[index].sector == sector):
                repeat, copy = divmod(seen[rows[index]], len(search.names))
                seen[rows[index]] += 1
                if (rows[index], repeat) not in distinct:
                    distinct.append((rows[index], repeat))
                places.append((index, distinct.index((rows[index], repeat)), copy))
            vectors = search.sectors().eigenvectors(sector, as_array([row for row, _ in distinct]))
            for index, column, copy in places:
                yield index, search.seo.basis, vectors[:, column], copy


@contextmanager
def storing_modes(
    comm: MPI.Intracomm, point: Point, count: int, path: Path, warnings: list[str]
) -> Iterator[Inspector]:
    """Stores the first `count` eigenforms of each degree that it is shown. Collective."""
    with ExitStack() as stack:
        writers: list[ModeWriter] = []
        on_root(comm, lambda: writers.append(stack.enter_context(writing_modes(path, point))))

        def put(*plane: Any) -> None:
            writers[0].put(*plane)

        def inspect(degree: int, rows: list[Eigenvalue], searches: Sequence[BlockSearch]) -> None:
            for index, basis, form, copy in _forms(rows[:count], searches):
                # Of all phases, the one that makes the real part largest.
                form = form * np.exp(-0.5j * np.angle(comm.allreduce(form @ form)))
                weight = basis.grid_scale_weight(degree, np.column_stack([form.real, form.imag]))
                if weight > _ROUGH[point.basis]:
                    warnings.append(
                        f"mode {index} of degree {degree} is under-resolved, with a weight of "
                        f"{weight:.2g} at the grid scale. Raise {point.size_name}"
                    )
                scale = np.sqrt(len(basis.block.names) / _cells(basis))
                parts = (
                    basis.planes(degree, scale * part, copy) for part in (form.real, form.imag)
                )
                for z, (real, imaginary) in enumerate(zip(*parts, strict=True)):
                    on_root(
                        comm,
                        partial(put, degree, index, rows[index], weight, z, real + 1j * imaginary),
                    )

        yield inspect
        on_root(comm, stack.close)


def _cells(basis: Basis) -> float:
    """The mean square of a form whose unknowns have the norm 1."""
    return len(basis.block.group.motions) / basis.samples**3 if basis.staggered else 1.0
