"""Products by FFTs: two dynamos against SciPy's FFTs under ARPACK, and against the stencil.

    python benchmarks/many_harmonics.py [stencil]      twenty minutes, or one for the stencil alone

The ratio leaves out start-up and the sampling of the flow, on both sides. Ours checks that nothing
is missing, and estimates its error.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from stsabc_mpi.parallel.startup import limit_threads, start

limit_threads()
from harness import rival, run, show  # noqa: E402

TOLERANCE, RM, K = 1e-6, 30, 32


def random_field(count: int, seed: int = 1604) -> np.ndarray:
    """Solenoidal and helical, with an rms of 1. Viscosity cuts its Kolmogorov spectrum off."""
    m = np.array(np.meshgrid(*[np.fft.fftfreq(count, 1 / count)] * 3, indexing="ij"))
    size = np.maximum(np.linalg.norm(m, axis=0), 1)
    noise = np.fft.fftn(np.random.default_rng(seed).standard_normal(m.shape), axes=(1, 2, 3))
    curl = 1j * np.cross(m / size, noise, axis=0)
    waves = (curl + 1j * np.cross(m / size, curl, axis=0)) * size ** (-11 / 6) * np.exp(-size / 3)
    field = np.fft.ifftn(waves * (np.abs(m) < count / 2).all(axis=0), axes=(1, 2, 3)).real
    return field / np.sqrt((field**2).sum(axis=0).mean())


def screw(side: float) -> np.ndarray:
    x, y = np.meshgrid(*[side * (np.arange(512) / 512 - 0.5)] * 2, indexing="ij")
    inside = (1 - np.tanh((np.hypot(x, y) - 1) / 0.1)) / 2
    return np.array([-0.609711 * y * inside, 0.609711 * x * inside, 0.792624 * inside])


def compare(name: str, ours, *arguments: object) -> None:
    (record,) = ours.records
    theirs = rival("fft_arpack.py", *arguments, record.chosen_size, TOLERANCE)
    rates = (f"{rate:.6f}" for rate in (record.summary.growth_rate, theirs["growth_rate"]))
    times = ours.seconds, record.seconds, theirs["seconds"], theirs["seconds"] / record.seconds
    show(name, record.chosen_size, *times, ours.gigabytes, *rates)


def against_scipy(folder: Path) -> None:
    show("Flow", "K", "Command, s", "Solve, s", "SciPy", "Ratio", "GB", "Growth rate", "SciPy's")
    np.save(path := folder / "screw.npy", screw(8.055))
    compare("Screw", run("screw.yaml"), path, 8.055, -2 * np.pi / 8.055, 50)
    np.save(path := folder / "field.npy", random_field(64))
    settings = f"model={{Rm: {RM}, flow: {{file: {path}, axes: xyz}}}}", f"grid.K={K}"
    solver = f"solver={{degrees: 2, count: 1, tolerance: {TOLERANCE}}}"
    compare("Random, 64³", run("continuum.yaml", *settings, solver), path, 2 * np.pi, 0, RM)


def against_stencil() -> None:
    world = start()
    from stsabc_mpi._api import solving as api
    from stsabc_mpi.forms.fourier import forms, products
    from stsabc_mpi.forms.fourier.ball import Ball
    from stsabc_mpi.forms.seo import Seo, Supercharges

    show("Axes", "K", "Harmonics", "Stencil, ns an unknown", "FFTs", "Chosen")
    chooser = products.products_for
    for axes, size, radius in [
        *((3, 24, r) for r in (1, 2, 3, 3.5, 4.4)),
        *((2, 80, r) for r in (2, 5, 8, 11)),
    ]:
        m = np.array(np.meshgrid(*[np.fft.fftfreq(24, 1 / 24)] * axes, indexing="ij"))
        noise = np.random.default_rng(0).standard_normal((3, *m.shape[1:]))
        is_kept, space = np.linalg.norm(m, axis=0) <= radius, range(1, axes + 1)
        field = np.fft.ifftn(np.fft.fftn(noise, axes=space) * is_kept, axes=space).real
        model = {"flow": field, "Rm": 50} | ({"wavenumber": [0, 0, 1]} if axes == 2 else {})
        point, seconds = api.study_of(model, {"K": size}, None).base, []
        for kind in products.STENCIL, products.FFT:
            forms.products_for = lambda *_, kind=kind, **__: products.ProductChoice(kind, 0, 0)
            sector = forms.FourierForms(world, Ball(point.domain, size), sector=2)
            seo, best = Seo(Supercharges(sector, point), 2), np.inf
            for _ in range(5):
                started = time.perf_counter()
                seo.apply_recurrence(
                    np.ones(seo.sizes[0]), np.tile([1e-3, 1, 0], (20, 1)), single=True
                )
                best = min(best, time.perf_counter() - started)
            seconds.append(best / 20 / seo.sizes[1] * 1e9)
            sector.destroy()
        chosen = chooser(point.sde, Ball(point.domain, size), 2, 1, has_stencil=True)
        show(axes, size, int(is_kept.sum()), *seconds, chosen.kind)


if __name__ == "__main__":
    if "stencil" not in sys.argv:
        with tempfile.TemporaryDirectory() as folder:
            against_scipy(Path(folder))
    against_stencil()
