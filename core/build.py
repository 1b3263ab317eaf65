"""Whether the hot modules run compiled, and a guard against libraries older than their source.

Python prefers a library to the `.py` beside it, so an edit would otherwise go unnoticed.
`setup.py` runs this file on its own, so it imports nothing of racnet.
"""

import json
import sys
from functools import cache
from hashlib import sha256
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ("core", "nodes", "medium", "analysis", "orchestrator")
MANIFEST = Path("core", f"libraries.{sys.implementation.cache_tag}.json")
"""The file that holds a fingerprint of each compiled module's source, by the module's path."""
_SUFFIX = EXTENSION_SUFFIXES[0]


def fingerprint(module: str) -> str:
    files = (ROOT / f"{module}.py", ROOT / f"{module}.pxd")
    return sha256(b"\0".join(file.read_bytes() for file in files if file.exists())).hexdigest()


@cache
def racnet_version() -> str:
    from importlib.metadata import version  # which is slow to load

    return version("racnet")


def describe_build() -> str:
    if edited := _edited():
        return f"interpreted, as {edited[0]}.py or its .pxd has changed since it was compiled"
    if not _built():
        return "interpreted, and so much slower: install it again where there is a C compiler"
    return "compiled"


def bypass_stale_libraries() -> None:
    """If any library is stale, import none, since each depends on the others' class layouts."""
    if _edited():
        sys.meta_path.insert(0, _SourceFinder())
        hint = "To compile it again: make build, or pip install"
        print(f"racnet runs {describe_build()}. {hint}", file=sys.stderr)


@cache
def _built() -> dict[str, str]:
    try:
        return json.loads((ROOT / MANIFEST).read_bytes())
    except (OSError, ValueError):  # with no manifest, any library that exists counts as stale
        found = (file for folder in FOLDERS for file in (ROOT / folder).rglob(f"*{_SUFFIX}"))
        return {file.relative_to(ROOT).as_posix().removesuffix(_SUFFIX): "" for file in found}


@cache
def _edited() -> list[str]:
    return [
        module
        for module, built in _built().items()
        if built != fingerprint(module) or not (ROOT / f"{module}{_SUFFIX}").exists()
    ]


class _SourceFinder:
    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        module = fullname.removeprefix("racnet.").replace(".", "/")
        if fullname.startswith("racnet.") and (ROOT / f"{module}.py").is_file():
            return spec_from_file_location(fullname, ROOT / f"{module}.py")
        return None
