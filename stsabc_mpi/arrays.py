"""Names for the array types."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# One row for each unknown that this rank owns, and one column for each vector.
Columns = NDArray[Any]
