"""Compiles each module that has a `.pxd` beside it. Without a C compiler, racnet runs as it is."""

import json
import os
import runpy
import shutil
import sys
import tempfile
from importlib import resources
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

BUILD = runpy.run_path(str(Path(__file__).resolve().parent / "core/build.py"))
MODULES = [
    file.with_suffix("").as_posix()
    for folder in BUILD["FOLDERS"]
    for file in sorted(Path(folder).rglob("*.pxd"))
]
# Cython finds a .pxd by its dotted name, so it works on a copy of the folders under racnet/.
STAGE = Path("build", sys.implementation.cache_tag)
# Cython's support code, compiled once and not into every module.
SHARED = "core/_cython"
DIRECTIVES = {
    "annotation_typing": False,  # the annotations are pyright's, and the .pxd is Cython's
    "infer_types": True,
    "nonecheck": True,  # so that None in place of a compiled object raises, and does not crash
    "cdivision": True,  # so none may divide by zero, or take a negative number's remainder
    "wraparound": False,  # so no compiled module may index from the end
    # So that `inspect` can read a policy's options.
    "binding": False,
    "embedsignature": True,
    "embedsignature.format": "clinic",
}
# -O1 compiles in half the time of -O3, and runs about as fast. Fused multiply-adds would round
# differently from the interpreter.
FLAGS = {"msvc": ["/fp:precise"], "unix": ["-O1", "-g0", "-fno-plt", "-ffp-contract=off"]}


def extension(module: str) -> Extension:
    source = f"{module}.c" if module == SHARED else f"{module}.py"
    return Extension(f"racnet.{module.replace('/', '.')}", [str(STAGE / "racnet" / source)])


class BuildLibraries(build_ext):
    """All or none, since compiled modules call into each other."""

    def run(self) -> None:
        in_place = self.inplace or self.editable_mode
        target = Path() if in_place else Path(self.build_lib, "racnet")
        # The same folders each time, so that only what has changed is compiled again.
        self.inplace, self.parallel = False, os.cpu_count()
        self.build_lib, self.build_temp = str(STAGE / "lib"), str(STAGE / "objects")
        self._remove_libraries(target)
        try:
            super().run()
        except (BaseError, CCompilerError, OSError) as error:
            self.warn(f"racnet will run interpreted, and so much slower: {error}")
            self.extensions = []
            return
        for each in self.extensions:
            library = Path(self.get_ext_fullpath(each.name))
            shutil.copy(library, target / library.relative_to(STAGE / "lib/racnet"))
        built = {module: BUILD["fingerprint"](module) for module in MODULES}
        (target / BUILD["MANIFEST"]).write_text(json.dumps(built, indent=2))

    def build_extensions(self) -> None:
        from Cython.Build import cythonize

        self._try_compiler()
        self._stage()
        translated = cythonize(
            [extension(module) for module in (SHARED, *MODULES)],
            include_path=[str(STAGE)],
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=extension(SHARED).name,
            nthreads=os.cpu_count() if sys.platform == "linux" else 0,
            quiet=True,
        )
        sources = {each.name: each.sources for each in translated}
        for each in self.extensions:
            each.sources = sources[each.name]
            each.libraries = (
                ["m"] if os.name == "posix" else []
            )  # else exp() is an older, slower one
            each.extra_compile_args = FLAGS.get(self.compiler.compiler_type, FLAGS["unix"])
        super().build_extensions()

    def get_source_files(self) -> list[str]:
        return []  # the staged copies are no part of a source distribution

    def get_output_mapping(self) -> dict[str, str]:
        return {}

    def _try_compiler(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text("#include <Python.h>\n")
            self.compiler.compile([str(Path(folder, "probe.c"))], output_dir=folder)

    def _stage(self) -> None:
        # A change to this file changes every library.
        wanted = {Path("setup.py"): STAGE / "setup.py"}
        for module in MODULES:
            wanted |= {Path(module + s): STAGE / "racnet" / (module + s) for s in (".py", ".pxd")}
        # pip installs Cython anew for each build, and Cython would take its new dates for edits.
        libc = Path(str(resources.files("Cython")), "Includes/libc")
        wanted |= {libc / name: STAGE / "libc" / name for name in ("__init__.pxd", "math.pxd")}
        for source, copy in wanted.items():
            if copy.exists() and copy.read_bytes() == source.read_bytes():
                continue
            if source.name == "setup.py":
                shutil.rmtree(STAGE, ignore_errors=True)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
        for folder in (STAGE / "racnet").glob("**/"):
            (folder / "__init__.py").touch()

    def _remove_libraries(self, target: Path) -> None:
        suffix = self.get_ext_filename("library").removeprefix("library")
        (target / BUILD["MANIFEST"]).unlink(missing_ok=True)
        for folder in BUILD["FOLDERS"]:
            for library in (target / folder).rglob(f"*{suffix}"):
                library.unlink()


if __name__ == "__main__":
    setup(
        ext_modules=[extension(module) for module in (SHARED, *MODULES)],
        cmdclass={"build_ext": BuildLibraries},
    )
