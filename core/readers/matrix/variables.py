"""The variables that a matrix's file holds, in any format, and the choice of one."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import NDArray

from ...errors import InputError, suggest

Variables: TypeAlias = dict[str, Callable[[], "Variable"]]
# An array, the fields of a struct, or in words what else it is. Each is read only if it is chosen.
Variable: TypeAlias = NDArray[Any] | Variables | str

MAX_BYTES = 256 * 2**20


@dataclass(frozen=True)
class MatrixFile:
    path: Path
    max_size: int
    notes: list[str] = field(default_factory=list)

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        size = " × ".join(map(str, shape))
        if len(shape) > 2:
            cause = f"a {size} array; save a matrix, with two dimensions"
        elif min(shape, default=1) < 1:
            cause = "an empty array; save a matrix with entries"
        elif max(shape, default=1) > self.max_size:
            limit = f"the limit of {self.max_size} rows and columns"
            cause = f"{size} entries, over {limit}; use a smaller model"
        else:
            return
        raise InputError(f"{self.path} holds {cause}")

    def choose(self, found: Variable, wanted: str | None) -> NDArray[Any]:
        """The array that a name such as A or sys.A leads to. A lone variable needs no name."""
        if not isinstance(found, dict) and wanted is not None:
            raise InputError(f"{self.path} has no variables, only one matrix; remove {wanted!r}")
        if isinstance(found, dict) and wanted is None:
            if not found:
                raise InputError(f"{self.path} holds no variables; save the matrix in it")
            if len(found) > 1:
                raise InputError(
                    f"{self.path} holds several variables; set variable to one of: {_listed(found)}"
                )
            [wanted] = found

        trail, rest = "", wanted
        while isinstance(found, dict):
            known = [trail + name for name in found]
            if not rest:
                cause = f"{trail[:-1]} is a struct; set variable to one of: {_listed(known)}"
                raise InputError(f"{self.path}: {cause}")
            name, _, rest = (rest, "", "") if rest in found else rest.partition(".")
            if name not in found:
                mend = suggest(trail + name, known)
                raise InputError(f"{self.path} has no variable {trail + name!r}; {mend}")
            found, trail = found[name](), f"{trail}{name}."
        if isinstance(found, str):
            mend = "save the matrix as a variable of its own, as in A = sys.A"
            raise InputError(f"{self.path}: {trail[:-1]} is {found}, which cannot be read; {mend}")
        if rest:
            raise InputError(f"{self.path}: {trail[:-1]} has no fields; remove '.{rest}'")
        return found


def _listed(names: Collection[str]) -> str:
    return ", ".join([*names][:20]) + (", …" if len(names) > 20 else "")
