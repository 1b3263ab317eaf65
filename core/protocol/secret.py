"""A run's secret: its file, and the CURVE keys that follow from it."""

import os
import secrets
from hashlib import sha256
from pathlib import Path

import zmq
from zmq.utils import z85

from ..errors import InputError, write_failure
from ..files import replacing
from ..readers.text import read_text

MIN_LENGTH = 16


def new_secret() -> str:
    return secrets.token_hex(32)


def write_secret(path: Path, secret: str) -> None:
    """Write a file that only its owner can read. It is atomic, since nodes may be polling it."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    with replacing(path) as draft, os.fdopen(os.open(draft, flags, 0o600), "w") as file:
        file.write(secret + "\n")


def read_secret(path: Path) -> str:
    return read_text(path, max_bytes=4096).strip()


def server_keys(secret: str) -> tuple[bytes, bytes]:
    """Return the medium's public and private key. Only a holder of the secret can know either."""
    private = z85.encode(sha256(secret.encode()).digest())
    return zmq.curve_public(private), private


def shared_secret(path: Path) -> str:
    """Return the secret in a file that the user named, and make the file if it is missing."""
    if not path.exists():
        try:
            write_secret(path, new_secret())
        except OSError as error:
            cause = f"{path}: {error.strerror}"
            raise write_failure(error, cause, "name a file that can be made") from None
    secret = read_secret(path)
    if len(secret) < MIN_LENGTH:
        raise InputError(
            f"{path}: a secret needs {MIN_LENGTH} characters; delete the file to have one made"
        )
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users can read this secret; run chmod 600 on it")
    return secret
