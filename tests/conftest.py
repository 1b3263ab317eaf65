import gc
import importlib
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As the command sets them. Idle BLAS threads spin, and would take the cores from other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    """So that no test leaves a runs/ folder in the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _without_other_tests_policies(tmp_path, monkeypatch):
    """Loading a user's policy extends the import path, as running a script does."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(tmp_path) in str(getattr(sys.modules[name], "__file__", "")):
            del sys.modules[name]


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    return importlib.import_module


def pytest_collection_modifyitems(items):
    """The longest files come first and the shortest last, so that no core idles at the end."""
    early = {"docs", "failures", "packaging"}
    items.sort(key=lambda item: item.path.parent.name == "core")
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in early)


def pytest_collection_finish():
    gc.freeze()  # the imports stay, so no collection need look through them again
