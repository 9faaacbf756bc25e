"""A run's right to change the files of its directory, which it loses if it is taken for dead."""

from contextlib import ExitStack
from pathlib import Path

from stsabc_mpi import log
from stsabc_mpi.storage.admission import readmit
from stsabc_mpi.storage.directory import Directory
from stsabc_mpi.storage.leases import Lease, is_held


class Tenancy:
    """One rank's view of the run's lease at `path`. Only rank 0 is given the `lease` itself.

    The stack releases any lease that this rank has to take later.
    """

    def __init__(
        self, directory: Directory, path: Path, lease: Lease | None, stack: ExitStack
    ) -> None:
        self._directory, self.path, self._lease, self._stack = directory, path, lease, stack

    def renew(self) -> None:
        """Renew the lease's time stamp, if this rank holds the lease."""
        if self._lease:
            self._lease.renew()

    def require_lease(self) -> None:
        """Take a new lease if the old one is gone. Raise UsageError if another input has come."""
        if not is_held(self.path):
            log.note(f"fallback: a new lease is sought, since {self.path} is gone")
            self._lease = readmit(self._directory, self._stack)
            self.path = self._lease.path
