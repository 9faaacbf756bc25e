"""Whether the vector fields of a point make an SDE that its basis can represent."""

from functools import lru_cache
from typing import Any

import numpy as np

from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.flows import GENERIC, Flow, FormulaFlow, metric, regular_grid
from stsabc_mpi.model.formula import FormulaError, parse_formula
from stsabc_mpi.model.settings import Point

LARGEST_VALUE = 1e8
_SAMPLES = 24
_DEGENERATE = 1e-6


@lru_cache(maxsize=64)
def component_fault(flow: Flow, axis: int) -> str | None:
    """What is wrong with one component, to follow its name in a sentence."""
    grid = regular_grid(_SAMPLES)
    if isinstance(flow, FormulaFlow):
        values: dict[str, Any] = {**dict(flow.parameters), **dict(zip("xyz", grid, strict=True))}
        try:
            parse_formula(flow.formulas[axis])(values, whole_torus=True)
        except FormulaError as error:
            return str(error)
    here = flow.component(axis, *GENERIC)
    size = np.max([np.abs(flow.component(axis, *grid)).max(), np.abs(here).max()])
    if not size <= LARGEST_VALUE:
        return f"is not finite everywhere, or passes {LARGEST_VALUE:g}"
    for name, period in zip("xyz", 2 * np.pi * np.eye(3), strict=True):
        there = flow.component(axis, *(GENERIC + period[:, None]))
        if not np.abs(there - here).max() <= 1e-10 * (1 + size):
            return f"is not 2π-periodic in {name}, as it must be on the torus"
    return None


def refuse_unsound(point: Point) -> None:
    fields = {"model.flow": point.field}
    fields |= {f"model.noise, field {a}": e for a, e in enumerate(point.noise_fields, start=1)}
    for name, field in fields.items():
        for axis in range(3):
            if fault := component_fault(field, axis):
                raise UsageError(f"the {'xyz'[axis]} component of {name} {fault} ({point})")
    if not point.noise:
        return
    if not metric(point.noise_fields, GENERIC).any():
        raise UsageError("model.noise vanishes, which leaves no lowest eigenvalue. Add a field")
    if point.basis == "lattice" and not _is_euclidean(point):
        raise UsageError(
            "model.noise needs `grid: {basis: fourier}`. The lattice has the Hodge Laplacian, "
            "which holds only for constant, orthonormal noise fields, and the square of a lattice "
            "Lie derivative would add false zero modes"
        )


def _is_euclidean(point: Point) -> bool:
    constant = all(
        np.ptp(e.component(i, *GENERIC)) < 1e-12 for e in point.noise_fields for i in range(3)
    )
    return constant and np.allclose(
        metric(point.noise_fields, GENERIC), np.eye(3), rtol=0, atol=1e-12
    )


def noise_warnings(point: Point) -> list[str]:
    if not point.noise:
        return []
    from scipy.optimize import minimize

    grid = np.array(np.broadcast_arrays(*regular_grid(_SAMPLES))).reshape(3, -1)
    strengths = np.linalg.eigvalsh(metric(point.noise_fields, grid))
    # A zero of the metric will seldom lie on the grid.
    weakest = minimize(
        lambda position: np.linalg.eigvalsh(metric(point.noise_fields, position))[0],
        grid[:, strengths[:, 0].argmin()] + 1e-3,
    )
    if min(weakest.fun, strengths.min()) > _DEGENERATE * strengths.max():
        return []
    place = ", ".join(f"{coordinate:.2f}" for coordinate in weakest.x)
    return [
        f"the noise metric is degenerate near ({place}). The SEO is not elliptic there, so it may "
        "have further zero modes, and its spectrum may not settle as K grows"
    ]
