"""Short summaries of results, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from stsabc_mpi.reports.summaries import Report
from stsabc_mpi.reports.text import first_lines

# A summary shows at most this many warnings, and this many lines after its table.
_WARNINGS, _LINES = 3, 16
_CELL = "padding: 0.1em 0.6em; text-align: right"


class Summary(NamedTuple):
    """A title, a report and warnings."""

    title: str
    report: Report
    warnings: Sequence[str]

    def _lines(self) -> list[str]:
        warnings = [f"Warning: {text}" for text in self.warnings]
        more = "... and {} more warnings"
        return first_lines(self.report.lines, most=_LINES) + first_lines(warnings, more, _WARNINGS)

    def as_text(self) -> str:
        return f"{self.title}\n{self.report._replace(lines=self._lines())}".rstrip()

    def as_html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            inner = "".join(f'<{tag} style="{_CELL}">{escape(cell)}</{tag}>' for cell in cells)
            return f"<tr>{inner}</tr>"

        header, rows, _ = self.report
        body = "".join(row("td", cells) for cells in rows)
        table = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
        lines = escape("\n".join(self._lines()).strip())
        text = f'<pre style="white-space: pre-wrap">{lines}</pre>' * bool(lines)
        return f"<div><p><b>{escape(self.title)}</b></p>{table * bool(header)}{text}</div>"
