"""Changes to a scenario's tables by dotted key, as `--set` and `--vary` give them."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import BadKey, InputError, option, suggest
from ..models.decoding import Decoding
from ..models.fading import Channel
from ..models.harvest import Harvest
from .documents import MAX_DEPTH, TOO_DEEP, copy_tables, parse_toml
from .names import copies_of, find_plants
from .plant import SIZE_KEYS, Plant, models_of

_MAX_KEY_LENGTH = 200
_LENGTHS = ("slots", "seconds")
_MODELS = {"channel": Channel, "harvest": Harvest, "decoding": Decoding}


def parse_value(text: str) -> Any:
    """Parse a TOML value. Anything else is taken as a string, so that a word needs no quotes."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
    except BadKey as error:
        raise InputError(f"the value {text:.40}… {error.explanation}") from None


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in policy.margin=0.1")
        overrides[key.strip()] = parse_value(value)
    return overrides


def reach_of(key: str, names: Sequence[str]) -> tuple[Sequence[int], str]:
    """Return the plants that a dotted key applies to, and its last part: the key within a plant.

    A key outside `plants` applies to all, and is returned whole.
    """
    table, *path = _path(key)
    if table != "plants" or not path:
        return range(len(names)), key
    indices, rest = _select_plants(path, names)
    return indices, ".".join(rest)


def _path(key: str) -> list[str]:
    return re.sub(r"\[(\w+|\*)\]", r".\1", str(key)).split(".")


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    paths = {key: _path(key) for key in overrides}
    for key, path in paths.items():
        if len(path) > MAX_DEPTH:
            raise BadKey(f"{key:.40}…", TOO_DEEP)
        if max(map(len, path)) > _MAX_KEY_LENGTH:
            raise BadKey(f"{key:.40}…", "is longer than any key or name; check it")
    names = [entry["name"] for entry in document["plants"]]

    def order(key: str) -> tuple[int, bool, int]:
        """A table comes before its keys, and so does a new model or policy, which clears some."""
        table, selector, *_ = *paths[key], ""
        is_class = table == "plants" and selector not in names and copies_of(selector, names)
        narrowness = 0 if selector == "*" else 1 if is_class else 2
        return len(paths[key]), paths[key][-1] not in ("model", "name"), narrowness

    for key in sorted(paths, key=order):
        try:
            _assign(document, paths[key], overrides[key], table_name="")
        except BadKey as error:
            raise BadKey.of(error, key=key) from None


def _assign(table: Any, path: list[str], value: Any, table_name: str) -> None:
    key, rest = path[0], path[1:]
    if isinstance(table, list) and table_name in ("plants", "events"):
        for entry, below in _entries(table, path, table_name):
            _assign(entry, below, value, table_name="")
    elif not isinstance(table, dict):
        raise BadKey(key, f"{table_name} is not a table; set it as a whole")
    elif rest:
        _assign(table.setdefault(key, [] if key == "events" else {}), rest, value, key)
    else:
        for stale in _stale_keys(table, table_name, key, value):
            del table[stale]
        table[key] = copy_tables(value)


def _entries(entries: list[Any], path: list[str], name: str) -> list[tuple[Any, list[str]]]:
    """Return the plants or events that a path selects, each with the rest of the path."""
    if name == "plants":
        indices, rest = _select_plants(path, [entry["name"] for entry in entries])
        return [(entries[index], rest) for index in indices]
    key, rest = path[0], path[1:]
    if not rest:
        raise BadKey(key, "names no key of an event; write events.0.KEY")
    if key == "*":
        return [(entry, rest) for entry in entries]
    if not key.isdecimal() or int(key) >= len(entries):
        cause = f"there is no such event, as the scenario has {len(entries)}"
        raise BadKey(key, cause, "count them from 0, or add one with an [[events]] table")
    return [(entries[int(key)], rest)]


def _select_plants(path: list[str], names: Sequence[str]) -> tuple[Sequence[int], list[str]]:
    key, rest = path[0], path[1:]
    is_name = key in names or bool(copies_of(key, names))
    has_key = bool(rest) and rest[0] in Plant.model_fields
    if key in Plant.model_fields and not (is_name and has_key):
        return range(len(names)), path
    if not rest:
        hint = "use " + option("--plants") if key == "count" else suggest(key, Plant.model_fields)
        raise BadKey(key, "is no key of a plant that can be set", hint)
    if key == "*":
        return range(len(names)), rest
    if not (is_name or key.isdecimal() or has_key):
        raise BadKey(key, f"{key!r} is no key of a plant; {suggest(key, Plant.model_fields)}")
    return find_plants(key, names), rest


def _stale_keys(table: dict[str, Any], table_name: str, key: str, value: Any) -> list[str]:
    if (
        table_name in ("policy", "controller")
        and key == "name"
        and table.get("name", value) != value
    ):
        return [old for old in table if old != "margin"]
    if table_name == "battery" and key == "farads":
        return [old for old in table if old in SIZE_KEYS]
    if table_name == "run" and key in _LENGTHS:
        return [old for old in table if old in _LENGTHS]
    if table_name in _MODELS and key == "model" and table.get("model") != value:
        new_model = models_of(_MODELS[table_name]).get(str(value))
        return [old for old in table if new_model and old not in new_model.model_fields]
    return []
