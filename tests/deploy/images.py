"""What a user would pull, made from Debian's packages and given the names that deploy/ pins."""

import re
import shutil
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import yaml

from support import ROOT

from .engine import run

# Stands in for Grafana, which Debian lacks. It lets the service's mounts, port and check be tried.
_GRAFANA = """
FROM {base}
RUN mkdir -p /www/api && echo ok > /www/api/health
USER 472
STOPSIGNAL SIGKILL
CMD ["busybox", "httpd", "-f", "-p", "3000", "-h", "/www"]
"""
_PROMETHEUS = """
FROM {base}
COPY prometheus /bin/prometheus
RUN mkdir /prometheus && chown 65534 /prometheus
USER 65534
ENTRYPOINT ["/bin/prometheus"]
"""
_BASE_PACKAGES = "base-files,busybox,coreutils,dash,findutils,grep,libstdc++6,python3-venv,sed"


def provide(engine):
    """Give the engine a copy of the checkout with wheels, the base images and Compose v2."""
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (engine.checkout / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, engine.checkout / name)
    with ThreadPoolExecutor() as pool:
        for job in [pool.submit(each, engine) for each in (_wheels, _compose_v2, _base_images)]:
            job.result()


def _wheels(engine):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    run(
        *(sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"),
        *("--python-version=3.11", "--dest", engine.checkout / "deploy/wheels"),
        *project["project"]["dependencies"],
        *project["build-system"]["requires"],
        timeout=600,
    )


def _extract(suite, packages, target):
    command = ("mmdebstrap", "--variant=extract", '--aptopt=Acquire::Retries "3"')
    # It mounts /proc and /dev in the target, and these mounts must not outlive it.
    run("unshare", "--mount", *command, f"--include={packages}", suite, target, timeout=600)


def _compose_v2(engine):
    """Debian 12 has only Compose 1.29. Debian 13's program runs on it."""
    _extract("trixie", "docker-compose", engine.folder / "trixie")
    plugins = engine.folder / ".docker/cli-plugins"
    plugins.mkdir(parents=True)
    shutil.copy(engine.folder / "trixie/usr/libexec/docker/cli-plugins/docker-compose", plugins)


def _base_images(engine):
    base = re.search(r"ARG BASE=(\S+)", (ROOT / "deploy/Dockerfile").read_text())[1]
    root = engine.folder / "base"
    _extract("bookworm", _BASE_PACKAGES, root)
    (root / "usr/bin/wget").symlink_to("/bin/busybox")  # as in both official images
    (root / "usr/local/bin").mkdir(parents=True, exist_ok=True)
    path = "ENV PATH=/usr/local/bin:/usr/bin:/bin"
    unused = "--exclude=usr/share/doc --exclude=usr/share/locale --exclude=usr/share/man"
    engine.shell(f"tar -cC {root} {unused} . | docker import --change '{path}' - {base}")

    services = yaml.safe_load((ROOT / "deploy/services.yaml").read_text())["services"]
    context = engine.folder / "context"
    context.mkdir()
    shutil.copy(shutil.which("prometheus"), context)
    for service, recipe in (("prometheus", _PROMETHEUS), ("grafana", _GRAFANA)):
        tag = services[service]["image"]
        engine.shell(f"docker build --tag {tag} --file - {context}", input=recipe.format(base=base))
