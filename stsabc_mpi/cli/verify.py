"""`verify`: test the theory's properties on the points of an input."""

import math
from argparse import Namespace
from dataclasses import asdict
from functools import partial
from pathlib import Path

from stsabc_mpi.cli.console import DONE, FAILED, say, table
from stsabc_mpi.cli.inputs import input_of
from stsabc_mpi.cli.progress import Progress
from stsabc_mpi.cli.session import Session
from stsabc_mpi.model.settings import Point, Solver
from stsabc_mpi.parallel.collective import Cleanup, on_root
from stsabc_mpi.parallel.pulse import Pulse
from stsabc_mpi.results.files import probe
from stsabc_mpi.results.records import name_of, write_json
from stsabc_mpi.study.claims import Finding
from stsabc_mpi.study.sizing import hardest_points, refuse_too_large


def execute(arguments: Namespace) -> int:
    session = Session(arguments)
    from stsabc_mpi.study.verification import independent, verify_point
    from stsabc_mpi.study.workspace import Workspace

    world, resources = session.world, session.resources
    given = on_root(world, lambda: input_of(arguments))
    study, folder = independent(given.study), Path(given.directory) / "verification"
    on_root(world, lambda: refuse_too_large(study, hardest_points(study, resources), resources))
    on_root(world, lambda: probe(folder))

    failures = 0
    pulse = Pulse(world, Progress(session.stop).listen)
    with session.stoppable(), Cleanup() as stack:
        workspace = Workspace(world)
        stack.callback(workspace.destroy)
        for point in study.points():
            say(f"Verifying {point}")
            findings = verify_point(workspace, study, resources, point, pulse)
            on_root(world, partial(_report, folder, point, study.solver, findings))
            failures += sum(finding.verdict == "FAIL" for finding in findings)
    return session.conclude(FAILED if failures else DONE)


def _report(folder: Path, point: Point, solver: Solver, findings: list[Finding]) -> None:
    from stsabc_mpi.parallel.stack import versions

    rows = [[f.claim, f"{f.deviation:.2g}", f"{f.tolerance:.2g}", f.verdict] for f in findings]
    say(table(["claim", "deviation", "tolerance", "verdict"], rows))
    stored = [
        {
            "claim": finding.claim,
            "deviation": finding.deviation if math.isfinite(finding.deviation) else None,
            "tolerance": finding.tolerance,
            "verdict": finding.verdict,
        }
        for finding in findings
    ]
    path = folder / name_of(point, solver)
    settings = {"point": asdict(point), "solver": asdict(solver), "versions": versions()}
    write_json(path, {**settings, "findings": stored})
    say(f"Report:  {path}\n")
