"""Shows the progress of `run`: as a bar in a notebook or on a terminal, and else not at all."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from tqdm import tqdm

from stsabc_mpi.parallel.launcher import on_terminal

if TYPE_CHECKING:
    from stsabc_mpi.scan.sizing import ScanForecast
    from stsabc_mpi.scan.worker import WorkReport

# The bar appears after the first of these times, and is then drawn at most once in the second.
_FIRST_SECONDS, _PAUSE_SECONDS = 0.5, 0.2


class _Bar(Protocol):
    def show(self, fraction: float, text: str) -> None: ...

    def close(self) -> None:
        """Remove the bar."""


class _TerminalBar:
    def __init__(self) -> None:
        tqdm.monitor_interval = 0  # no thread beside MPI
        self._bar = tqdm(total=1, bar_format="|{bar:20}| {desc}", leave=False, dynamic_ncols=True)

    def show(self, fraction: float, text: str) -> None:
        self._bar.n = fraction
        self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


class _NotebookBar:
    """A bar of plain HTML, which needs no widgets."""

    _NOTHING: ClassVar = {"text/html": "<span></span>", "text/plain": ""}

    def __init__(self) -> None:
        self._display = sys.modules["IPython"].display.DisplayHandle()
        self._display.display(self._NOTHING, raw=True)

    def show(self, fraction: float, text: str) -> None:
        html = f'<progress value="{fraction:.3f}"></progress> {escape(text)}'
        self._display.update({"text/html": html, "text/plain": text}, raw=True)

    def close(self) -> None:
        self._display.update(self._NOTHING, raw=True)


def _kind_of_bar() -> Callable[[], _Bar] | None:
    ipython: Any = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar
    return _TerminalBar if on_terminal() else None


class Progress:
    """The `Observer` of a run in Python. It asks to stop at the `deadline` of `time.monotonic`."""

    def __init__(self, on_heartbeat: Callable[[], None], deadline: float, *, shows: bool) -> None:
        self.failures: list[str] = []  # on rank 0
        self._on_heartbeat, self._deadline = on_heartbeat, deadline
        self._new_bar, self._bar = _kind_of_bar() if shows else None, list[_Bar]()
        self._due = time.monotonic() + _FIRST_SECONDS
        self.begin(0, "")

    def begin(self, total: int, unit: str, forecast: ScanForecast | None = None) -> None:
        self._total, self._unit, self._forecast = total, unit, forecast
        self._done, self._started, self._end = 0, time.monotonic(), math.nan

    def listen(self, activity: str) -> bool:
        self._on_heartbeat()
        self._show(activity)
        return time.monotonic() >= self._deadline

    def finished(self, report: WorkReport) -> None:
        self._done += 1
        self.failures += [f"{report.subject} failed: {report.outcome}"] * report.failed
        ratio_left = self._total / self._done - 1
        if self._forecast and report.index is not None and ratio_left:
            ratio_left = self._forecast.finish(report.index)
        self._end = (now := time.monotonic()) + (now - self._started) * ratio_left
        self._show("")

    def close(self) -> None:
        while self._bar:
            self._bar.pop().close()

    def _show(self, activity: str) -> None:
        """Draw the bar if that is due. It names the activity until the first item is finished."""
        if not self._new_bar or (now := time.monotonic()) < self._due or not self._total:
            return
        self._due, self._bar = now + _PAUSE_SECONDS, self._bar or [self._new_bar()]
        if self._done:
            activity = f"about {tqdm.format_interval(max(self._end - now, 0))} left"
        text = f"{self._done} of {self._total} {self._unit}{'s' * (self._total > 1)}; {activity}"
        self._bar[0].show(self._done / self._total, text)
