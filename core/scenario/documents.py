"""Reads a scenario's tables as plain data, from TOML or Python, with limits on depth and size."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ..errors import BadKey, InputError
from ..readers.text import decode, read_bytes
from ..user_code import objects
from .matrices import MAX_STATES

MAX_FILE_BYTES = 64 << 20
MAX_DEPTH = 32
MAX_DIGITS = 100

_TOO_LARGE = 10**MAX_DIGITS
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = rf"(?m)(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}"
_LONG_MATRIX = r"(?m)^[ \t]*+(a_open|a_closed|[abk]|lyapunov|noise) *= *(\[[-+\d\s.,eE\[\]]{4096,})"
TOO_DEEP = f"has over {MAX_DEPTH} levels of keys and brackets; check its dots and brackets"
_TOO_LONG = f"has over {MAX_DIGITS} digits; give a smaller number"


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    raw = read_bytes(path, max_bytes=MAX_FILE_BYTES)
    text, encoding = decode(raw, path)
    if encoding == "windows-1252":
        notes.append(_encoding_note(path, raw))
    _refuse_huge_matrices(path, text)
    try:
        # Web pages and word processors put no-break spaces where people copy examples from.
        return parse_toml(re.sub(r'("[^"\n]*")|\xa0', lambda found: found[1] or " ", text))
    except BadKey as error:
        raise InputError.of(error, origin=str(path)) from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        is_garbled = encoding == "windows-1252" and "\\" in line and not line.isascii()
        hint = "save the file as UTF-8" if is_garbled else _toml_hint(line)
        raise InputError(f"{path}: not valid TOML: {error!s:.200}; {hint}") from None


def parse_toml(text: str) -> dict[str, Any]:
    def line_of(pattern: str) -> str | None:
        found = re.search(pattern, text)
        return None if found is None else "line " + str(text.count("\n", 0, found.start()) + 1)

    # tomllib's time and memory grow with the square of a key's length.
    if line := line_of(_DEEP_KEY):
        raise BadKey(line, TOO_DEEP)
    try:
        return plain(tomllib.loads(text))
    except RecursionError:
        raise BadKey("a value", TOO_DEEP) from None
    except (tomllib.TOMLDecodeError, BadKey):
        raise
    except ValueError:  # Python's own limit on the digits of an integer.
        raise BadKey(line_of(r"(?<![\d_])[\d_]{640}") or "a value", _TOO_LONG) from None


def plain(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """Return a copy in TOML's types, so that Python may pass arrays, paths and code."""
    if type(value) is float:
        return value
    if isinstance(value, str) or callable(value):
        return _named(value, [*map(str, keys)])
    if keys[-1:] in (("policy",), ("controller",)) and hasattr(value, "setup"):
        name = type(value).__name__
        raise BadKey(
            keys[-1], f"is an instance; give the class, as in {{'name': {name}, OPTION: …}}"
        )
    if len(keys) > MAX_DEPTH or (isinstance(value, int) and abs(value) >= _TOO_LARGE):
        place = ".".join(map(str, keys[:6])) or "a value"
        raise BadKey(place, TOO_DEEP if len(keys) > MAX_DEPTH else _TOO_LONG)
    if isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {key: plain(item, (*keys, key)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, (*keys, index)) for index, item in enumerate(value)]
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _named(value: Any, keys: list[str]) -> Any:
    """Replace a class or function by its name, and a policy's or controller's name by a table."""
    *above, key = ".".join(keys).split(".")
    if callable(value) and key in ("policy", "controller", "name", "dynamics"):
        value = objects.name_of(value)
    is_table = key in ("policy", "controller") and not {"policy", "controller"} & set(above)
    value = str(value) if isinstance(value, str) else value
    return {"name": value} if is_table and isinstance(value, str) else value


def copy_tables(value: Any) -> Any:
    """Return a copy whose keys can be set. It shares the lists of numbers, which never change."""
    if isinstance(value, dict):
        return {key: copy_tables(item) for key, item in value.items()}
    has_tables = isinstance(value, list) and value and isinstance(value[0], dict)
    return list(map(copy_tables, value)) if has_tables else value


def _refuse_huge_matrices(path: Path, text: str) -> None:
    """Refuse oversized matrices before parsing, which takes seconds for each million entries."""
    for found in re.finditer(_LONG_MATRIX, text):
        is_in_a_plant = text.startswith("[[plants]]", text.rfind("\n[", 0, found.start()) + 1)
        if is_in_a_plant and found[2].count(",") > 2 * MAX_STATES**2:
            line = text.count("\n", 0, found.start()) + 1
            cause = f"is past the limit of {MAX_STATES} rows and columns; reduce it"
            raise InputError(f"{path}: line {line}: {found[1]} {cause}")


def _encoding_note(path: Path, raw: bytes) -> str:
    """Return a note that shows a guessed line, since only the user can tell if it is right."""
    lines = (decode(line, path) for line in raw.splitlines() if not line.isascii())
    guessed = (text.strip() for text, encoding in lines if encoding != "utf-8")
    return (
        f"{path.name}: the encoding is not UTF-8, and is taken to be Windows-1252; if "
        f"`{next(guessed, ''):.60}` looks wrong, save the file as UTF-8"
    )


def _toml_hint(line: str) -> str:
    shown = f"in `{line[:80]}`" if line else "near the end"
    if line.startswith("```"):
        return "remove the lines of backticks"
    if re.search("[“”‘’]", line):
        return f'{shown}, use straight quotes (")'
    if "\\" in line:
        return f"{shown}, write a path with / or in 'single quotes'"
    if re.search(r"=\s*-?\d+,\d", line):
        return f"{shown}, write decimals with a point"
    return f"{shown}, check quotes, brackets, commas and repeated keys"
