"""A long point survives: the same command goes on from within it."""

import os
import re
import signal

import pytest

from stsabc_mpi.storage.checkpoints import read_header, read_piece, writing

from command import finished, patched, started, stsabc, table, wait_until

INPUT = "model: {Rm: 12}\ngrid: {K: 20}\nsolver: {degrees: [2], count: 1}\n"
PUBLISHED, STOPPED = 0.008070348, 75
# It prints how many products it took, and asks itself to stop after STOP_AFTER of them.
COUNTING = """
import atexit, os, signal
from stsabc_mpi.parallel.startup import start
from stsabc_mpi.cli import session
products = []
def started(*arguments):
    world = start(*arguments)
    from stsabc_mpi.grid import checkpoint
    from stsabc_mpi.solve.filter.precision import FilterProducts
    from stsabc_mpi.tuning import CheckpointTuning
    tuning = CheckpointTuning(float(os.environ.get("INTERVAL", 120)), writing_fraction=1e9)
    checkpoint.CheckpointTuning = lambda: tuning
    apply = FilterProducts.apply
    def counted(*arguments, **options):
        products.append(1)
        is_chosen = world.rank == int(os.environ.get("STOPPING_RANK", world.rank))
        if is_chosen and len(products) == int(os.environ.get("STOP_AFTER", 0)):
            os.kill(os.getpid(), int(os.environ.get("SIGNAL", signal.SIGUSR1)))
        return apply(*arguments, **options)
    FilterProducts.apply = counted
    atexit.register(lambda: world_rank or print(f"products: {len(products)}"))
    world_rank = world.rank
    return world
session.start = started
"""


def run(folder, status=0, ranks=None, **variables):
    (folder / "input.yaml").write_text(INPUT)
    return stsabc(
        *("run", folder / "input.yaml", "--output", folder / "out"),
        status=status,
        ranks=ranks,
        program=patched(COUNTING),
        env={name: str(value) for name, value in variables.items()},
    )


def products(done):
    return int(re.search(r"products: (\d+)", done.stdout)[1])


def checkpoints(folder):
    return sorted(folder.glob("out/checkpoints/*.zip"))


def plant_seconds(path, seconds):
    header = read_header(path)
    assert header["seconds"] > 0
    names = [f"{part}-{j}-0" for part, width in header["widths"].items() for j in range(width)]
    vectors = {name: read_piece(path, header, name) for name in names}
    with writing(path, {**header, "seconds": seconds}) as add:
        for name, vector in vectors.items():
            add(name, vector)


def assert_finished(folder):
    (point,) = table(folder / "out", "points")
    assert float(point["growth_rate"]) == pytest.approx(PUBLISHED, abs=1e-9)
    assert not point["warnings"]
    assert not checkpoints(folder)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The products of a run that is never stopped."""
    return products(run(tmp_path_factory.mktemp("whole")))


def test_runs_that_are_each_too_short_finish_the_point_together(tmp_path, whole):
    share = whole // 4
    for _ in range(3):
        run(tmp_path, status=STOPPED, STOP_AFTER=share)
    plant_seconds(checkpoints(tmp_path)[0], 5000)
    last = run(tmp_path)
    assert float(table(tmp_path / "out", "points")[0]["seconds"]) > 5000
    assert "go on from their checkpoints" in last.stdout
    assert products(last) < whole / 2
    assert_finished(tmp_path)


@pytest.mark.long
def test_another_number_of_ranks_goes_on(tmp_path, whole):
    """First two teams work side by side, and only one is asked to stop. Then one has all ranks."""
    teams = {"STSABC_RANKS_PER_SEARCH": 1, "STOPPING_RANK": 1}
    first = run(tmp_path, status=STOPPED, STOP_AFTER=whole // 5, ranks=2, **teams)
    assert products(first) < whole / 2
    run(tmp_path, status=STOPPED, STOP_AFTER=whole // 3, ranks=3)
    assert products(run(tmp_path)) < whole / 2
    assert_finished(tmp_path)


@pytest.mark.long
def test_a_killed_run_has_left_its_periodic_checkpoints(tmp_path, whole):
    run(tmp_path, status=-9, STOP_AFTER=3 * whole // 4, SIGNAL=9, INTERVAL=0)
    assert products(run(tmp_path)) < whole / 2
    assert_finished(tmp_path)


def test_damaged_and_half_written_checkpoints_are_set_aside(tmp_path, whole):
    run(tmp_path, status=STOPPED, STOP_AFTER=whole - 10)
    cut, flipped, *_ = sorted(checkpoints(tmp_path), key=os.path.getsize, reverse=True)
    cut.write_bytes(cut.read_bytes()[:-200])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    last = run(tmp_path)
    for path in (cut, flipped):
        assert f"{path} is damaged, and was set aside" in last.stderr
        assert path.with_suffix(".damaged").exists()
    assert_finished(tmp_path)


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_point(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "checkpoints").write_text("a file in the folder's place")
    assert "a checkpoint was missed" in run(tmp_path, INTERVAL=0).stdout
    assert_finished(tmp_path)


def test_overwrite_discards_checkpoints(tmp_path, whole):
    run(tmp_path, status=STOPPED, STOP_AFTER=whole // 2)
    again = stsabc("run", tmp_path / "input.yaml", "--output", tmp_path / "out", "--overwrite")
    assert "checkpoints" not in again.stdout


def test_a_long_point_tells_the_time_left_and_check_foretells_it(tmp_path):
    path, log = tmp_path / "input.yaml", tmp_path / "log"
    path.write_text("model: {Rm: 1000}\ngrid: {K: 96}\nsolver: {degrees: [2], count: 1}\n")
    assert re.search(r"Time: +about \d+ (s|min) on one core", stsabc("check", path).stdout)
    with log.open("w") as file, started("run", path, "--output", tmp_path, stdout=file) as process:
        wait_until(lambda: re.search(r"about \d+ (s|min) left of this point", log.read_text()))
        process.send_signal(signal.SIGTERM)
        finished(process, STOPPED)
