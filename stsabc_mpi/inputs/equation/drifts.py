"""Reads the flow, the potential and the stream function of the model, or of each of its stages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from stsabc_mpi.inputs.formula_entries import components_of, names_of, text_of, texts_of
from stsabc_mpi.inputs.functions import read_function, read_scalar
from stsabc_mpi.inputs.keys import STAGE
from stsabc_mpi.inputs.samples.reading import read_samples
from stsabc_mpi.inputs.samples.request import is_sampled, scale_of
from stsabc_mpi.inputs.values import Entry, quoted
from stsabc_mpi.model.domain import COORDINATES
from stsabc_mpi.model.equation import Flow, Scalar
from stsabc_mpi.model.formulas.named_flows import NAMED_FLOWS, NAMED_MODELS, OTHER_NAMES
from stsabc_mpi.model.samples import FLOW, POTENTIAL, STREAM_FUNCTION, Samples
from stsabc_mpi.model.terms import TIME, Function

PERIOD = "period"
SCALARS = POTENTIAL, STREAM_FUNCTION
_DRIFT = FLOW, *SCALARS
# A period may have at most this many stages.
_MAX_STAGES = 200


@dataclass(frozen=True)
class Drift:
    """The flow and the scalars of the model or of one stage, with the entries that gave them.

    The scalars are the potential and the stream function, by their keys.
    """

    keys: Mapping[str, Entry]
    flow: Flow | None
    scalars: dict[str, Scalar]
    axes: Sequence[str] = COORDINATES

    @property
    def typed_flow(self) -> list[Entry]:
        """The entries of the flow's components if they are formulas, and otherwise none."""
        is_typed = isinstance(self.flow, tuple)
        return components_of(self.keys[FLOW], axes=self.axes) if is_typed else []

    @property
    def typed_scalars(self) -> dict[str, Entry]:
        """The entries of the potential and the stream function that are formulas, by key."""
        return {key: self.keys[key] for key, part in self.scalars.items() if isinstance(part, str)}

    @property
    def samples(self) -> dict[str, Samples]:
        """The parts of the drift that are given as samples, by key."""
        parts = {FLOW: self.flow, **self.scalars}
        return {key: part for key, part in parts.items() if isinstance(part, Samples)}

    @property
    def scales(self) -> list[Entry]:
        """The entries of the formulas by which the sampled parts are multiplied."""
        return [scale for key in self.samples for scale in scale_of(self.keys[key])]


def _known_name(text: str) -> str | None:
    """Return the standard name of the named flow that the text spells, or None.

    Letter case, hyphens, underscores and spaces do not count.
    """
    for name in (*NAMED_FLOWS, *OTHER_NAMES):
        if name.replace("-", "") == re.sub(r"[-_\s]", "", text.lower()):
            return OTHER_NAMES.get(name, name)
    return None


def _flow_name(flow: Entry, parameters: list[str]) -> str | None:
    """Return the name of a named flow, or None if the flow is given by formulas.

    Raise UsageError for a word that names no known flow, coordinate or parameter.
    """
    if flow.node.items is not None:
        return None
    text = flow.text("a name or formulas")
    if name := _known_name(text):
        return name
    words = re.findall(r"[^\W\d]\w*", text)
    if re.fullmatch(r"[^\W\d][\w -]*", text) and words[0] not in (*COORDINATES, "pi", *parameters):
        if text in NAMED_MODELS:
            raise flow.refuse(f"is {text}, a whole model, which cannot be a stage. Give formulas")
        # No guess, since flows with similar names have other growth rates.
        names = ", ".join([*NAMED_FLOWS, "archontis", *NAMED_MODELS])
        raise flow.refuse(f"cannot be {quoted(text)}. Give formulas, or one of {names}")
    return None


def stage_keys(model: Mapping[str, Entry]) -> list[Mapping[str, Entry]]:
    """Return the entries of each of model.stages by key. Raise UsageError if they are invalid."""
    for key in (*_DRIFT, PERIOD):
        if key in model:
            raise model[key].refuse(
                "cannot stand beside model.stages. Each stage has its own drift, and their "
                "durations add up to the period"
            )
    if len(items := model["stages"].items()) > _MAX_STAGES:
        raise model["stages"].refuse(f"has more than {_MAX_STAGES} stages. Use fewer")
    stages: list[Mapping[str, Entry]] = []
    for number, item in enumerate(items, start=1):
        stage = Entry(item.node, f"model.stages[{number}]")
        keys = stage.section(STAGE)
        if "duration" not in keys or len(keys) == 1:
            raise stage.refuse(
                "needs a duration, and a flow, a potential or a stream function: for example "
                "{duration: 1, flow: [sin(y), 0]}. A pause has a flow of zeros"
            )
        stages.append(keys)
    return stages


def read_drifts(
    sections: Sequence[Mapping[str, Entry]],
    constants: list[str],
    folder: Path,
    box: Sequence[float],
    least_axes: int,
    *,
    has_period: bool,
    axes: Sequence[str],
) -> list[Drift]:
    """Return the drift of each section, which is the whole of `model` or one of its stages.

    `constants` are the parameters' names, and `folder` and `box` are as for `read_samples`.
    `least_axes` is the number of axes that the model's other keys imply, and `axes` their names.
    """
    names = [*constants, PERIOD, *axes]

    def flow(entry: Entry) -> Flow:
        if is_sampled(entry, folder, names) and not _known_name(entry.node.text or ""):
            return read_samples(entry, FLOW, is_vector=True, folder=folder, box=box)
        if entry.node.function:
            return read_function(entry.node.function, entry.name, has_period=has_period, axes=axes)
        name = _flow_name(entry, [*constants, *axes, *[TIME] * has_period])
        return name or texts_of(components_of(entry, axes=axes))

    def scalar(entry: Entry, role: str, dimension: int | None) -> Scalar:
        if is_sampled(entry, folder, names):
            return read_samples(
                entry, role, is_vector=False, folder=folder, box=box, dimension=dimension
            )
        if entry.node.function:
            return read_scalar(entry.node.function, entry.name, has_period=has_period, axes=axes)
        return text_of(entry)

    flows = [flow(keys[FLOW]) if FLOW in keys else None for keys in sections]
    flow_dimension = next(filter(None, map(_component_count, flows)), None)
    drifts = []
    for keys, given in zip(sections, flows, strict=True):
        scalars = {key: scalar(keys[key], key, flow_dimension) for key in SCALARS if key in keys}
        drifts.append(Drift(keys, given, scalars, axes))
    if flow_dimension is None:
        # Samples on (x, z) were taken for a plane. They keep their axes if the torus has more.
        dimension = max([least_axes, *(_axes_of(d, key) for d in drifts for key in d.scalars)])
        for drift in drifts:
            for key, samples in drift.samples.items():
                if len(samples) < dimension:
                    drift.scalars[key] = scalar(drift.keys[key], key, dimension)
    return drifts


def _component_count(flow: Flow | None) -> int:
    """Return the number of the flow's components, which is 0 if there is no flow."""
    return 3 if isinstance(flow, str) else len(flow or ())


def _axes_of(drift: Drift, key: str) -> int:
    """Return how many axes a potential or a stream function needs.

    A formula needs all up to the last that it names.
    """
    if isinstance(part := drift.scalars[key], Samples | Function):
        return max(len(part), 2 * (key == STREAM_FUNCTION))
    named = (n for n, axis in enumerate(drift.axes, start=1) if axis in names_of(drift.keys[key]))
    return max(*named, 1, 2 * (key == STREAM_FUNCTION))


def dimension_of(drifts: Sequence[Drift]) -> int:
    """Return the number of axes that the drifts imply, or raise UsageError if they disagree."""
    counts = [_component_count(drift.flow) for drift in drifts]
    needed = (_axes_of(drift, key) for drift in drifts for key in drift.scalars)
    dimension = next(filter(None, counts), 0) or max(needed)
    for drift, count in zip(drifts, counts, strict=True):
        keys = drift.keys
        if count not in (0, dimension):
            raise keys[FLOW].refuse(f"has {count} components, but an earlier stage has {dimension}")
        if dimension == 1 and STREAM_FUNCTION in keys:
            raise keys[STREAM_FUNCTION].refuse("needs two axes, but model.flow has one component")
        for key, part in drift.scalars.items():
            if isinstance(part, Samples | Function) and (axes := len(part)) > dimension:
                raise keys[key].refuse(f"has {axes} axes, but the flow has {dimension} components")
    return dimension
