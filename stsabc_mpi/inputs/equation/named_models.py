"""Writes out a named model, such as `flow: lorenz`, as its formulas, axes, parameters and noise."""

import re
from collections.abc import Mapping
from dataclasses import replace

from stsabc_mpi.inputs.document import from_python
from stsabc_mpi.inputs.equation.domain_section import axis_names
from stsabc_mpi.inputs.equation.drifts import PERIOD
from stsabc_mpi.inputs.equation.parameters import parameter_entries
from stsabc_mpi.inputs.values import Entry
from stsabc_mpi.model.formulas.named_flows import NAMED_MODELS

# An oscillator gets the force drive*cos(omega*t) if the input names this parameter.
_DRIVE = "drive"


def _model_name(model: Mapping[str, Entry]) -> str | None:
    """Return the named model that the flow spells, unless a parameter or an axis has that name."""
    text = (model["flow"].node.text or "").strip() if "flow" in model else ""
    spelt = re.sub(r"[-_\s]", "", text.lower()).replace("ö", "o").replace("oe", "o")
    name = next((name for name in NAMED_MODELS if name.replace("-", "") == spelt), None)
    return None if not name or text in (*parameter_entries(model), *axis_names(model)) else name


def with_named_model(model: Mapping[str, Entry], scan: Entry) -> dict[str, Entry]:
    """Return the keys of `model`, with those that a named model supplies unless they are given."""
    if not (name := _model_name(model)):
        return dict(model)
    named, where, given = NAMED_MODELS[name], model["flow"].node.where, parameter_entries(model)
    flow, parameters = list(named.flow), dict(named.parameters)
    usual: dict[str, object] = {"axes": named.axes}
    if named.is_oscillator:
        usual["noise"] = [[0, 1]]
        if _DRIVE in (*given, *(key.text for key, _ in scan.pairs())):
            # With a period of the user's own, the drive has that period.
            omega = f"2*pi/({model[PERIOD].text('a formula')})" if PERIOD in model else "omega"
            flow[1] += f" + {_DRIVE}*cos({omega}*t)"
            parameters |= {_DRIVE: "0"} | ({} if PERIOD in model else {"omega": "1"})
            usual[PERIOD] = "2*pi/omega"
    if "axes" in model and axis_names(model) != tuple(named.axes):
        raise model["axes"].refuse(f"must be {', '.join(named.axes)}, for the model {name}")
    if "box" in model:
        raise model["box"].refuse(f"means nothing to the model {name}. Give model.axes")
    keys = {key: Entry(from_python(value, where), f"model.{key}") for key, value in usual.items()}
    keys |= {**model, "flow": replace(model["flow"], node=from_python(flow, where))}
    added = from_python({n: value for n, value in parameters.items() if n not in given}, where)
    own = model["parameters"].pairs() if "parameters" in model else []
    keys["parameters"] = Entry(
        replace(added, pairs=[*own, *(added.pairs or ())]), "model.parameters"
    )
    return keys
