"""What the calibration solves, and its seeded flows of three axes with their continuum spectra."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg

import stsabc_mpi

SECTORS = ("0-1", "1-2", "2-3")
# The reference lists hold at least this many eigenvalues of each degree.
LENGTH = 14
SOLVERS = (
    {"degrees": [2], "count": 1},
    {"degrees": [2], "count": 1},
    {"degrees": [2], "count": 5},
    {"degrees": [1, 3], "count": 4},
    {"degrees": [0, 2], "count": 3},
)


class Reference(NamedTuple):
    spectra: dict[str, np.ndarray]  # the lowest non-zero eigenvalues of each sector
    transport: dict[str, np.ndarray] | None = None


@dataclass(frozen=True)
class Model:
    family: str
    section: dict  # the input's `model`
    cases: list[tuple[dict, dict, bool]]  # the grid, the solver, and whether to ask for transport
    reference: Callable[[bool], Reference]  # given True, a rougher one, which shows its error


@dataclass(frozen=True)
class Flow:
    family: str
    flow: list[str]
    Rm: float
    # The cut-off of a reference by this package. A flow of x alone has an independent one.
    reference_K: int | None = None
    noise: list[list[str]] = field(default_factory=list)

    def section(self, unit: float = 1) -> dict:
        """With all rates multiplied by `unit`."""
        flow = [f"{unit}*({component})" for component in self.flow]
        return {"flow": flow, "Rm": self.Rm / unit, **({"noise": self.noise} if self.noise else {})}


def _abc(A: float, B: float, C: float) -> list[str]:
    return [f"{A}*sin(z) + {C}*cos(y)", f"{B}*sin(x) + {A}*cos(z)", f"{C}*sin(y) + {B}*cos(x)"]


def _flows(seed: int) -> list[Flow]:
    generator = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return round(float(np.exp(generator.uniform(np.log(low), np.log(high)))), 3)

    found = []
    for wells in (1, 2, 2, 3, 4):
        flow = f"-sin({wells}*x) + {between(0.05, 0.4)}*sin({wells + 1}*x + {between(0.1, 3)})"
        found.append(Flow("gradient", [flow, "0", "0"], between(2 * wells, 6 * wells)))
    found.append(Flow("gradient", ["sin(2*x)", "0", "0"], between(6, 16)))
    for wells in (1, 1, 2, 3, 3, 4):
        flow = f"{between(0.3, 1.6)} + sin({wells}*x)"
        found.append(Flow("washboard", [flow, "0", "0"], between(3 * wells, 14 * wells)))
    for wave in (1, 1, 2, 3):
        flow = ["0", f"sin({wave}*x)", f"{between(0.2, 1)}*cos(x + {between(0.1, 3)})"]
        found.append(Flow("shear", flow, between(2, 30)))
    for wave in (1, 2, 2):
        flow = [f"{between(0.2, 1)} + {between(0.3, 1)}*sin({wave}*x)", "cos(x)", "sin(x)"]
        found.append(Flow("compressible", flow, between(2, 12)))
    for wave in (7, 11, 16, 23):
        weak = f"{between(0.003, 0.1)}*sin({wave}*x + 1)"
        flow = [f"0.5 + sin(x) + {weak}", f"cos(x) + {weak}", "0"]
        found.append(Flow("weak harmonic", flow, between(2, 6)))

    for low, high in ((3, 7), (9, 16), (18, 30), (30, 45)):
        found.append(Flow("dynamo", _abc(1, 1, 1), between(low, high), 13 + high // 3))
    for _ in range(2):
        found.append(Flow("dynamo", _abc(1, 1, between(0.6, 1.3)), between(8, 24), 21))
    found.append(Flow("dynamo", _abc(1, between(0.6, 1), between(1, 1.3)), between(4, 12), 17))
    cells = ["sin(x)*cos(y)", "-cos(x)*sin(y)"]
    for vertical in ("sqrt(2)*sin(x)*sin(y)", "cos(x)*cos(y)", "0"):
        family = "planar" if vertical == "0" else "dynamo"
        found.append(Flow(family, [*cells, vertical], between(5, 14), 19))
    found.append(Flow("dynamo", ["sin(z)", "sin(x)", "sin(y)"], between(6, 20), 18))
    found.append(Flow("gradient", ["-sin(2*x)", "-sin(2*y)", "-sin(z)"], between(1.5, 3), 20))
    for _ in range(2):
        D = between(0.2, 0.7)
        flow = [f"sin(z) + cos(y) + {D}*sin(x)", f"sin(x) + cos(z) + {D}*cos(x + y)", "sin(y)"]
        found.append(Flow("compressible", flow, between(2, 4), 14))
    weak = between(0.02, 0.08)
    flow = [f"cos(y) + {weak}*cos(7*y)", f"sin(x) + {weak}*sin(7*x)", "sin(y) + cos(x)"]
    found.append(Flow("weak harmonic", flow, between(2, 4), 23))
    noise = [[f"1 + {between(0.2, 0.5)}*sin(y)", "0", "0"], ["0", "1", "0"], ["0", "0", "1"]]
    found.append(Flow("dynamo", _abc(1, 1, 1), between(2, 4), 14, noise))
    return found


def _along_x(model: Flow, K: int) -> dict[str, np.ndarray]:
    """Dense Galerkin matrices of the three PDEs, one for each wave vector across x."""
    x, q = 2 * np.pi / 512 * np.arange(512), np.arange(-K, K + 1)
    samples = [eval(text, {**vars(np), "x": x}) + 0 * x for text in model.flow]
    u, v, w = (np.fft.fft(F, norm="forward")[q[:, None] - q] for F in samples)
    dx = np.diag(1j * q)
    spectra: dict[str, list] = {sector: [] for sector in SECTORS}
    for ky, kz in product(range(5), range(-4, 5)):
        if (ky, kz) < (0, 0) or ky**2 + kz**2 > 18:
            continue
        across = 1j * (ky * v + kz * w) + np.diag(q**2 + ky**2 + kz**2) / model.Rm
        function, density = (scipy.linalg.eigvals(H + across) for H in (u @ dx, dx @ u))
        if ky == kz == 0:
            function, density = (np.delete(E, np.abs(E).argmin()) for E in (function, density))
            # B_x vanishes, and B_y and B_z are carried like densities.
            dynamo = np.tile(density, 2)
        else:
            # B_x is carried like a function. It drives the component normal to x and to the wave
            # vector, which is carried like a density.
            dynamo = np.concatenate([function, density])
        for sector, values in zip(SECTORS, (function, dynamo, density), strict=True):
            spectra[sector] += [values] if ky == kz == 0 else [values, values.conj()]
    return {sector: np.concatenate(parts) for sector, parts in spectra.items()}


def _by_this_package(model: Flow, K: int) -> dict[str, np.ndarray]:
    solver = {"degrees": [0, 2, 3], "count": LENGTH, "tolerance": 1e-11}
    result = stsabc_mpi.spectrum(model.section(), {"K": K}, solver)
    degrees = {"0-1": 0, "1-2": 2, "2-3": 3}
    return {s: result.eigenvalues[k][result.sectors[k] == s] for s, k in degrees.items()}


def _reference(model: Flow, unit: float, rough: bool) -> Reference:
    if model.reference_K:
        spectra = _by_this_package(model, model.reference_K - 2 * rough)
    else:
        spectra = _along_x(model, 80 if rough else 96)
    return Reference({s: unit * E[np.argsort(E.real)][: 12 * LENGTH] for s, E in spectra.items()})


def _grids(model: Flow, generator: np.random.Generator, largest_N: int) -> list[dict]:
    """From far too coarse to fine."""

    def sizes(low: int, high: int, count: int) -> list[int]:
        edges = np.geomspace(low, high, count + 1)
        return [round(size) for size in generator.uniform(edges[:-1], edges[1:])]

    grids = [{"K": K} for K in sizes(3, model.reference_K - 3 if model.reference_K else 60, 6)]
    grids.append({"K": "auto", "tolerance": 10.0 ** -generator.integers(3, 6)})
    return grids + [{"N": N + N % 2} for N in ([] if model.noise else sizes(6, largest_N, 4))]


def flow_models(seed: int, *, quick: bool) -> Iterator[Model]:
    """The quick part has the first of each family, on half the grids and only small lattices."""
    generator, flows = np.random.default_rng(seed), _flows(seed)
    if quick:
        flows = list({flow.family: flow for flow in reversed(flows)}.values())
    for flow in flows:
        unit = float(generator.choice([1, 1, 1e-4, 1e3]))
        grids = _grids(flow, generator, 18)[::2] if quick else _grids(flow, generator, 48)
        solvers = (SOLVERS[generator.integers(len(SOLVERS))] for _ in grids)
        cases = [
            (grid, solver | {"method": "filter" if "N" in grid else "auto"}, False)
            for grid, solver in zip(grids, solvers, strict=True)
        ]
        if flow.family == "dynamo" and flow.Rm < 16 and not flow.noise:
            # These start from coarser grids, whose completeness they take over.
            cases += [
                (grid, SOLVERS[0] | {"method": "filter"}, False) for grid in ({"K": 22}, {"N": 24})
            ]
        yield Model(flow.family, flow.section(unit), cases, partial(_reference, flow, unit))
