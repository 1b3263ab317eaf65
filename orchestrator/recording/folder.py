"""Makes a run's folder, and writes files into it whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from time import monotonic, sleep, strftime
from typing import Any

from ...core.errors import InputError, option

RUNS = Path("runs")
BRIEFLY = 0.1
"""The seconds to wait for a reader, if the file can as well be written later."""

Folder = str | os.PathLike[str]


class InUse(PermissionError):
    """Windows cannot replace a file while a reader has it open."""


def claim_folder(out: Folder | None, marker: str) -> Path:
    """A folder that holds nothing yet: `out`, or else a new one under runs/.

    Making the subfolder `marker` is the claim, so two runs that start at once cannot share one.
    """
    stamp = strftime("%Y%m%d-%H%M%S")
    for attempt in count(1):
        folder = Path(out) if out else RUNS / (stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if _claim(folder, marker):
                return folder
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be made a folder ({error.strerror}); name another with "
                + option("--out")
            ) from None
        if out:
            break
    raise InputError(
        f"{out}: is not empty, and nothing is overwritten; name a new one with " + option("--out")
    )


def _claim(folder: Path, marker: str) -> bool:
    if any(folder.iterdir()):
        return False
    try:
        (folder / marker).mkdir()
    except FileExistsError:
        return False
    return True


@contextmanager
def replacing(path: Path, patience: float = 3) -> Iterator[Path]:
    """Yields a draft that becomes `path` once it is whole. Parquet readers skip its dotted name."""
    draft = draft_of(path)
    try:
        yield draft
        _replace(draft, path, monotonic() + patience)
    finally:
        with suppress(PermissionError):
            draft.unlink(missing_ok=True)


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")


def _replace(draft: Path, path: Path, deadline: float) -> None:
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if monotonic() > deadline:
                raise InUse(error.errno, f"{path.name} is held by another program") from None
            sleep(0.01)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    write_text(path, as_json(value) + "\n")


def as_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)
