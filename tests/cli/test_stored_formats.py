"""data/format1 holds results as a release stored them. Never write them again."""

import shutil

import pytest

import stsabc_mpi

from command import ROOT, WITHOUT_PETSC, records, stsabc, table

STORED = ROOT / "tests/data/format1"


@pytest.fixture(params=["lattice", "fourier", "modes"])
def copy(request, tmp_path):
    return shutil.copytree(STORED / request.param, tmp_path / request.param)


def test_every_stored_column_is_rebuilt(copy):
    tables = {path.stem: table(copy, path.stem) for path in copy.glob("*.csv")}
    for name in tables:
        (copy / f"{name}.csv").unlink()
    stsabc("status", copy, program=WITHOUT_PETSC)
    for name, rows in tables.items():
        assert rows
        assert [{column: row[column] for column in rows[0]} for row in table(copy, name)] == rows
    loaded = [
        E for point in stsabc_mpi.load(copy) for row in point.eigenvalues.values() for E in row
    ]
    assert loaded == [complex(float(row["re"]), float(row["im"])) for row in tables["eigenvalues"]]


def test_a_run_finds_nothing_left_to_do(copy):
    before = records(copy)
    assert "Resuming" in stsabc("run", STORED / f"{copy.name}.yaml", "--output", copy).stdout
    assert records(copy) == before


def test_stored_modes_can_be_drawn(tmp_path):
    stsabc("plot", shutil.copytree(STORED / "modes", tmp_path / "modes"))
    assert (tmp_path / "modes/plots/mode_degree2_0.png").exists()
