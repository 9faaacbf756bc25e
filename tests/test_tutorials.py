"""Each tutorial is run as it is printed, and must give the numbers and pictures that it names."""

import re
import shlex
from decimal import Decimal

import numpy as np
import pytest

import galerkin
from command import ROOT, stsabc, table

FENCED = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = r"\d+\.\d+(?:e-\d+)?"

pytestmark = pytest.mark.long


def follow(name, folder):
    page = (ROOT / f"docs/tutorials/{name}.md").read_text()
    blocks, inputs = FENCED.findall(page), ""
    for line in "".join(text for language, text in blocks if language == "sh").splitlines():
        command, _, target = line.partition(" > ")
        printed = stsabc(*shlex.split(command)[1:], cwd=folder)
        assert "warning" not in printed.stderr
        if target:
            (folder / target).write_text(printed.stdout)
            inputs += printed.stdout
    assert all(text in inputs for language, text in blocks if language == "yaml")

    prose, tables = FENCED.sub("", page), "".join(p.read_text() for p in folder.rglob("*.csv"))
    found = np.array(re.findall(NUMBER, tables), dtype=float)
    claims = [n for n in map(Decimal, re.findall(NUMBER, prose)) if len(n.as_tuple().digits) > 2]
    assert claims
    for claim in claims:
        assert abs(found - float(claim)).min() <= 0.5 * 10.0 ** claim.as_tuple().exponent, claim
    for picture in re.findall(r"`(results/\S+\.png)`", prose):
        assert (folder / picture).exists()
    return folder / "results/tutorials"


def column(directory, name, heading):
    return np.array([float(row[heading]) for row in table(directory, name)])


def test_supersymmetry(tmp_path):
    out = follow("supersymmetry", tmp_path) / "supersymmetry"
    # docs/continuum.md names the source.
    assert column(out, "thresholds", "Rm") == pytest.approx([8.934, 17.554, 25.555], abs=5e-3)
    assert (out / "plots/branches.png").exists()


def test_roberts(tmp_path):
    out = follow("roberts", tmp_path) / "roberts"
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
    out = follow("kramers", tmp_path)
    Rm, E = (column(out / "kramers", "eigenvalues", heading)[5::2] for heading in ("Rm", "re"))
    # Kramers's rate, with its first correction.
    assert E.min() < 1e-18
    assert (abs(E / (4 / np.pi * np.exp(-Rm) * (1 - 1 / (2 * Rm))) - 1) < 0.6 / Rm**2).all()
    f, D = (column(out / "washboard", "transport", heading) for heading in ("f", "diffusivity_xx"))
    assert f[D.argmax()] == pytest.approx(1)
    assert (out / "kramers/plots/decay.png").exists()
    assert (out / "washboard/plots/transport.png").exists()


def test_mixing(tmp_path):
    out = follow("mixing", tmp_path) / "mixing"
    kappa, D = (column(out, "transport", heading)[-2:] for heading in ("theta", "diffusivity_xx"))
    assert pytest.approx(1.0655 * np.sqrt(kappa), rel=5e-3) == D  # the law of the boundary layers
    assert (out / "plots/transport.png").exists()
