"""Shows a run's progress, as a bar on a terminal and as plain lines in a batch log."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from stsabc_mpi.cli.console import is_root, print_error, print_out
from stsabc_mpi.parallel.launcher import on_terminal
from stsabc_mpi.parallel.stop import StopRequests

if TYPE_CHECKING:
    from stsabc_mpi.scan.sizing import ScanForecast
    from stsabc_mpi.scan.worker import WorkReport

# The pause between progress lines grows from the first of these times to the second.
_FIRST_LINE_SECONDS = 2
_MAX_SECONDS_BETWEEN_LINES = 60
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit}s [{elapsed}{postfix}]"


class Progress:
    """The `Observer` of a run. Only rank 0 prints, and `failures` counts the failed items."""

    def __init__(self, stop: StopRequests, on_heartbeat: Callable[[], None] | None = None) -> None:
        self.failures = 0
        self._on_heartbeat = on_heartbeat
        self._stop = stop
        self._prints = is_root()
        self._bar: tqdm[Any] | None = None
        self.begin(0, "")

    def begin(self, total: int, unit: str, forecast: ScanForecast | None = None) -> None:
        """Start to show the progress of `total` items of work, each of which is called a `unit`."""
        self.close()
        self._forecast = forecast
        self._total, self._done = total, 0
        self._started = self._last_line = time.monotonic()
        if total > 1 and self._prints and on_terminal():
            tqdm.monitor_interval = 0  # no thread beside MPI
            self._bar = tqdm(total=total, unit=unit, ncols=80, bar_format=_BAR)

    def listen(self, activity: str) -> bool:
        """Show the activity if a line is due, and return True if this rank wants to stop."""
        if self._on_heartbeat:
            self._on_heartbeat()
        now = time.monotonic()
        elapsed = now - self._started
        # Lines grow rarer as the run goes on, so that a long log stays short.
        pause = min(max(_FIRST_LINE_SECONDS, elapsed / 4), _MAX_SECONDS_BETWEEN_LINES)
        if self._prints and now - self._last_line > pause:
            self._last_line = now
            if self._bar is None:
                print_out(f"[{tqdm.format_interval(elapsed)}] {activity}")
            else:
                self._bar.refresh()
        return self._stop.reason() is not None

    def finished(self, report: WorkReport) -> None:
        """Count a finished item of work, and show its outcome and the estimated time left."""
        self._done += 1
        self.failures += report.failed
        if report.failed:
            line = f"failed: {report.subject}: {report.outcome}"
            print_error("\n" * (self._bar is not None) + line)
        ratio_left = self._total / self._done - 1
        if self._forecast and report.index is not None and ratio_left:
            ratio_left = self._forecast.finish(report.index)
        left = (time.monotonic() - self._started) * ratio_left
        estimate = f"about {tqdm.format_interval(left)} left" if left else ""
        if self._bar is not None:
            self._bar.set_postfix_str(estimate, refresh=False)
            self._bar.update()
        elif not report.failed:
            self._last_line = time.monotonic()
            line = f"[{self._done}/{self._total}] {report.subject}: {report.outcome}"
            print_out("; ".join(filter(None, [line, estimate])))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
