"""What the tests share: small scenarios, and real `racnet` processes that they end by id."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from preloaded import Preloaded

ROOT = Path(__file__).parent.parent
RACNET = str(Path(sys.executable).with_name("racnet"))

PUMP = {"a_open": 1.1, "a_closed": 0.15, "decay": 0.8}
_WITHOUT_A_PROXY = build_opener(ProxyHandler({}))


def racnet(*arguments, timeout=240, **options):
    """Run the command to its end."""
    with started(RACNET, *arguments, **options) as process:
        output, errors = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


def wait_for(condition, seconds=60, what="the condition"):
    """The first true value of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{what} did not come within {seconds} s"
        time.sleep(pause)
        pause = min(1.2 * pause, 0.2)  # to ask takes time from what is awaited
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def started(*command, afresh=False, **options):
    """A process in the background. It and its descendants are gone afterwards.

    `racnet` and `python -c` are preloaded, unless `afresh` or given options for `Popen`.
    """
    command, pipes = list(map(str, command)), dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    if (command[0] == RACNET or command[:2] == [sys.executable, "-c"]) and not (afresh or options):
        process = Preloaded(command)
    else:
        process = psutil.Popen(command, text=True, start_new_session=True, **pipes, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        with suppress(ValueError):  # its pipes are closed if the test has read them
            process.communicate(timeout=30)


class LiveRun:
    """A `racnet up` that is under way."""

    def __init__(self, process, folder):
        self.process, self.folder = process, folder
        self._family, self._fleet = {}, None

    def read(self, name):
        def appeared():
            exists = (self.folder / name).exists()
            assert exists or self.process.poll() is None, self.process.communicate()
            return exists

        wait_for(appeared, what=name)
        return (self.folder / name).read_text()

    @property
    def fleet(self):
        if (fleet := json.loads(self.read("fleet.json"))) != self._fleet:
            self._fleet = fleet
            self.family()
        return fleet

    @property
    def address(self):
        return self.read("address").strip()

    @property
    def secret(self):
        return self.read("secret").strip()

    def family(self):
        """Every descendant that has been seen, also once the orchestrator is gone."""
        with suppress(psutil.NoSuchProcess):
            self._family.update((each.pid, each) for each in self.process.children(recursive=True))
        return list(self._family.values())

    def member(self, role, index=0):
        return next(p for p in self.fleet["processes"] if (p["role"], p["index"]) == (role, index))

    def process_of(self, role, index=0):
        if role == "orchestrator":
            assert self.fleet["orchestrator_pid"] == self.process.pid
            return self.process
        return psutil.Process(self.member(role, index)["pid"])

    def metrics_text(self):
        with _WITHOUT_A_PROXY.open(self.fleet["metrics_url"], timeout=30) as page:
            return page.read().decode()

    def metrics(self):
        """Each sample's value by its name and the values of its labels, sorted by label."""
        return {
            (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
            for family in text_string_to_metric_families(self.metrics_text())
            for sample in family.samples
        }

    @property
    def slots(self):
        return float(re.search(r"^racnet_slots_total (.+)", self.metrics_text(), re.MULTILINE)[1])

    def wait_for_slots(self, more):
        goal = self.slots + more
        wait_for(lambda: self.slots >= goal, what=f"slot {goal}")

    def finish(self, seconds=120):
        """Wait for its end. Returns the exit status, the summary and standard error."""
        _, errors = self.process.communicate(timeout=seconds)
        return self.process.returncode, json.loads(self.read("summary.json")), errors

    def stop(self):
        self.process.terminate()
        return self.finish()

    def wait_until_all_are_gone(self, seconds):
        wait_for(lambda: not any(map(is_alive, self.family())), seconds, "the last exit")


@contextmanager
def live_run(folder, *arguments, wrapper=(), **options):
    """`racnet up` in the background, recording in `folder`."""
    command = (*wrapper, RACNET, "up", *arguments, "--out", folder)
    port = () if "--metrics-port" in arguments else ("--metrics-port", 0)
    with started(*command, *port, **options) as process:
        run = LiveRun(process, folder)
        try:
            yield run
        finally:
            for each in run.family():
                with suppress(psutil.NoSuchProcess):
                    each.kill()


def require(present, what):
    """Skip a test whose tool is missing. In CI nothing may be missing."""
    if not present:
        assert not os.environ.get("CI"), f"CI needs {what}"
        pytest.skip(f"needs {what}")
