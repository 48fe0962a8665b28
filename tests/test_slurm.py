"""The job scripts under a private one-node SLURM on loopback. Run by `make test-slurm`, as root.

It needs the Debian packages slurmctld, slurmd and slurm-client.
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ENVIRONMENT, QUICK, ROOT, exported, kill, long_input, run, write

pytestmark = pytest.mark.slurm
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmdParameters=config_overrides
AuthInfo=cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=2000
PartitionName=test Nodes={host} Default=YES State=UP
"""


class Slurm:
    def __init__(self, folder):
        configuration = write(
            folder / "slurm.conf", CONFIGURATION.format(host=socket.gethostname().split(".")[0], folder=folder)
        )
        self.env = ENVIRONMENT | {"SLURM_CONF": str(configuration), "HALLMPI_VENV": sys.prefix}
        self.env |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
        self.env["PATH"] += f"{os.pathsep}/usr/sbin"
        self.daemons = [
            subprocess.Popen([name, "-D"], env=self.env, stderr=(folder / f"{name}.log").open("w"))
            for name in ("slurmctld", "slurmd")
        ]

    def call(self, *command):
        return subprocess.run(command, env=self.env, capture_output=True, text=True).stdout.strip()

    def wait(self, condition):
        deadline = time.monotonic() + 900
        while not condition():
            assert time.monotonic() < deadline and all(daemon.poll() is None for daemon in self.daemons)
            time.sleep(0.5)

    def submit(self, script, *arguments, options=()):
        return self.call("sbatch", "--parsable", "--ntasks=2", *options, ROOT / "jobscripts" / script, *arguments)

    def finish(self, job):
        self.wait(lambda: not self.call("squeue", "--noheader"))
        report = self.call("scontrol", "show", "job", job)
        assert report.count("JobState=") == report.count("JobState=COMPLETED") > 0, report
        return report


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    cluster = Slurm(tmp_path_factory.mktemp("slurm"))
    try:
        cluster.wait(lambda: cluster.call("sinfo", "--noheader", "--format=%t") == "idle")
        yield cluster
    finally:
        for daemon in cluster.daemons:
            kill(daemon)


@pytest.mark.parametrize("script", ["single_node.sh", "multi_node.sh"])
def test_a_plain_job(folder, slurm, script):
    run(write("in.toml", QUICK), "-o", "direct.h5")
    job = slurm.submit(script, "in.toml")
    slurm.finish(job)
    assert "2 rank(s)" in Path(f"slurm-{job}.out").read_text()
    assert exported("in.h5") == exported("direct.h5")


def test_an_array_over_inputs(folder, slurm):
    inputs = [write(f"{U}.toml", QUICK.replace("[2, 8]", U)) for U in "24"]
    slurm.finish(slurm.submit("array.sh", *inputs, options=["--array=0-1"]))
    assert [exported(f"{U}.h5")[0]["U"] for U in "24"] == ["2.0", "4.0"]


def test_the_requeueing_job_is_interrupted_and_ends_with_the_right_results(folder, slurm):
    write("in.toml", long_input(10**6, interval=1))
    job = slurm.submit("requeue.sh", "in.toml")
    slurm.wait(lambda: list(Path("in.h5.work").glob("*.h5")))
    slurm.call("scancel", "--signal=USR1", job)
    report, log = slurm.finish(job), Path(f"slurm-{job}.out").read_text()
    assert "stopped by SIGUSR1" in log and "Restarts=0" not in report
    run("in.toml", "-o", "direct.h5", ranks=2)
    assert exported("in.h5") == exported("direct.h5")


def test_a_job_stops_itself_before_its_allocation_ends(folder, slurm):
    job = slurm.submit("single_node.sh", write("in.toml", long_input(10**9, interval=1000)), options=["--time=1"])
    slurm.wait(lambda: not slurm.call("squeue", "--noheader"))
    assert "ExitCode=75:0" in slurm.call("scontrol", "show", "job", job)
    assert "running" in [row["status"] for row in exported("in.h5")]
