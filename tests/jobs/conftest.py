"""A real SLURM of two nodes, private to the tests and bound to loopback."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from command import INPUT, OUTPUT, ROOT, environment, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket,cred_expire=5
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={home}
SlurmdSpoolDir={home}/%n
TmpFS={home}/%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
LaunchParameters=use_interactive_step
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[1]} CPUs=2 RealMemory=4000
NodeName=n2 NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[2]} CPUs=2 RealMemory=4000
PartitionName=test Nodes=n1,n2 Default=YES State=UP
PartitionName=other Nodes=n1,n2 State=UP
"""
NODES = "n1", "n2"
# The two nodes are one machine, so their ranks must not look for each other in shared memory.
OVER_LOOPBACK = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,tcp",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PMIX_MCA_gds": "hash",
}
SEARCH_PATH = os.environ["PATH"] + ":/usr/sbin"


class Cluster:
    def __init__(self, home):
        self.env = environment(SLURM_CONF=str(home / "slurm.conf"), **OVER_LOOPBACK)

    def __call__(self, *command, check=True, **variables):
        done = subprocess.run(
            command, env={**self.env, **variables}, capture_output=True, text=True, timeout=60
        )
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def states(self, job):
        return set(self("squeue", "-h", "--states=all", "-j", job, "-o", "%T").split())

    def wait(self, job):
        wait_until(lambda: not self.states(job) & {"PENDING", "RUNNING", "COMPLETING"})
        logs = "".join(log.read_text() for log in Path().glob("slurm-*.out"))
        assert self.states(job) == {"COMPLETED"}, logs
        return logs


def _free_ports():
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return [server.getsockname()[1] for server in servers]


@pytest.fixture(scope="session")
def slurm(require):
    daemons = {
        name: shutil.which(name, path=SEARCH_PATH) for name in ("munged", "slurmctld", "slurmd")
    }
    require(all(daemons.values()), "Debian's slurmctld, slurmd, slurm-client, munge, libpmix-dev")
    with ExitStack() as stack:
        # Not under pytest's directory, since the path of a socket must be short.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        home.chmod(0o755)
        settings = CONFIGURATION.format(home=home, user=getpass.getuser(), ports=_free_ports())
        (home / "slurm.conf").write_text(settings)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        cluster = Cluster(home)

        def start(name, *arguments):
            log = stack.enter_context((home / f"{name}.log").open("a"))
            command = [daemons[name], *arguments]
            daemon = subprocess.Popen(command, env=cluster.env, stdout=log, stderr=log, cwd=home)
            stack.callback(daemon.wait, 60)
            stack.callback(daemon.terminate)

        files = {
            "socket": "munge.socket",
            "key-file": "key",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        start(
            "munged", "--foreground", *(f"--{flag}={home / name}" for flag, name in files.items())
        )
        wait_until((home / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        for node in NODES:
            (home / node).mkdir()
            start("slurmd", "-D", "-N", node)
        wait_until(lambda: cluster("sinfo", "-h", "-o", "%T", check=False) == "idle", 60)
        yield cluster
        cluster("scancel", "--user", getpass.getuser())
        wait_until(lambda: not cluster("squeue", "-h"), 60)


@pytest.fixture
def submit(slurm, tmp_path, monkeypatch):
    """From a directory whose name a shell would misread. It gives the job numbers."""
    project = tmp_path / "a project"
    shutil.copytree(ROOT / "jobs", project / "jobs")
    monkeypatch.chdir(project)
    # What a site's modules would set.
    prefixes = "PATH", "PYTHONPATH", "PETSC_", "SLEPC_", "OMPI_", "PMIX_", "PRTE_"
    site = [f"{n}={shlex.quote(v)}" for n, v in slurm.env.items() if n.startswith(prefixes)]
    with (project / "jobs/site.sh").open("a") as file:
        file.write(f"load_environment() {{ export {' '.join(site)}; }}\n")

    def send(template, content, *options, **variables):
        Path(INPUT).write_text(content)
        return slurm("jobs/submit", template, INPUT, OUTPUT, *options, **variables).split()

    return send
