"""The built package works away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import zipfile

from support import ROOT

SOURCES = ["analysis", "core", "medium", "nodes", "orchestrator"]


def test_the_wheel_is_whole_and_runs_the_fleet(tmp_path):
    def run(*command):
        return subprocess.check_output(command, text=True, timeout=200)

    source = tmp_path / "source"
    for folder in SOURCES:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {
        f"racnet/{f.relative_to(source).as_posix()}" for f in source.rglob("*") if f.is_file()
    }
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    pip, offline = (sys.executable, "-m", "pip", "--quiet"), ("--no-deps", "--no-index")
    run(*pip, "wheel", *offline, "--no-build-isolation", source)
    (wheel,) = tmp_path.glob("*.whl")
    assert {
        name for name in zipfile.ZipFile(wheel).namelist() if name.startswith("racnet/")
    } == expected

    run(sys.executable, "-m", "venv", "--without-pip", "elsewhere")
    run(*pip, "--python", "elsewhere/bin/python", "install", *offline, wheel)
    # A path lends the dependencies, and unlike a site folder it does not bring the editable racnet.
    (site,) = tmp_path.glob("elsewhere/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert str(site) in run("elsewhere/bin/python", "-c", "import racnet.core as c; print(c)")
    output = run("elsewhere/bin/racnet", "up", "--slots", "100", "--json", "--metrics-port", "0")
    assert json.loads(output)["status"] == "finished"
