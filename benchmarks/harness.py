"""Runs the program, or a rival, in a process of its own, and measures it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stsabc_mpi._api.result import Result, result_of
from stsabc_mpi.matching import match
from stsabc_mpi.model.settings import Study
from stsabc_mpi.reports.findings import Findings
from stsabc_mpi.reports.maxima import Peak, stored_peaks
from stsabc_mpi.results.records import Record
from stsabc_mpi.storage.directory import Directory

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# For comparisons with solvers of the same matrix. estimate_cost.py times the estimate itself.
MATRIX_ONLY = "grid.error_estimate=false"


@dataclass(frozen=True)
class Run:
    seconds: float  # of the whole command, with start-up
    records: list[Record]
    peaks: list[Peak]
    output: str

    @property
    def gigabytes(self) -> float:
        return max(record.provenance["peak_bytes"] for record in self.records) / 1e9


def _command(action: str, input_name: str, settings: tuple[str, ...]) -> list[str]:
    command = [sys.executable, "-m", "stsabc_mpi", action, str(ROOT / "input" / input_name)]
    return command + [word for setting in settings for word in ("--set", setting)]


def run(input_name: str, *settings: str, ranks: int = 1, tree: Path = ROOT) -> Run:
    """`tree` is the checkout whose program runs."""
    with tempfile.TemporaryDirectory() as output:
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, *_command("run", input_name, settings), "--output", output]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=tree, env=ONE_THREAD, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        seconds, directory = time.perf_counter() - started, Directory.open(Path(output))
        return Run(seconds, list(directory.records()), stored_peaks(directory), done.stdout)


def as_result(record: Record) -> Result:
    return result_of(Findings(Study(record.point, record.solver), [record]))


def difference(old: Record, new: Record) -> float:
    """Return the largest change of an eigenvalue, a coefficient of transport or log(rms)."""
    before, now = map(as_result, (old, new))
    changes = [0.0]
    for degree, values in before.eigenvalues.items():
        others = now.eigenvalues[degree]
        assert len(others) == len(values), f"the lists of degree {degree} differ in length"
        changes.append(np.abs(values - others[match(values, others)]).max())
    changes += [np.abs(now.transport[name] - old).max() for name, old in before.transport.items()]
    if before.evolution:
        changes.append(np.abs(np.log(now.evolution.rms / before.evolution.rms)).max())
    return float(max(changes))


def build_release(commit: str, folder: Path) -> None:
    """Put an earlier commit into the folder, and build its kernel."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    for step in ([], ["--build"]):
        command = ["cmake", *step, "--preset", "portable"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def check(input_name: str, *settings: str, ranks: int | None = None) -> str:
    command = _command("check", input_name, settings) + [f"--ranks={ranks}"] * bool(ranks)
    return subprocess.check_output(command, cwd=ROOT, text=True)


def rival(script: str, *arguments: object, python: str = sys.executable) -> dict:
    """A rival prints its figures as JSON on its last line."""
    command = [python, str(HERE / "rivals" / script), *map(str, arguments)]
    done = subprocess.run(command, check=True, env=ONE_THREAD, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def show(*cells: object) -> None:
    """One row of a Markdown table."""
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
