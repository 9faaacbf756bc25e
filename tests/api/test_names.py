"""The public names' docstrings, the input's schema and types, and the digits of printed values."""

import doctest
import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from matplotlib import pyplot

import stsabc_mpi
from stsabc_mpi.inputs.keys import whole_input
from stsabc_mpi.reports.text import value_text

from command import ROOT, stsabc


@pytest.mark.parametrize("name", [n for n in stsabc_mpi.__all__ if n != "__version__"])
@pytest.mark.every_case
def test_each_public_name_has_an_example_that_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    examples = doctest.DocTestFinder().find(getattr(stsabc_mpi, name), name, globs={})
    assert examples[0].examples
    assert not sum(runner.run(example).failed for example in examples)
    pyplot.close("all")


def test_the_types_are_those_of_the_declared_keys():
    script = ROOT / "scripts/write_types.py"
    printed = stsabc(program=(script,), cwd=ROOT).stdout
    assert printed == (ROOT / "stsabc_mpi/_api/keys.py").read_text()


def test_the_manual_names_every_key():
    pages = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    for record in whole_input().records:
        for key in record.keys:
            assert key.meaning
            assert re.search(rf"""[`."]{key}[`:".]""", pages), key


def test_the_schema_takes_the_shipped_inputs_and_notices_slips():
    schema = json.loads(stsabc("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for path in *ROOT.glob("input/**/*.yaml"), *ROOT.glob("stsabc_mpi/examples/*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    for slip in "modle: {}", "solver: {method: lu}", "grid: {N: 1.5}", "scan: {Rm: {begin: 1}}":
        assert not validator.is_valid(yaml.safe_load(slip)), slip


@pytest.mark.long
def test_a_type_checker_notices_slips(tmp_path, require):
    has_mypy = not subprocess.run([sys.executable, "-m", "mypy", "-V"], check=False).returncode
    require(has_mypy, "mypy")
    Path(program := tmp_path / "program.py").write_text(
        "import stsabc_mpi\n"
        "stsabc_mpi.run({'model': {'Rm': 2}, 'scan': {'A': {'start': 0, 'stop': 1, 'count': 3}}})\n"
        "stsabc_mpi.spectrum({'Rm': 2, 'flwo': 'abc'})\n"
        "stsabc_mpi.spectrum({'Rm': 2}, solver={'method': 'lu'})\n"
    )
    command = [sys.executable, "-m", "mypy", program]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert set(re.findall(r"program.py:(\d): error", said)) == {"3", "4"}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.072652725, 3.8e-5, "0.072653"),
        (0.434, 0.38, "0.43"),
        (0.09999996, 9.96e-6, "0.100000"),
        (-1e-7, 1e-3, "0"),
        (25.5532, 130, "3e+01"),
        (1.23456e-19, 2e-22, "1.2346e-19"),
        (123456789.0, 2e4, "1.23457e+08"),
        (1 / 3, None, "0.3333333333"),
        (1 / 3, 1e-16, "0.3333333333"),
        (0.0, 0.0, "0"),
    ],
)
@pytest.mark.every_case
def test_a_value_ends_at_the_second_digit_of_its_error(value, error, text):
    assert value_text(value, error) == text
