"""Each tutorial is run as it is printed, and must give the numbers and pictures that it names."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import galerkin
from command import ROOT, stsabc, table

FENCED = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = r"−?\d+\.\d+(?:e-?\d+)?"

pytestmark = pytest.mark.long


def follow(name, folder, places):
    """`places` has, for each number of three digits or more in the prose, its cell in a table."""
    page = (ROOT / f"docs/tutorials/{name}.md").read_text()
    blocks, inputs = FENCED.findall(page), ""
    for script in (text for language, text in blocks if language == "python"):
        stsabc(program=("-c", script), cwd=folder)
    for line in "".join(text for language, text in blocks if language == "sh").splitlines():
        command, _, target = line.partition(" > ")
        printed = stsabc(*shlex.split(command)[1:], cwd=folder)
        assert ("warning" in printed.stderr) == (command == "stsabc run eddy.yaml")
        if target:
            (folder / target).write_text(printed.stdout)
            inputs += printed.stdout
    assert all(text in inputs for language, text in blocks if language == "yaml")

    prose = FENCED.sub("", page)
    claims = {
        n for n in re.findall(NUMBER, prose) if len(Decimal(n.lstrip("−")).as_tuple().digits) > 2
    }
    assert claims == set(places)
    for claim, (path, heading, *row) in places.items():
        rows = table(folder / "results" / Path(path).parent, Path(path).name)
        rows = [{**cells, "row": number} for number, cells in enumerate(rows)]
        wanted = dict(zip(row[::2], row[1::2], strict=True))
        (found,) = (r for r in rows if {k: float(r[k]) for k in wanted} == pytest.approx(wanted))
        claim = claim.replace("−", "-")
        digit = 10.0 ** Decimal(claim).as_tuple().exponent
        assert float(found[heading]) == pytest.approx(float(claim), abs=digit / 2), claim
    for picture in re.findall(r"`(results/\S+\.png)`", prose):
        assert (folder / picture).exists()
    return folder / "results/tutorials"


def column(directory, name, heading):
    return np.array([float(row[heading]) for row in table(directory, name)])


def test_supersymmetry(tmp_path):
    roots, points = "tutorials/supersymmetry/thresholds", "tutorials/supersymmetry/points"
    places = {
        "8.93": (roots, "Rm", "row", 0),
        "17.55": (roots, "Rm", "row", 1),
        "25.55": (roots, "Rm", "row", 2),
        "0.008070": (points, "growth_rate", "Rm", 12),
        "0.61773": (points, "frequency", "Rm", 12),
    }
    out = follow("supersymmetry", tmp_path, places) / "supersymmetry"
    # docs/continuum.md names the source.
    assert column(out, "thresholds", "Rm") == pytest.approx([8.934, 17.554, 25.555], abs=5e-3)
    assert (out / "plots/branches.png").exists()


def test_roberts(tmp_path):
    places = {
        "1.994": ("tutorials/roberts/thresholds", "Rm", "k", 0.5),
        "0.667": ("tutorials/roberts/thresholds", "Rm", "k", 0.1),
        "0.569": ("best/maxima", "k"),
        "0.0972605": ("best/maxima", "growth_rate"),
        "12.83": ("tutorials/critical/thresholds", "Rm"),
        "0.502": ("tutorials/critical/thresholds", "k"),
        "−0.272663": ("tutorials/eddy/transport", "beta_xyz", "Rm", 10),
        "−0.172663": ("tutorials/eddy/transport", "least_total_diffusivity", "Rm", 10),
        "0.070217": ("tutorials/eddy/transport", "eddy_diffusivity", "Rm", 10),
    }
    out = follow("roberts", tmp_path, places) / "roberts"
    onsets = column(out, "thresholds", "theta")
    assert onsets[2] == pytest.approx(0.501, abs=5e-4)  # SWIFT's, at k = 1/2
    assert (np.diff(onsets) < 0).all()
    assert (out / "plots/phases.png").exists()

    (root,) = table(out.parent / "critical", "thresholds")
    Rm, k = float(root["Rm"]), float(root["k"])

    def flow(x, y, z):
        return np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), np.cos(x)

    def growth_rate(Rm, k):
        return -galerkin.spectrum(flow, Rm, 12, 2, k=[0, 0, k], fixed=(2,)).real.min()

    assert growth_rate(Rm + 0.003, k) > 0
    assert max(growth_rate(Rm - 0.003, other) for other in (k - 0.01, k, k + 0.01)) < 0


def test_kramers(tmp_path):
    rates, transport = "tutorials/kramers/eigenvalues", "tutorials/washboard/transport"
    places = {
        "5.463e-5": (rates, "re", "Rm", 10, "index", 1),
        "7.232e-19": (rates, "re", "Rm", 42, "index", 1),
        "0.0898237": (transport, "drift_x", "f", 0.8),
        "0.219995": (transport, "diffusivity_xx", "f", 0.8),
        "0.411": (transport, "diffusivity_xx", "f", 1),
    }
    out = follow("kramers", tmp_path, places)
    Rm, E = (column(out / "kramers", "eigenvalues", heading)[5::2] for heading in ("Rm", "re"))
    # Kramers's rate, with its first correction.
    assert E.min() < 1e-18
    assert (abs(E / (4 / np.pi * np.exp(-Rm) * (1 - 1 / (2 * Rm))) - 1) < 0.6 / Rm**2).all()
    f, D = (column(out / "washboard", "transport", heading) for heading in ("f", "diffusivity_xx"))
    assert f[D.argmax()] == pytest.approx(1)
    assert (out / "kramers/plots/decay.png").exists()
    assert (out / "washboard/plots/transport.png").exists()


def test_mixing(tmp_path):
    places = {
        "0.106935": ("tutorials/mixing/transport", "diffusivity_xx", "Rm", 100),
        "0.017926": ("tutorials/mixing/eigenvalues", "re", "Rm", 100, "index", 1),
        "0.1152": ("tutorials/blob/evolution", "rms", "time", 0),
        "0.03815": ("tutorials/blob/evolution", "rms", "time", 20),
    }
    out = follow("mixing", tmp_path, places) / "mixing"
    kappa, D = (column(out, "transport", heading)[-2:] for heading in ("theta", "diffusivity_xx"))
    assert pytest.approx(1.0655 * np.sqrt(kappa), rel=5e-3) == D  # the law of the boundary layers
    assert (out / "plots/transport.png").exists()


def test_fast_dynamo(tmp_path):
    points = "tutorials/fast_dynamo/points"
    places = {
        "0.2576": (points, "growth_rate", "Rm", 10),
        "0.29996": (points, "growth_rate", "Rm", 100),
        "0.2999": (points, "growth_rate", "Rm", 300),
    }
    out = follow("fast_dynamo", tmp_path, places)
    assert len(list(tmp_path.glob("results/film/modes/*-*.vti"))) == 12
    assert (out / "fast_dynamo/plots/growth.png").exists()


def test_snapshot(tmp_path):
    out = follow("snapshot", tmp_path, {"0.01835": ("tutorials/snapshot/points", "growth_rate")})
    assert list(out.glob("snapshot/modes/*.vti"))


def test_ratchet(tmp_path):
    transport = "tutorials/ratchet/transport"
    places = {
        "0.00655": (transport, "drift_x", "period", 2.5),
        "0.536": (transport, "diffusivity_xx", "period", 6),
    }
    out = follow("ratchet", tmp_path, places) / "ratchet"
    period, V = (column(out, "transport", heading) for heading in ("period", "drift_x"))
    assert ((V > 0) == (period <= 3)).all()


def test_escape(tmp_path):
    points, rates = "tutorials/escape/points", "tutorials/escape/eigenvalues"
    places = {
        "66.268626": (points, "first_passage_time", "Rm", 10),
        "0.01585903": (rates, "re", "Rm", 10),
        "3.249575e11": (points, "first_passage_time", "Rm", 100),
        "3.077325e-12": (rates, "re", "Rm", 100),
    }
    out = follow("escape", tmp_path, places) / "escape"
    Rm, T = (column(out, "points", heading)[3:] for heading in ("Rm", "first_passage_time"))
    # Kramers's time, with its first correction.
    assert (abs(T / (np.sqrt(2) * np.pi * np.exp(Rm / 4) * (1 + 1.5 / Rm)) - 1) < 12 / Rm**2).all()
    assert (out / "plots/decay.png").exists()


def test_slab(tmp_path):
    places = {
        "4.330": ("tutorials/slab/thresholds", "Rm", "row", 0),
        "11.77": ("tutorials/slab/thresholds", "Rm", "row", 1),
        "0.005501": ("tutorials/slab/points", "growth_rate", "Rm", 10),
        "−0.02157": ("mixed/points", "growth_rate"),
    }
    assert (follow("slab", tmp_path, places) / "slab/plots/dynamo_Rm=7.png").exists()


def test_lorenz(tmp_path):
    points = "tutorials/lorenz/points"
    places = {
        "0.369": (points, "growth_rate", "theta", 80),
        "−0.140": (points, "growth_rate", "theta", 200),
    }
    out = follow("lorenz", tmp_path, places) / "lorenz"
    assert column(out, "thresholds", "theta") == pytest.approx([161], abs=0.5)
    exponents = column(out, "lyapunov", "exponent").reshape(3, 3)
    assert exponents[-1, 0] == pytest.approx(0.3, abs=0.05)
    assert exponents.sum(axis=1) == pytest.approx(-41 / 3, abs=0.02)  # the flow's divergence
    assert (out / "plots/lyapunov.png").exists()


def test_junction(tmp_path):
    transport, powers = "tutorials/junction/transport", "tutorials/junction/power_spectrum"
    places = {
        "0.0846482": (transport, "drift_x", "torque", 0.3),
        "2.286855": (transport, "drift_x", "torque", 1.2),
        "4.38493": (transport, "diffusivity_xx", "torque", 0.9),
        "0.376725": (transport, "diffusivity_xx", "torque", 0.3),
        "0.753450": (powers, "power", "torque", 0.3, "frequency", 0),
    }
    out = follow("junction", tmp_path, places) / "junction"
    at_zero = column(out, "power_spectrum", "power")[::81]
    assert at_zero == pytest.approx(2 * column(out, "transport", "diffusivity_xx"), abs=1e-5)
    assert (out / "plots/power_spectrum_torque=0.3.png").exists()
