"""Finds a class or a function by its name: FILE.py:Name, module:Name, or a Python object's."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, suggest
from ..profiles import PROFILES
from . import objects
from .timeout import users_traceback

_ALIASES: dict[str, str] = {}


def names_code(name: str) -> bool:
    """Return whether a name is that of a user's code, and not of a built-in or installed policy."""
    return ":" in name


def label(name: str) -> str:
    """Return a name as results show it, without the folder of its file."""
    return objects.label(name) if objects.is_object(name) else Path(name).name


@contextmanager
def aliases(others: dict[str, str]) -> Iterator[None]:
    """Find each name's code under its other name, while messages and results keep the first."""
    _ALIASES.update(others)
    try:
        yield
    finally:
        _ALIASES.clear()


def find_code(name: str, role: str, key: str) -> Any:
    """Run the file or module, and return its member. `role` and `key` are for messages."""
    found_as = _ALIASES.get(name, name)
    where, _, member = found_as.rpartition(":")
    try:
        if objects.is_object(found_as):
            return objects.find(name)
        module = _import_file(Path(where), key) if where.endswith(".py") else _import(where, key)
    except InputError:
        raise
    except (Exception, SystemExit):
        raise InputError(f"{role} {name} cannot be loaded:\n{users_traceback()}") from None
    if not hasattr(module, member):
        known = [each for each, value in vars(module).items() if callable(value)]
        raise InputError(f"{key}: {where} has no {member}; {suggest(member, known)}")
    return getattr(module, member)


def find_policy_code(name: str) -> Any:
    """Return what a name that is not built in stands for: a user's class, or an installed one."""
    if names_code(name):
        return find_code(name, "policy", "policy.name")
    from importlib.metadata import entry_points

    installed = entry_points(group="racnet.policies")
    if name in installed.names:
        try:
            return installed[name].load()
        except (Exception, SystemExit):
            raise InputError(f"policy {name} cannot be loaded:\n{users_traceback()}") from None
    if name.endswith(".py"):
        raise InputError(f"policy.name: {name} names no class; write {name}:MyPolicy")
    if "," in name:
        raise InputError(f"policy.name: {name} is a list; give one, or compare them with a sweep")
    hint = suggest(name, [*PROFILES, *installed.names])
    raise InputError(f"policy.name: there is no policy {name!r}; {hint}")


def _import(name: str, key: str) -> ModuleType:
    if name == "__main__":
        raise InputError(f"{key}: nodes cannot import __main__; pass the object itself")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # as `python -m` would find it; a console script does not
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"{key}: there is no module {name!r}; install it, or write FILE.py:Name"
        ) from None


def _import_file(path: Path, key: str) -> ModuleType:
    if not path.is_file():
        raise InputError(f"{key}: there is no file {path}; check the path")
    source = path.read_bytes()
    # Named by its content, so that a long-lived Python process sees an edit to the file.
    name = f"racnet_policy_{sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
