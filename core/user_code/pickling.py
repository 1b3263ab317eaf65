"""Pickles a class or a function whole, for a process that has never seen its source."""

import re
import sys
import sysconfig
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """Drop cloudpickle's tag, with which a class loaded here would overwrite its original."""
        recipe: Any = super().reducer_override(obj)
        if not isinstance(obj, type) or recipe is NotImplemented:
            return recipe
        untagged = [None if _is_tag(argument) else argument for argument in recipe[1]]
        return recipe[0], tuple(untagged), *recipe[2:]


def _is_tag(argument: object) -> bool:
    return isinstance(argument, str) and bool(re.fullmatch("[0-9a-f]{32}", argument))


def dumps(code: Any) -> bytes:
    already, file = cloudpickle.list_registry_pickle_by_value(), BytesIO()
    own = [module for module in _users_modules(code) if module.__name__ not in already]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(file).dump(code)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def _users_modules(code: Any) -> list[ModuleType]:
    """Return the code's module and those in the working folder, which other machines lack."""
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    home, here, found = getattr(code, "__module__", None), str(Path.cwd()), []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        is_near = name == home or file.startswith(here)
        is_installed = file.startswith(tuple(installed)) or "site-packages" in file
        is_users = file.endswith(".py") and name.partition(".")[0] != "racnet"
        if is_near and is_users and not is_installed and module.__name__ == name:
            found.append(module)
    return found
