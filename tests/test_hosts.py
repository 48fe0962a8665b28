"""A job on two hosts, made of network namespaces on this machine. Run by `make test-hosts`, as root.

It needs Open MPI, and the Debian packages iproute2 and util-linux. The hosts reach only each other.
"""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import ENVIRONMENT, datasets, finish, kill, long_input, run, wait_for, write

import hallmpi

pytestmark = pytest.mark.hosts
NETWORK = "10.213.0"
# Stands in for ssh. A host has its own network, name and temporary folder, and shares the job's folder.
ENTER = """#!/bin/sh
host=$1
shift
export TMPDIR="{folder}/$host"
exec ip netns exec "{prefix}$host" unshare --uts sh -c "hostname $host; $*"
"""


class Hosts:
    names = ("alpha", "beta")

    def __init__(self, folder):
        self.folder = folder
        self.prefix = f"hallmpi-{os.getpid()}-"
        self.enter = Path(write(folder / "enter", ENTER.format(prefix=self.prefix, folder=folder)))
        self.enter.chmod(0o755)
        self.table = write(folder / "hosts", f"127.0.0.1 localhost\n{NETWORK}.1 alpha\n{NETWORK}.2 beta\n")

    def ip(self, words):
        return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout

    def create(self):
        first, second = (self.prefix + name for name in self.names)
        for name in self.names:
            Path(name).mkdir()
            self.ip(f"netns add {self.prefix}{name}")
        self.ip(f"link add eth0 netns {first} type veth peer name eth0 netns {second}")
        for number, space in enumerate((first, second), 1):
            for step in (f"address add {NETWORK}.{number}/24 dev eth0", "link set eth0 up", "link set lo up"):
                self.ip(f"-n {space} {step}")

    def power_off(self, name):
        """Kill what this test started on the host, known by the temporary folder that it inherited."""
        mark = f"TMPDIR={self.folder}/{name}".encode()
        inside = subprocess.run(["ip", "netns", "pids", self.prefix + name], check=False, capture_output=True)
        for pid in map(int, inside.stdout.split()):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if mark in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                    os.kill(pid, signal.SIGKILL)

    def remove(self):
        for name in self.names:
            self.power_off(name)
            subprocess.run(["ip", "netns", "delete", self.prefix + name], check=False)

    def start(self, names, *arguments):
        """Run hallmpi with one rank on each of these hosts, and mpirun on the first."""
        mpirun = f"mpirun --allow-run-as-root --bind-to none --host {','.join(names)} --mca plm_rsh_agent {self.enter}"
        # `ip netns exec` gives the command mounts of its own, which the other host's daemon inherits.
        line = f"mount --bind {self.table} /etc/hosts; {mpirun} {sys.executable} -m hallmpi {' '.join(arguments)}"
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([self.enter, names[0], line], env=ENVIRONMENT, text=True, **pipes)


@pytest.fixture
def hosts(folder):
    pair = Hosts(folder)
    try:
        pair.create()
        yield pair
    finally:
        pair.remove()


def stored_sweeps():
    return sum(count for count in hallmpi.load("in.h5")["sweeps"] if count > 0) if Path("in.h5").exists() else 0


def test_two_hosts_pass_the_doctor(hosts):
    outcome = finish(hosts.start(("alpha", "beta"), "doctor"))
    assert "2 rank(s) on 2 node(s)" in outcome.stdout and outcome.stdout.count(" ok\n") == 3, outcome.stderr


@pytest.mark.parametrize("victim", ["alpha", "beta"])
def test_a_job_resumes_after_one_of_its_hosts_is_killed(hosts, victim):
    write("in.toml", long_input(3 * 10**6, interval=0.5))
    job = hosts.start(("alpha", "beta"), "in.toml")
    try:
        wait_for(stored_sweeps, job)
        intruder = finish(hosts.start(("beta",), "in.toml"))
        assert intruder.returncode == 2 and "another running job" in intruder.stderr
        before = stored_sweeps()
        hosts.power_off(victim)
        assert finish(job).returncode != 0
    finally:
        kill(job)
    assert stored_sweeps() >= before and "running" in hallmpi.load("in.h5")["status"]
    # Rank 0 moves to the other host, which must wait out the silence of the old lock.
    resumed = finish(hosts.start(("beta", "alpha"), "in.toml"))
    assert resumed.returncode == 0 and "resumed from a checkpoint" in resumed.stderr, resumed.stderr
    run("in.toml", "-o", "unbroken.h5", ranks=2)
    assert datasets("in.h5") == datasets("unbroken.h5")
