"""Temporary folders that are removed even if users' code crashes the process that made them.

A process that will outlive a fork reserves a folder first, and removes it at the end.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir, mkdtemp

_reserved: list[Path] = []


def reserve() -> None:
    """Choose where this process and its forks make their folders. Most never make one."""
    if not _reserved:
        with suppress(OSError):  # no temporary folder can be written
            _reserved.append(Path(gettempdir(), f"racnet-{os.urandom(8).hex()}"))


def new_folder() -> Path:
    for folder in _reserved:
        folder.mkdir(mode=0o700, exist_ok=True)
    return Path(mkdtemp(prefix="racnet-", dir=_reserved[0] if _reserved else None))


def remove() -> None:
    for folder in _reserved:
        shutil.rmtree(folder, ignore_errors=True)
