"""What the API's functions share: how they start MPI, share their findings and warn of them."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from stsabc_mpi.errors import ResultWarning
from stsabc_mpi.model.settings import Study
from stsabc_mpi.model.terms import naming_functions
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.failures import aborting_if_alone, on_all_or_none
from stsabc_mpi.parallel.startup import start
from stsabc_mpi.planning.placement import fixed_team_size
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.results.fields import Dataset, FieldsInMemory

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Arrays are sent in pieces of this many numbers, to keep within MPI's 32-bit counts.
_PIECE = 2**27


def started(comm: Intracomm | None) -> Intracomm:
    """Start MPI and PETSc, and return `comm`, or the world if it is None. Collective."""
    # The caller may use the API from any one thread at a time.
    world = start(thread_level="serialized", comm=comm)
    from stsabc_mpi.parallel.blas import reserve_work_space

    comm = world if comm is None else comm
    on_all_or_none(comm, reserve_work_space)
    on_all_or_none(comm, fixed_team_size)
    return comm


@contextmanager
def solving(comm: Intracomm, study: Study) -> Iterator[Intracomm]:
    """Yield a copy of `comm` on which to solve the study, so that no message meets the caller's.

    Within the block, the study's Python functions can be sent and stored. Collective.
    """
    prefix = comm.bcast(uuid.uuid4().hex)
    with aborting_if_alone(comm), naming_functions(study, prefix), CollectiveCleanup() as stack:
        private = cast("Intracomm", comm.Dup())
        stack.callback(private.Free)
        yield private


def _fields_from_root(comm: Intracomm, fields: FieldsInMemory) -> FieldsInMemory:
    """Return rank 0's fields on every rank. The others pass empty ones. Collective."""
    layout = {name: (each.shape, each.dimensions, each.attrs) for name, each in fields.items()}
    fields.attrs, layout = comm.bcast((fields.attrs, layout))
    for name, (shape, *labels) in layout.items():
        if comm.rank:
            fields[name] = Dataset(np.empty(shape), *labels)
        flat = fields[name].values.reshape(-1)
        for first in range(0, flat.size, _PIECE):
            comm.Bcast(flat[first : first + _PIECE])
    return fields


def from_root(comm: Intracomm, findings: Findings | None) -> Findings:
    """Return rank 0's findings on every rank. Collective."""
    if comm.size == 1:
        assert findings
        return findings
    held = dict(findings.fields) if findings else {}
    emptied = {k: FieldsInMemory() if isinstance(f, FieldsInMemory) else f for k, f in held.items()}
    shared: Findings = comm.bcast(findings and replace(findings, fields=emptied))
    fields = dict(shared.fields) if comm.rank else held
    for source in fields.values():
        if isinstance(source, FieldsInMemory):
            _fields_from_root(comm, source)
    return replace(findings or shared, fields=fields)


def issue(texts: Iterable[str]) -> None:
    """Issue each text once as a `ResultWarning`, from the line that has called our caller."""
    for text in dict.fromkeys(texts):
        warnings.warn(text, ResultWarning, stacklevel=3)
