"""From the input's entry for a file or an array to `Samples`."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from pathlib import Path

import numpy as np

from stsabc_mpi import log
from stsabc_mpi.arrays import Array
from stsabc_mpi.inputs.samples import diagnosis
from stsabc_mpi.inputs.samples.files import opened
from stsabc_mpi.inputs.samples.geometry import Period, one_period, precision_of
from stsabc_mpi.inputs.samples.selection import SPACE, Raw, Request, select
from stsabc_mpi.inputs.samples.variables import DataError, in_memory
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.checks.validity import LARGEST
from stsabc_mpi.model.samples import Interpolant, Samples, store

_KEYS = "file", "data", "dataset", "components", "axes", "index", "scale"
_FILE = re.compile(
    r".*\.(npy|npz|h5|hdf5|nc|mat|csv|tsv|txt|dat|xvg|vt[ikr]|fits|bin|pkl)", re.IGNORECASE
)
# An order of axes makes a flow solenoidal if its relative divergence is below the first, and so
# many times below that of another order.
_SOLENOIDAL, _CONTRAST = 0.05, 5


def is_sampled(entry: Entry) -> bool:
    node = entry.node
    return (
        node.pairs is not None
        or node.array is not None
        or bool(_FILE.fullmatch((node.text or "").strip()))
    )


def _keys(entry: Entry) -> dict[str, Entry]:
    if entry.node.pairs is None:
        return {"file" if entry.node.array is None else "data": entry}
    keys = entry.section(_KEYS)
    if ("file" in keys) == ("data" in keys) or ("data" in keys and keys["data"].node.array is None):
        raise entry.refuse("needs a `file`, or in the Python API an array as `data`")
    if "dataset" in keys and "components" in keys:
        raise keys["components"].refuse("cannot stand beside dataset. Give one of the two")
    return keys


def _request(keys: Mapping[str, Entry], is_vector: bool) -> Request:
    axes = None
    if entry := keys.get("axes"):
        axes = re.sub(r"[\s,]", "", "".join(item.text("letters") for item in entry.items()).lower())
        if not re.fullmatch("[xyztc]+", axes) or len(set(axes)) < len(axes):
            raise entry.refuse(
                "must name each axis once, slowest first, as in zyx. A time is t, and the "
                "components c"
            )
    names = (
        [item.text("a name") for item in keys["components"].items()] if "components" in keys else []
    )
    if len(names) > (3 if is_vector else 1):
        raise keys["components"].refuse("has too many names")
    dataset = keys["dataset"].text("a name") if "dataset" in keys else None
    index = keys["index"].integer(-(10**9), 10**9) if "index" in keys else None
    return Request(is_vector, dataset, tuple(names), axes, index)


def _sides(period: Period, box: Sequence[float]) -> list[float]:
    return [box[n] if n < len(box) else side or 2 * math.pi for n, side in enumerate(period.sides)]


class _Orders:
    """The samples in each order that their axes could have."""

    def __init__(
        self, raw: Raw, by_letter: Mapping[str, Array], box: Sequence[float], is_vector: bool
    ) -> None:
        letters = sorted(raw.axes or SPACE[: raw.values.ndim - 1])
        self.periods = {
            order: one_period(raw, order, by_letter, box)
            for order in map("".join, permutations(letters))
        }
        self.divergences = {
            order: diagnosis.relative_divergence(period.values, _sides(period, box))
            if is_vector
            else math.inf
            for order, period in self.periods.items()
        }

    def better_than(self, order: str) -> list[str]:
        limit = min(_SOLENOIDAL, self.divergences[order] / _CONTRAST)
        return [
            other
            for other, size in self.divergences.items()
            if size < limit and self.divergences[order] > 1e-5
        ]

    def evident(self) -> str:
        """Raises DataError unless all the orders that may be right give the same field."""
        worst = max(self.divergences, key=self.divergences.__getitem__)
        best = min(self.divergences.values())
        fitting = [
            o for o in self.better_than(worst) if self.divergences[o] <= max(_CONTRAST * best, 1e-5)
        ]
        first, *others = (self.periods[order].values for order in fitting or self.periods)
        if all(
            own.shape == first.shape and np.allclose(own, first, 0, 1e-12 * np.abs(first).max())
            for own in others
        ):
            return (fitting or [*self.periods])[0]
        straight = next(iter(self.periods))
        raise DataError(
            "does not say in which order its axes are, and that is not evident. Give `axes`, "
            f"slowest first: {straight} for NumPy's meshgrid with indexing='ij', yx{straight[2:]} "
            f"for its default and for MATLAB's, or {straight[::-1]}"
        )


def _selected(
    keys: Mapping[str, Entry], request: Request, folder: Path
) -> tuple[Raw, Mapping[str, Array]]:
    if "file" in keys:
        with opened(folder / Path(keys["file"].text("a path").strip()).expanduser()) as variables:
            raw, by_letter = select(variables, request)
            return raw._replace(values=np.array(raw.values)), by_letter
    try:
        array = np.asarray(keys["data"].node.array)
    except ValueError as error:
        raise DataError("has components of different shapes") from error
    if np.any(getattr(keys["data"].node.array, "mask", False)):
        raise DataError("has masked values. Fill them in")
    raw, by_letter = select({"": in_memory(array)}, request)
    return raw._replace(axes=raw.axes or SPACE[: raw.values.ndim - 1]), by_letter


def _described(
    period: Period, order: str, how: str, box: Sequence[float], count: int, divergence: float
) -> str:
    values = period.values
    parts = [
        f"{' × '.join(map(str, values.shape[1 : 1 + count]))} samples, stored as {order}{how}",
        f"box {' × '.join(f'{side:.7g}' for side in _sides(period, box)[:count])}",
        f"rms {np.sqrt(np.square(values, dtype=float).sum(axis=0).mean()):.6g}",
        *[f"relative divergence {divergence:.1e}"] * (divergence < math.inf),
    ]
    return "; ".join(parts + period.notes)


def _samples(
    keys: Mapping[str, Entry], subject: str, is_vector: bool, folder: Path, box: Sequence[float]
) -> Samples:
    raw, by_letter = _selected(keys, _request(keys, is_vector), folder)
    if faults := np.count_nonzero(~(np.abs(raw.values) <= LARGEST)):
        raise DataError(f"has {faults} values that are NaN, missing or infinite. Fill them in")
    orders = _Orders(raw, by_letter, box, is_vector)
    order = raw.axes or orders.evident()
    period, last = orders.periods[order], 1 + max(map(SPACE.index, order))
    values = np.ascontiguousarray(period.values, dtype=float)
    sampled = max((n + 1 for n in range(last) if values.shape[1 + n] > 1), default=1)
    if is_vector and len(values) < sampled:
        raise DataError(f"has {len(values)} components for {sampled} axes. Give one for each")
    count = len(values) if is_vector else sampled

    sides = _sides(period, box)
    warnings = [
        *diagnosis.wall_warnings(values),
        *diagnosis.spectrum_warnings(values, sides, is_scalar=not is_vector),
    ]
    if better := orders.better_than(order):
        warnings.append(
            f"have the relative divergence {orders.divergences[order]:.2g}, but would be "
            f"solenoidal with `axes: {better[0]}`"
        )
    if 360 in period.sides and not box:
        warnings.append(
            "span 360, so lengths and theta are taken in degrees. For radians, give `box: 2*pi`"
        )
    how = ", as its divergence shows" * (not raw.axes and is_vector and len(order) > 1)
    subject = ", ".join([subject, *filter(None, raw.names)])
    description = (
        f"{subject}: {_described(period, order, how, box, count, orders.divergences[order])}"
    )
    log.note(f"samples: {description}")

    rounding = max(precision_of(period.values) / 4, 2e-15) * np.abs(values).max()
    interpolant = Interpolant(values, period.origin, rounding)
    digest = hashlib.sha256(
        repr((values.shape, period.origin.round(12).tolist())).encode() + values.tobytes()
    ).hexdigest()
    store(digest, interpolant)
    return Samples(
        digest,
        keys["scale"].text("a formula").strip() if "scale" in keys else "1",
        tuple(axis for axis in range(3) if interpolant.amplitudes.shape[1 + axis] > 1),
        count,
        period.sides,
        description,
        tuple(f"the samples of {subject} {text}" for text in warnings),
    )


def scale_of(entry: Entry) -> list[Entry]:
    """Its formula, if it has one."""
    return [own for key, own in _keys(entry).items() if key == "scale"]


def read_samples(entry: Entry, *, is_vector: bool, folder: Path, box: Sequence[float]) -> Samples:
    """`folder` is the input file's. `box` has the sides that the input gives, if any."""
    keys = _keys(entry)
    subject = keys["file"].text("a path").strip() if "file" in keys else "the array"
    try:
        return _samples(keys, subject, is_vector, folder, box)
    except DataError as error:
        raise entry.refuse(f"cannot be used: {subject} {error}") from error
