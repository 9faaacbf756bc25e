import codecs
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stsabc_mpi.errors import UsageError
from stsabc_mpi.inputs.document import parse
from stsabc_mpi.inputs.schema import interpret, read_input
from stsabc_mpi.model.settings import Solver, Study

from command import ROOT
from points import point_with

pytestmark = pytest.mark.every_case

PLAIN = "model:\n  C: -0.5\n  Rm: 10\ngrid:\n  N: 30\nsolver:\n  tolerance: 1e-8\n"
EXPECTED = Study(point_with((("A", 1), ("B", 1), ("C", -0.5)), 10, 30), Solver(tolerance=1e-8))
SHORT = "model: {Rm: 10}\ngrid: {N: 8}\n"
BOMB = "a: &a0 [1, 1]\n" + "".join(f"b{n}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("10", '"10"').replace("1e-8", "'1.0E-08'"),
        PLAIN.replace("30", "30.0").replace("10", "010").replace("1e-8", "1d-8"),
        PLAIN.upper(),
        PLAIN.lower(),
        PLAIN.replace("-0.5", "\u2212.5").replace(": ", ":\t").replace("  ", "\u00a0 "),
        PLAIN.replace("Rm: 10", "theta: 0.1"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        f"---\n{PLAIN}...\n",
        PLAIN.replace("C: -0.5", "<<: {C: -0.5, Rm: 3, A: &one 1}\n  B: *one"),
        codecs.BOM_UTF8 + PLAIN.encode(),
        *(PLAIN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        f"# Enßlin, 90°\n{PLAIN}".encode("latin-1"),
    ],
)
def test_accepts_what_people_type_and_save(content, write_input):
    assert read_input(write_input(content)).study == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("tolerance", "tolerence"), "line 7.*tolerence.*Did you mean tolerance"),
        (PLAIN.replace("  Rm", "Rm"), "line 3.*Indent it under model"),
        (PLAIN.replace("C: -0.5", "rm: 3"), "line 3.*repeats the key Rm.*line 2"),
        (PLAIN + "grid: {N: 8}\n", "line 8.*repeats the key grid"),
        (PLAIN.replace("-0.5", "0,5"), "line 2.*model.C.*comma"),
        (SHORT.replace("10", "1,5"), "line 1.*comma"),
        (SHORT + "scan: {C: [0,5, 1,5]}", "line 3.*comma"),
        *(
            (PLAIN.replace("-0.5", bad), "model.C.*finite")
            for bad in (".nan", "NaN", "inf", "1e999", "no")
        ),
        *((PLAIN.replace("10", bad), "line 3.*model.Rm.*positive") for bad in ("0", "-3")),
        (PLAIN.replace("C: -0.5", "theta: 0.1"), "theta and Rm are both given"),
        (PLAIN.replace("30", "30.5"), "grid.N.*whole"),
        (PLAIN.replace(" 10", ""), "model.Rm is empty"),
        (PLAIN.replace("  N", "\tN"), "line 5.*tab"),
        (PLAIN.replace("N: ", "N:"), "line 5.*space after each colon"),
        (PLAIN.replace("-0.5", "!!python/name:os.system x"), "tag"),
        (PLAIN + "---\n" + PLAIN, "second document"),
        ("model: {Rm: 10\n", "not valid YAML"),
        ("", "has no Rm"),
        ("model: {Rm: 1}\ngrid: {basis: lattice}", "has no N"),
        (SHORT + "solver: {degrees: [1, 4]}", "from 0 to 3"),
        (SHORT + "solver: {count: all, method: filter}", "method: dense"),
        (SHORT + "solver: {method: shift}", "Did you mean shift-invert"),
        (SHORT + "scan: {N: {start: 8, stop: 9, count: 3}}", "whole"),
        (SHORT + "scan: {A: [1, 1.0]}", "more than once"),
        (SHORT + "scan: {A: {start: 0, stop: 1, count: 3, spacing: log}}", "positive"),
        (SHORT + "scan: {A: &r {start: 1, stop: 2, count: 999}, B: *r, C: *r}", "limit is 100,000"),
        (SHORT + "threshold: {parameter: Rm}", "scan over it"),
        (SHORT.encode() + b"output: {directory: r\xe9sultats}", "UTF-8"),
        pytest.param(SHORT + "#" * 1_000_000, "larger than", id="size"),
        pytest.param("a: " + "[" * 5000, "nested", id="depth"),
        pytest.param(BOMB, "aliases", id="aliases"),
        ("model: &a {A: *a}", "needs an &a"),
    ],
)
def test_refuses_with_the_place_and_the_cause(content, message, write_input):
    with pytest.raises(UsageError, match=f"^input.yaml.*{message}"):
        read_input(write_input(content))


def test_set_replaces_adds_and_pins(write_input):
    path = write_input(SHORT + "scan: {Rm: [1, 2], A: [1, 2]}")
    study = read_input(path, ["MODEL.theta=0.5", "solver.degrees=[2, 0]", "grid.n=12"]).study
    assert (study.base.sde.Rm, study.base.resolution.size, study.solver.degrees) == (2, 12, (0, 2))
    assert study.axes == (("A", (1, 2)),)


@pytest.mark.parametrize(
    "assignment", ["model.Rm", "model.Rm=1,5", "model.Rn=2", "model.Rm=[", "=3"]
)
def test_set_is_named_in_its_errors(assignment, write_input):
    with pytest.raises(UsageError, match=r"^--set"):
        read_input(write_input(SHORT), [assignment])


def test_ranges_keep_their_values_when_extended(write_input):
    def axis(text):
        return read_input(write_input(SHORT + f"scan: {{C: {text}}}")).study.axes[0][1]

    assert axis("{start: 0.8, stop: 1.2, count: 5}") == (0.8, 0.9, 1.0, 1.1, 1.2)
    assert axis("{start: -0.1, stop: 0.2, count: 4}") == (-0.1, 0, 0.1, 0.2)
    assert axis("{start: 1, stop: 1000, count: 4, spacing: log}") == (1, 10, 100, 1000)
    assert axis("{start: 1, stop: 2, count: 4}") == axis("{start: 1, stop: 3, count: 7}")[:4]


@settings(max_examples=300)
@given(st.integers(0, len(PLAIN)), st.text("\n :,-[]{}&*!|>'\"#%\\<.e01Ux\0é", max_size=8))
def test_damage_gives_an_input_or_a_usage_error(place, damage):
    with suppress(UsageError):
        assert (
            interpret(parse(PLAIN[:place] + damage + PLAIN[place:], "x"), "out").study.base.sde.Rm
            > 0
        )


@pytest.mark.parametrize("path", sorted(ROOT.glob("input/**/*.yaml")), ids=lambda path: path.stem)
def test_shipped_inputs_are_valid(path):
    assert read_input(str(path)).directory.startswith("results/")
