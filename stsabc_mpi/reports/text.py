"""Formats the tables, lists and errors from which printed reports are made."""

import math
from collections.abc import Sequence

# A printed table or list is cut after this many rows. The CSV tables have them all.
MAX_ROWS = 12


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return the header and the rows as lines, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in (header, *rows)
    )


def first_lines(lines: list[str], rest: str = "... and {} more", most: int = MAX_ROWS) -> list[str]:
    """Return up to `most` lines. If there are more, add `rest` with their number in its braces."""
    return lines if len(lines) <= most else [*lines[:most], rest.format(len(lines) - most)]


def error_text(error: float | None) -> str:
    return "unknown" if error is None else f"{error:.1e}"


def parameter_text(name: str, value: float, *, has_dynamo: bool) -> str:
    """Return "name = value" for a title. A model without a dynamo shows Θ in place of Rm."""
    return f"Θ = {1 / value:g}" if name == "Rm" and not has_dynamo else f"{name} = {value:g}"


def value_text(value: float, error: float | None, finest: float | None = None) -> str:
    """Return the value, rounded to the place of its error's second significant digit.

    No digit finer than `finest` is printed, which by default allows ten significant ones. All of
    those are printed if the error is zero or unknown.
    """
    if not math.isfinite(value):
        return str(value)
    places = [math.floor(math.log10(size) + 1e-9) for size in (abs(value),) if size]
    least = round(math.log10(finest)) if finest else places[0] - 9 if places else None
    if error and math.isfinite(error):
        of_error = int(f"{error:.1e}".partition("e")[2]) - 1
        least = of_error if least is None else max(least, of_error)
    if least is None or not (rounded := round(value, -least)):
        return "0"
    first = math.floor(math.log10(abs(rounded)) + 1e-12)
    if -5 < first < 6 and least <= 0:
        return f"{rounded:.{-least}f}"
    return f"{rounded:.{max(first - least, 0)}e}"


def with_error(value: float, error: float | None, finest: float | None = None) -> str:
    """Return a text such as "0.072653 (error 3.8e-05)", with the digits of `value_text`."""
    return f"{value_text(value, error, finest)} (error {error_text(error)})"
