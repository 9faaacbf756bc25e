"""The time that a solve has left, from the work that it expects and its pace so far."""

import time

# A stage that has overrun its forecast is taken to need this share more. Past this multiple of its
# forecast, nothing is known of its end.
_OVERRUN, _REFUTED = 0.2, 2


def duration_in_words(seconds: float) -> str:
    if seconds < 95:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5700 else f"{seconds / 3600:,.1f} h"


def _left(expected: float, done: float) -> float | None:
    return max(expected - done, _OVERRUN * done) if done < _REFUTED * expected else None


class Forecast:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._done = self._done_in_stage = self._stage = self._later = 0.0
        self._weight = 1.0
        self.plan(0, 0)

    def plan(self, seconds: float, later: float) -> None:
        """Begin a task. Its `seconds` serve if no work is foreseen. `later` are of other tasks."""
        self._task_started, self._task_seconds, self._later_seconds = (
            time.monotonic(),
            seconds,
            later,
        )

    def begin(self, work: float, later: float, weight: float = 1) -> None:
        """A stage of about this much work, or of an unknown one for 0.

        Work is slower on a small grid. Times its `weight`, it has the unit of what comes `later`.
        """
        if not self._done:  # the pace is that of the work alone
            self._started = time.monotonic()
        self._stage, self._later, self._done_in_stage = weight * work, later, 0.0
        self._weight = weight

    def add(self, work: float, *, in_this_run: bool) -> None:
        self._done += self._weight * work * in_this_run
        self._done_in_stage += self._weight * work

    def seconds_left(self) -> float | None:
        now = time.monotonic()
        if self._done and (left := _left(self._stage, self._done_in_stage)) is not None:
            return (left + self._later) * (now - self._started) / self._done + self._later_seconds
        left = _left(self._task_seconds, now - self._task_started)
        return None if left is None else left + self._later_seconds

    def in_words(self) -> str:
        left = self.seconds_left()
        if left is None:
            return "; time left unknown"
        return f"; about {duration_in_words(left)} left of this point"
