"""A Docker engine of the tests' own, which sees neither the host's network nor its processes."""

import json
import os
import shlex
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from support import wait_for

TOOLS = ("curl", "docker", "dockerd", "ip", "iptables", "nsenter", "setpriv", "unshare")
# Not the caller's PATH, where a client that is too new for this engine may come first.
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"

# A /run of its own hides the machine's containerd, and keeps the engine's sockets off the machine.
_START = """
mount -t tmpfs tmpfs /run
[ ! -d /etc/docker ] || mount -t tmpfs tmpfs /etc/docker
ip link set lo up
exec dockerd --data-root "$1/data" --cgroup-parent "/$2" --dns 127.0.0.1 --bip 172.17.0.1/16
"""


def run(*command, timeout=240, check=True, **options):
    """The command's standard output."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options
    )
    assert not (check and done.returncode), f"{command}\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done.stdout


class Engine:
    def __init__(self, folder, pid):
        self.folder = folder
        self.checkout = folder / "racnet"
        self.checkout.mkdir()
        self._pid = pid
        self._environment = {"PATH": PATH, "HOME": str(folder), "LANG": "C.UTF-8"}

    def inside(self, *command):
        """The command, made to run in the engine's namespaces."""
        spaces = ("--net", "--mount", "--pid")
        return ("nsenter", "--target", self._pid, *spaces, f"--wd={self.checkout}", *command)

    def on_its_network(self, *command):
        return ("nsenter", "--target", self._pid, "--net", *command)

    def shell(self, line, **options):
        """Run a line as a user of this engine would type it in the checkout."""
        command = self.inside("bash", "-o", "pipefail", "-c", line)
        return run(*command, env=self._environment, **options).strip()

    def get(self, url, **fields):
        """The page, or "" if nothing serves it yet."""
        data = (f"--data-urlencode {shlex.quote(f'{k}={v}')}" for k, v in fields.items())
        return self.shell(f"curl --silent --max-time 20 --get {' '.join(data)} {url}", check=False)

    def containers(self, service=None):
        """What `docker inspect` says of a Compose service's containers, or else of all."""
        only = f"--filter label=com.docker.compose.service={service}" if service else ""
        ids = self.shell(f"docker ps --all --quiet {only}").split()
        return json.loads(self.shell(f"docker inspect {' '.join(ids)}")) if ids else []

    def logs(self):
        each = "echo == $name; docker logs --tail 15 $name 2>&1"
        names = "docker ps --all --format '{{.Names}}'"
        return self.shell(f"docker ps -a; for name in $({names}); do {each}; done", check=False)


@contextmanager
def private_engine():
    """Its containers, mounts and networks all end with the first process of its namespaces."""
    with tempfile.TemporaryDirectory(prefix="racnet-engine-") as name:
        folder = Path(name)
        log = folder / "dockerd.log"
        with log.open("w") as output:
            process = psutil.Popen(
                [
                    *("setpriv", "--pdeathsig", "KILL"),  # also if pytest itself is killed
                    *("unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"),
                    # The outer shell stays as process 1, to reap orphans.
                    *("bash", "-c", 'bash -ec "$@" & wait', "-", _START, "-", name, folder.name),
                ],
                env={"PATH": PATH},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        first = None
        try:

            def listens():
                assert process.poll() is None, log.read_text()
                return "API listen on" in log.read_text()

            wait_for(listens, 120, "the engine")
            (first,) = process.children()
            yield Engine(folder, first.pid)
        finally:
            with suppress(psutil.NoSuchProcess):
                (first or process).kill()
            process.wait(60)
            _remove_control_groups(folder.name)


def _remove_control_groups(name):
    root = Path("/sys/fs/cgroup")
    for top in (root / name, *root.glob(f"*/{name}")):
        for group, _, _ in os.walk(top, topdown=False):
            with suppress(OSError):
                Path(group).rmdir()
