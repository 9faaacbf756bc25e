"""data/lattice.csv: the lowest eigenvalues of the lattice operator, with multiplicity.

They come from a SciPy implementation that shares nothing with this package, and are good to 1e-8.
The last row of a degree may cut a multiplet.
"""

import csv
from pathlib import Path

import numpy as np

import oracle


def _read():
    cases = {}
    with (Path(__file__).parent / "data" / "lattice.csv").open() as file:
        for row in csv.DictReader(file):
            model = (*(float(row[name]) for name in ("A", "B", "C", "Rm")), int(row["N"]))
            values = cases.setdefault(model, {}).setdefault(int(row["degree"]), [])
            values.append(complex(float(row["re"]), float(row["im"])))
    return cases


CASES = _read()
SMALL = [model for model in CASES if model[-1] <= 16]


def assert_matches(model, degree, values):
    """One to one, both ways, as far as both lists reach."""
    expected, values = np.array(CASES[model][degree]), np.array(values)
    reach = min(expected.real.max(), values.real.max())
    oracle.assert_contained(expected[expected.real <= reach + 1e-8], values, 1e-8)
    oracle.assert_contained(values[values.real < reach - 1e-8], expected, 1e-8)
