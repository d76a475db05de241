"""Against a real single-node SLURM, which listens on loopback only: `make test-slurm`."""

import contextlib
import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.slurm

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
CONFIGURATION = """\
ClusterName=popsim
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=4000
PartitionName=short Nodes={host} Default=YES State=UP
"""


def output_of(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


def install():
    if all(map(shutil.which, PROGRAMS)):
        return
    if not shutil.which("apt-get"):
        pytest.skip("SLURM is not installed, and there is no apt-get to install slurm-wlm with")
    for words in (["update"], ["install", "-y", "--no-install-recommends", "slurm-wlm", "munge"]):
        variables = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        done = subprocess.run(["apt-get", *words], env=variables, capture_output=True, text=True)
        if done.returncode:
            pytest.skip(f"apt-get could not install slurm-wlm: {done.stderr}")


def free_port(address):
    with socket.create_server((address, 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def slurm(eventually):
    if os.geteuid():
        pytest.skip("only root can start slurmd")
    host = socket.gethostname()
    if not ipaddress.ip_address(address := socket.gethostbyname(host)).is_loopback:
        pytest.skip(f"SLURM would listen on {address}: map {host} to 127.0.0.1 in /etc/hosts")
    with contextlib.ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
        install()
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        ports = [free_port(address), free_port(address)]
        settings = {"host": host.partition(".")[0], "address": address, "ports": ports}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **settings))
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        log = stack.enter_context((folder / "log").open("w"))

        def daemon(*words):
            process = stack.enter_context(psutil.Popen(words, stdout=log, stderr=log))
            stack.callback(process.terminate)
            return process

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        daemon("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        eventually((folder / "munge.socket").exists)
        daemons = [daemon("slurmctld", "-D"), daemon("slurmd", "-D")]
        try:
            eventually(lambda: output_of("sinfo", "-ho", "%T") == "idle", 60)
        except AssertionError:
            pytest.fail(f"SLURM did not start:\n{(folder / 'log').read_text()}")
        assert {c.laddr.ip for process in daemons for c in process.net_connections()} == {address}
        yield
        output_of("scancel", "--user=root")
        eventually(lambda: not output_of("squeue", "-h"))


def test_a_submitted_array_survives_a_requeue(slurm, command, eventually, contents):
    words = ["slow.yaml", "--set", "steps=8000"]
    done = command("submit", *words, "--shards", "3", "--sbatch", "--", "--time=10")
    assert done.exit_code == 0, done.stderr
    array = done.stderr.partition("job array ")[2].partition(",")[0]
    (folder,) = Path().glob("slow.shards-*")
    eventually((folder / "shard-0.h5.partial" / "manifest.json").exists)
    subprocess.run(["scontrol", "requeue", f"{array}_0"], check=True)
    # A requeued job would wait for two minutes, until its old credential has run out.
    eventually(lambda: output_of("squeue", "-hj", f"{array}_0", "-o", "%T") == "PENDING")
    subprocess.run(["scontrol", "update", f"JobId={array}_0", "StartTime=now+3"], check=True)
    eventually(lambda: not output_of("squeue", "-h"), 300)
    assert "Resuming: " in (folder / "shard-0.log").read_text()
    command("sweep", *words, "-o", "whole.h5")
    assert contents("slow.h5") == contents("whole.h5")


def test_the_printed_script_can_be_given_to_sbatch(slurm, command, eventually, contents):
    odd = Path('it\'s "$(touch ran)" #é')
    odd.mkdir()
    words = ["logistic.yaml", "--vary", "r=3:4.2:7"]
    script = command("submit", *words, "--shards", "2", "-o", odd / "a.h5").stdout
    subprocess.run(["sbatch"], input=script, text=True, check=True)
    eventually(lambda: not output_of("squeue", "-h"), 120)
    command("sweep", *words, "-o", "whole.h5")
    assert contents(odd / "a.h5") == contents("whole.h5")
    assert len(list(odd.glob("*/*.log"))) == 3
    assert not list(Path().rglob("ran"))


def test_dask_jobqueue_runs_a_cluster_from_the_spec(
    slurm, launch, eventually, contents, slow_result
):
    cluster = "{kind: slurm, jobs: 2, memory: 1GB, walltime: 00:10:00, queue: short, interface: lo}"
    sweep = launch("sweep", "slow.yaml", "--set", f"cluster={cluster}")
    eventually(lambda: output_of("squeue", "-ho", "%j %T").count("popsim RUNNING") == 2)
    said = sweep.communicate(timeout=200)[1]
    assert (sweep.returncode, "Traceback" in said) == (0, False), said
    assert contents("slow.h5") == slow_result
    eventually(lambda: not output_of("squeue", "-h"))


def test_a_refusal_by_slurm_is_passed_on(slurm, launch):
    cluster = ["logistic.yaml", "--set", "cluster={queue: nowhere, interface: lo}"]
    for words in (["sweep", *cluster], ["submit", *cluster, "--shards", "1", "--sbatch"]):
        refused = launch(*words)
        said = refused.communicate(timeout=100)[1]
        assert refused.returncode == 1
        assert "invalid partition" in said.lower()
        assert "Traceback" not in said
