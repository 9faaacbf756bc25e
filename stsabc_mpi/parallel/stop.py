"""Requests to stop early: signals and the time limit."""

import signal
import time
from types import FrameType

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopWatch:
    """Takes over the signals on creation. `reason` is local to this rank."""

    def __init__(self, seconds: float | None) -> None:
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self._signal: str | None = None
        self.listen()

    def listen(self) -> None:
        """Take the signals again, as is needed after PETSc has started."""
        for number in _SIGNALS:
            signal.signal(number, self._note)

    def reason(self) -> str | None:
        late = self._deadline is not None and time.monotonic() >= self._deadline
        return self._signal or ("the time limit" if late else None)

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signal = signal.Signals(number).name
