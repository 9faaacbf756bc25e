"""Every template goes through sbatch."""

from pathlib import Path

import pytest

import oracle
from command import INPUT, OUTPUT, records, spectra, stsabc, table, wait_until

pytestmark = pytest.mark.long
POINT = "model: {Rm: 5}\ngrid: {N: 6}\nsolver: {degrees: [2], count: 4}\n"
SCAN = POINT + "scan: {Rm: [2, 4, 6, 8, 10]}\n"
BOTH_NODES = "--nodes=2", "--ntasks-per-node=1"
# In its first run, it has the batch script signalled, as SLURM does before the time limit.
SIGNALS_IN_MID_SOLVE = """
import os, subprocess, sys
from stsabc_mpi.parallel.startup import limit_threads, start
limit_threads()
world, products = start(), []
from stsabc_mpi.cli.main import main
from stsabc_mpi.solve.filter.precision import FilterProducts
apply = FilterProducts.apply
def counted(*arguments, **options):
    products.append(1)
    if len(products) == 100 and world.rank == 0 and "SLURM_RESTART_COUNT" not in os.environ:
        subprocess.run(["scancel", "--batch", "--signal=USR1", os.environ["SLURM_JOB_ID"]])
    return apply(*arguments, **options)
FilterProducts.apply = counted
sys.exit(main(sys.argv[sys.argv.index("run") :]))
"""


def assert_right(points):
    found = spectra(OUTPUT)
    assert len(found) == points
    for (model, degree), values in found.items():
        oracle.assert_lowest(values, oracle.spectrum(*model, degree), 4, 1e-9)


def test_the_line_that_check_prints_solves_by_teams_on_two_nodes(slurm, submit, monkeypatch):
    monkeypatch.delenv("STSABC_RANKS_PER_SEARCH")
    Path(INPUT).write_text("model: {Rm: 15}\ngrid: {N: 30}\n")
    line = stsabc("check", INPUT, "--output", OUTPUT, "--ranks", 4).stdout.split("Submit:")[1]
    logs = slurm.wait(slurm("bash", "-c", line, STSABC_RANKS_PER_SEARCH=""))
    assert "Ranks:   4 on 2 nodes\n" in logs
    assert float(table(OUTPUT, "points")[0]["growth_rate"]) == pytest.approx(0.010245, abs=1e-6)


def test_solve_by_plain_sbatch_without_the_environment(slurm, submit):
    Path(INPUT).write_text(POINT)
    options = "--parsable", "--export=NONE", *BOTH_NODES
    job = slurm("sbatch", *options, "jobs/solve.sbatch", INPUT, OUTPUT)
    assert "Ranks:   2 on 2 nodes\n" in slurm.wait(job)
    assert_right(1)


def test_scan_with_uneven_nodes(slurm, submit):
    content = SCAN + "threshold: {parameter: Rm}"
    (job,) = submit("scan", content, "--nodes=2", "--ntasks=3")
    assert "3 on 2 nodes, in 3 groups" in slurm.wait(job)
    assert_right(5)
    assert len(table(OUTPUT, "thresholds")) == 1


def test_scan_by_mpiexec_from_another_directory_without_the_environment(slurm, submit, monkeypatch):
    command = Path("jobs/submit").absolute()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path(INPUT).write_text(SCAN)
    options = "--nodes=1", "--ntasks=2", "--export", "NONE"
    job = slurm(command, "scan", INPUT, OUTPUT, *options, STSABC_LAUNCHER="mpiexec --tag-output")
    assert "<stdout>:Ranks:   2, in 2 groups" in slurm.wait(job)
    assert_right(5)


@pytest.mark.parametrize("tasks", ["1,3,5", "1,2,9"])
def test_array_and_its_collector(tasks, slurm, submit):
    options = "--ntasks=1", f"--array={tasks}", "-A", "dynamo", "--part=other"
    array, collector = submit("array", SCAN, *options)
    slurm.wait(array)
    slurm.wait(collector)
    assert "5 finished, 0 failed, 0 missing" in Path(f"slurm-{collector}.out").read_text()
    assert slurm("squeue", "-h", "--states=all", "-j", collector, "-o", "%a %P") == "dynamo other"
    assert not list(Path(OUTPUT).glob(".*"))
    assert_right(5)


def test_a_point_is_requeued_and_goes_on_from_its_checkpoint(slurm, submit):
    Path("program.py").write_text(SIGNALS_IN_MID_SOLVE)
    with Path("jobs/site.sh").open("a") as site:
        site.write("LAUNCHER+=(python program.py)\n")
    content = "model: {Rm: 12}\ngrid: {K: 20}\nsolver: {degrees: [2], count: 1}"
    Path(INPUT).write_text(content)
    template = "jobs/requeue.sbatch", INPUT, OUTPUT, "--overwrite"
    job = slurm("sbatch", "--parsable", "--ntasks=2", *BOTH_NODES, *template)
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job), 60)
    log = slurm.wait(job)
    assert "Stopped by SIGUSR1" in log
    assert "go on from their checkpoints" in log
    assert float(table(OUTPUT, "points")[0]["growth_rate"]) == pytest.approx(0.008070348, abs=1e-9)


def test_an_array_overwrites_once_and_a_restarted_job_not_again(slurm, submit):
    Path(INPUT).write_text(SCAN)
    stsabc("run", INPUT, "--output", OUTPUT, "--set", "model.C=2", "scan.Rm=[2]")
    arguments = INPUT, OUTPUT, "--overwrite"
    options = "--parsable", "--ntasks=1"
    slurm.wait(slurm("sbatch", *options, "--array=0-2", "jobs/array.sbatch", *arguments))
    assert_right(5)
    stored = records(OUTPUT)
    for template in "scan", "solve":
        variables = {"STSABC_JOBS": "jobs", "STSABC_LAUNCHER": "env", "SLURM_RESTART_COUNT": "1"}
        assert "first start" in slurm("bash", f"jobs/{template}.sbatch", *arguments, **variables)
    assert records(OUTPUT) == stored
