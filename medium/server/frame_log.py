"""Writes the messages that pass the medium's port as lines of JSON, without the secret."""

import json
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

from msgspec.structs import asdict

from ...core.errors import InputError, RunError, option
from ...core.files import as_json
from ...core.protocol.codec import SNAPSHOT_FIELDS, BadFrame, decode
from ...core.protocol.readings import Snapshot


class FrameLog:
    def __init__(self, path: Path, secret: str) -> None:
        self._option, self._began = option("--log-frames") + f" {path}", perf_counter()
        self._secret = json.dumps(secret)[1:-1]
        try:
            self._file = path.open("a" if path.is_fifo() else "x", 1, "utf-8")
        except OSError as error:
            raise InputError(f"{error.strerror}; name a new file", key=self._option) from None

    def write(self, direction: str, peer: str, frame: bytes) -> None:
        line: dict[str, Any] = {"seconds": round(perf_counter() - self._began, 6), direction: peer}
        try:
            message = decode(frame)
            line |= {"kind": type(message).__name__.lower()} | asdict(message)
        except BadFrame as error:
            line |= {"kind": None, "bytes": len(frame), "damaged": str(error)}
        line.pop("secret", None)
        if line.get("role") == "orchestrator" or self._file.closed:
            return
        # A node that has its fields out of order may send the secret in another one.
        text = as_json(line, indent=None, default=_plain).replace(self._secret, "…")
        try:
            print(text, file=self._file)
        except OSError as error:
            self.close()
            raise RunError(f"cannot be written: {error.strerror}", key=self._option) from None

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


def _plain(value: object) -> object:
    if isinstance(value, Snapshot):
        names = SNAPSHOT_FIELDS[type(value)].__struct_fields__
        return dict(zip(names, value.values(), strict=False))
    return repr(value)
