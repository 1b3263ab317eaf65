"""The built package works away from the checkout, with a C compiler and without."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from racnet.core import load_scenario
from racnet.core.build import FOLDERS, describe_build
from racnet.nodes.policies import BUILT_IN
from racnet.orchestrator import simulate
from support import ROOT, require

PLANT = {"a_open": [[1.01, 0.1], [0, 0.9]], "a_closed": [[0.2, 0], [0, 0.3]], "decay": 0.97}
EVERY_POLICY = {
    "run": {"slots": 1100},
    "medium": {"acknowledge": True},
    "plants": [PLANT | {"lyapunov": 1, "policy": {"name": name}} for name in BUILT_IN],
    "events": [{"kind": "sensor-off", "plant": 0, "slot": 101, "duration": 90}],
}
FACTORY = ROOT / "examples/factory.toml"
HAS_COMPILER = shutil.which((sysconfig.get_config_var("CC") or "cc").split()[0])


def run(*command, **variables):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=280, env=os.environ | variables
    )
    assert done.returncode == 0, done.stderr
    return done


def install(tmp_path, **variables):
    """Build a wheel and install it in elsewhere/. Returns its files, and the folder of racnet."""
    source = tmp_path / "source"
    built = shutil.ignore_patterns("__pycache__", "*.so", "libraries.*.json")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=built)
    files = {f"racnet/{f.relative_to(source).as_posix()}" for f in source.rglob("*") if f.is_file()}
    for file in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    if (objects := ROOT / "build" / sys.implementation.cache_tag).exists():
        shutil.copytree(objects, source / objects.relative_to(ROOT))  # it saves half a minute
    pip, offline = (sys.executable, "-m", "pip", "--quiet"), ("--no-deps", "--no-index")
    run(*pip, "wheel", *offline, "--no-build-isolation", source, **variables)
    (wheel,) = tmp_path.glob("*.whl")
    names = {name for name in zipfile.ZipFile(wheel).namelist() if name.startswith("racnet/")}
    assert {name for name in names if not name.endswith((".so", ".json"))} == files

    run(sys.executable, "-m", "venv", "--without-pip", "elsewhere")
    run(*pip, "--python", "elsewhere/bin/python", "install", *offline, wheel)
    # A path lends the dependencies, and unlike a site folder it does not bring the editable racnet.
    (site,) = tmp_path.glob("elsewhere/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert (
        str(site) in run("elsewhere/bin/python", "-c", "import racnet.core as c; print(c)").stdout
    )
    return names, site / "racnet"


def assert_runs_as_the_checkout_does():
    scenarios = [load_scenario(EVERY_POLICY), load_scenario("paper"), load_scenario(slots=900)]
    for medium in ({"medium.exchange": "acknowledgement"}, {"medium.air": "csma"}):
        scenarios.append(load_scenario(FACTORY, plants=3, slots=1100, overrides=medium))
    for name in ("pendulum.toml", "tanks.toml"):
        scenarios.append(load_scenario(ROOT / "examples" / name, slots=1100))
    for scenario in scenarios:
        here = simulate(scenario, force=True)
        command = "simulate" if here.slots > 1000 else "up --metrics-port 0"
        there = run("elsewhere/bin/racnet", *command.split(), here.folder, "--force", "--json")
        assert json.loads(there.stdout)["plants"] == here.as_dict()["plants"]
        assert json.loads(there.stdout)["digest"] == here.digest


@pytest.fixture
def compiler():
    require(HAS_COMPILER, "a C compiler")


def test_the_checkout_runs_compiled(compiler):
    assert describe_build() == "compiled"


def test_the_wheel_runs_compiled_until_its_source_is_edited(tmp_path, compiler):
    _, installed = install(tmp_path)
    assert run("elsewhere/bin/racnet", "--version").stdout.endswith("(compiled)\n")
    assert_runs_as_the_checkout_does()

    greedy = Path(installed, "nodes/policies/greedy.py")
    greedy.write_text(greedy.read_text().replace("return 1.0", "return 0.0"))
    done = run("elsewhere/bin/racnet", "simulate", "--policy", "greedy", "--slots", "9", "--json")
    assert "interpreted, as nodes/policies/greedy.py" in done.stderr
    assert json.loads(done.stdout)["cost"] == 0


def test_without_a_compiler_it_installs_and_gives_the_same_digests(tmp_path):
    names, _ = install(tmp_path, CC="/bin/false")
    assert not [name for name in names if name.endswith(".so")]
    assert "(interpreted" in run("elsewhere/bin/racnet", "--version").stdout
    assert_runs_as_the_checkout_does()
