"""Bundles users' code as source, for a run's folder and for workers that lack the files."""

import ast
import inspect
import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from hashlib import sha256
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, cast

from ...core.user_code import objects
from ...core.user_code.loading import find_code, names_code
from ...nodes.catalog import find_policy


class Module(NamedTuple):
    file: str
    source: bytes
    is_package: bool = False


@dataclass(frozen=True)
class Code:
    name: str
    """The name that finds it while `modules` are importable."""
    modules: dict[str, Module]
    digest: str
    """A hash of its source, which does not depend on its path."""
    fmu: bytes | None = None


def gather(name: str, key: str = "policy") -> Code:
    """Bundle a file, or a module in the working folder, with what it imports from beside it."""
    if key == "fmu":
        data = Path(name).read_bytes()
        return Code(name, {}, sha256(data).hexdigest(), data)
    found = find_policy(name) if key == "policy" else find_code(name, key, key)
    where, _, member = name.rpartition(":")
    modules: dict[str, Module] = {}
    if objects.is_object(name) or where.endswith(".py"):
        is_file = not objects.is_object(name)
        source = Path(where).read_bytes() if is_file else objects.as_source(name)
        alias = f"racnet_policy_{sha256(source).hexdigest()[:16]}"
        name = f"{alias}:{member}"
        modules[alias] = Module(where if is_file else f"{member}.py", source)
        for imported in _imports(source) if is_file else ():
            _add_neighbour(imported, Path(where).parent, modules)
    elif names_code(name):
        _add_neighbour(where.partition(".")[0], Path.cwd(), modules)

    sources = [modules[each].source for each in sorted(modules)] or _installed_sources(found)
    return Code(name, modules, sha256(b"\0".join([name.encode(), *sources])).hexdigest())


def _add_neighbour(name: str, folder: Path, modules: dict[str, Module]) -> None:
    if name in modules or name in sys.stdlib_module_names or name == "racnet":
        return
    is_package = (folder / name / "__init__.py").is_file()
    files = sorted((folder / name).rglob("*.py")) if is_package else [folder / f"{name}.py"]
    found = {
        ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): Module(
            str(file), file.read_bytes(), is_package=file.stem == "__init__"
        )
        for file in files
        if file.is_file()
    }
    modules |= found
    for module in found.values():
        for imported in _imports(module.source):
            _add_neighbour(imported, folder, modules)


def _imports(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # the code has loaded, so it does not use this file
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def _installed_sources(code: object) -> list[bytes]:
    sources = []
    for ancestor in getattr(code, "__mro__", [code]):
        with suppress(TypeError, OSError):  # compiled classes have no file
            sources.append(Path(inspect.getfile(cast(type, ancestor))).read_bytes())
    return sources


@contextmanager
def importable(modules: dict[str, Module]) -> Iterator[None]:
    """Let these modules be imported. They are unloaded afterwards, so that cells share no state."""
    importer = _Importer(modules)
    sys.meta_path.insert(0, importer)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        for name in importer.loaded:
            sys.modules.pop(name, None)


class _Importer(MetaPathFinder, Loader):
    def __init__(self, modules: dict[str, Module]) -> None:
        self._modules = modules
        self.loaded: list[str] = []

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if module := self._modules.get(fullname):
            return ModuleSpec(fullname, self, is_package=module.is_package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        file, source, _ = self._modules[module.__name__]
        self.loaded.append(module.__name__)
        module.__file__ = file
        # So that a traceback shows the same lines, whether or not the file is here.
        linecache.cache[file] = len(source), None, decode_source(source).splitlines(True), file
        exec(compile(source, file, "exec"), vars(module))
