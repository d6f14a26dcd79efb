"""A real Slurm of one node, on loopback, that lasts for a `with` block."""

import contextlib
import ipaddress
import os
import secrets
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

PACKAGES = {
    "munged": "munge",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "sbatch": "slurm-client",
}
PATIENCE = 300  # seconds; generous, as the machine may be busy

# A requeued job waits for its old credential to expire, which takes two minutes by default.
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.sock,cred_expire=10
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SchedulerParameters=sched_interval=2
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=8192
PartitionName=test Nodes={host} Default=YES State=UP
"""


class SlurmError(Exception):
    """The test cluster cannot start, or did not do what it should."""


@dataclass(frozen=True)
class Cluster:
    """Runs commands that see this cluster and no other."""

    environment: dict[str, str]

    def run(self, *command: object) -> str:
        """What a command prints. It must succeed."""
        words = [str(word) for word in command]
        done = subprocess.run(
            words, env=self.environment, capture_output=True, text=True, timeout=PATIENCE
        )
        if done.returncode:
            raise SlurmError(f"`{' '.join(words)}` failed:\n{done.stdout}{done.stderr}")
        return done.stdout.strip()

    def jobs(self) -> list[str]:
        """The ids of the jobs that are waiting, running or ending."""
        return self.run("squeue", "--noheader", "--array", "--format=%i").split()


def wait_until(condition: Callable[[], object], what: str, seconds: float = PATIENCE) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SlurmError(f"Waited {seconds} s in vain for {what}.")
        time.sleep(0.1)


def install() -> None:
    """Install whichever of Slurm's packages are absent."""
    if os.geteuid() != 0:
        raise SlurmError(
            "Installing and starting Slurm needs root. Run `make slurm` as root, best in a "
            "container or a virtual machine. `make test` needs neither."
        )
    _loopback_address()  # before anything is installed
    absent = [package for program, package in PACKAGES.items() if not shutil.which(program)]
    if not absent:
        return
    if not shutil.which("apt-get"):
        raise SlurmError(f"There is no apt-get. Install {', '.join(absent)}, and try again.")
    print(f"Installing {', '.join(absent)}", flush=True)
    apt = Cluster(os.environ | {"DEBIAN_FRONTEND": "noninteractive"})
    apt.run("apt-get", "update")
    apt.run("apt-get", "install", "--yes", "--no-install-recommends", *absent)


@contextlib.contextmanager
def started(folder: Path) -> Iterator[Cluster]:
    """Start the daemons, with their files in `folder`. Afterwards end every job, and them."""
    cluster = _configured(folder)
    with contextlib.ExitStack() as stack:

        def start(program: str, *options: str) -> None:
            # In a session of its own, it outlasts Ctrl-C for long enough to cancel the jobs.
            daemon = subprocess.Popen(
                [program, *options],
                env=cluster.environment,
                stdout=stack.enter_context((folder / f"{program}.log").open("w")),
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
            stack.callback(_stop, daemon)

        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}
        start("munged", "-F", "-f", *(f"--{o}={folder}/munge.{end}" for o, end in files.items()))
        wait_until((folder / "munge.sock").exists, "munged", 30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: cluster.run("sinfo", "-h", "-o%T") == "idle", "an idle node", 60)
        try:
            yield cluster
        finally:
            if jobs := cluster.jobs():
                cluster.run("scancel", *jobs)
                wait_until(lambda: not cluster.jobs(), "cancelled jobs to end", 60)


def _configured(folder: Path) -> Cluster:
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    address = _loopback_address()
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        text = CONFIGURATION.format(
            host=socket.gethostname().partition(".")[0],
            address=address,
            controller_port=first.getsockname()[1],
            node_port=second.getsockname()[1],
            folder=folder,
        )
    (folder / "slurm.conf").write_text(text)
    foreign = ("SLURM", "SBATCH_", "SQUEUE_", "SINFO_", "SCANCEL_", "SCONTROL_", "SHARDS")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return Cluster(kept | {"SLURM_CONF": str(folder / "slurm.conf")})


def _loopback_address() -> str:
    """Slurm listens either on every address or on that of the host's name."""
    host = socket.gethostname()
    with contextlib.suppress(socket.gaierror):
        if ipaddress.ip_address(address := socket.gethostbyname(host)).is_loopback:
            return address
    raise SlurmError(
        f"The host's name, {host}, does not resolve to loopback, so the test cluster could not be "
        f"kept off the network. Put `127.0.0.1 {host}` first in /etc/hosts, or start the container "
        "with `--hostname localhost`."
    )


def _stop(daemon: subprocess.Popen) -> None:
    daemon.terminate()
    try:
        daemon.wait(20)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()
