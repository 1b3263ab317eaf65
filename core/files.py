"""The names in a run's folder, which `docs/run-folder.md` describes, and how files are written."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields
from pathlib import Path
from time import monotonic, sleep
from typing import Any

SCENARIO = "scenario.toml"
PLAN = "plan.json"
SUMMARY = "summary.json"
PROGRESS = "progress.json"
SLOTS = "slots"
FLEET = "fleet.json"
ADDRESS = "address"
SECRET = "secret"
LOG = "nodes.log"

BRIEF_WAIT = 0.1
"""The seconds to wait for a reader, if the file can as well be written later."""

Folder = str | os.PathLike[str]


class InUse(PermissionError):
    """Windows cannot replace a file while a reader has it open."""


@contextmanager
def replacing(path: Path, wait: float = 3, draft: Path | None = None) -> Iterator[Path]:
    """Write atomically: yield a draft, which replaces `path` if the block succeeds.

    Writers never share a draft, and Parquet readers skip its dotted name.
    """
    draft = draft or path.with_name(f".{path.name}.{os.urandom(4).hex()}.draft")
    try:
        yield draft
        _replace(draft, path, monotonic() + wait)
    finally:
        with suppress(PermissionError):
            draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path, deadline: float) -> None:
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if monotonic() > deadline:
                raise InUse(error.errno, f"{path.name} is held by another program") from None
            sleep(0.01)


def write_text(path: Path, text: str, wait: float = 3) -> None:
    with replacing(path, wait) as draft:
        draft.write_text(text, encoding="utf-8")


def as_json(value: Any, *, indent: int | None = 2, default: Any = None) -> str:
    """Return strict JSON. A number that is not finite becomes null, and so costs no whole file."""
    try:
        return json.dumps(value, indent=indent, default=default, allow_nan=False)
    except ValueError:
        finite = json.loads(json.dumps(value, default=default), parse_constant=lambda _: None)
        return json.dumps(finite, indent=indent)


def public_fields(result: Any) -> dict[str, Any]:
    """Return a dataclass as a dictionary, without the private fields of it or of its parts."""
    return asdict(result, dict_factory=lambda pairs: {k: v for k, v in pairs if k[0] != "_"})


def known_fields(kind: Any, stored: dict[str, Any]) -> dict[str, Any]:
    """Leave out what a later release has added. What an earlier one lacks takes its default."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}
