import os
import shutil
import sys

import pytest

from support import require

from .engine import PATH, TOOLS, private_engine
from .images import provide
from .watching import Prometheus


@pytest.fixture(scope="module")
def _engine():
    require(os.environ.get("CI"), "CI=true, since it builds images for minutes")
    require(sys.platform == "linux" and os.geteuid() == 0, "root on Linux, for its own engine")
    for tool in (*TOOLS, "docker-compose", "git", "mmdebstrap", "prometheus"):
        require(shutil.which(tool, path=PATH), tool)
    with private_engine() as engine:
        provide(engine)
        yield engine


@pytest.fixture
def engine(_engine):
    """An engine with images and nothing else. A test that fails shows its containers' logs."""
    yield _engine
    print(_engine.logs())
    _engine.shell(
        "docker swarm leave --force; docker ps --all --quiet | xargs -r docker rm --force;"
        "docker network prune --force; docker volume ls --quiet | xargs -r docker volume rm",
        check=False,
    )


@pytest.fixture
def prometheus(engine):
    """The one whose port a compose file publishes."""
    return Prometheus(lambda path, **fields: engine.get(f"127.0.0.1:9090{path}", **fields))
