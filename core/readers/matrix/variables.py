"""The variables in a matrix file of any format, and the choice of one by name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import NDArray

from ...errors import InputError, suggest
from ...wording import abridged

# The values are functions, so that only the chosen variable is read.
Variables: TypeAlias = dict[str, Callable[[], "Variable"]]
# A variable is an array, a struct's fields, or a description of something that cannot be read.
Variable: TypeAlias = NDArray[Any] | Variables | str

MAX_BYTES = 256 * 2**20


@dataclass(frozen=True)
class MatrixFile:
    path: Path
    max_size: int
    notes: list[str] = field(default_factory=list)

    def error_at(self, line: int, cause: str) -> InputError:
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
        """Return the array with a name such as "A" or "sys.A". A lone variable needs no name."""
        if not isinstance(found, dict) and wanted is not None:
            raise InputError(f"{self.path} has no variables, only one matrix; remove {wanted!r}")
        if isinstance(found, dict) and wanted is None:
            if not found:
                raise InputError(f"{self.path} holds no variables; save the matrix in it")
            if len(found) > 1:
                hint = f"set variable to one of: {abridged(list(found), 20)}"
                raise InputError(f"{self.path} holds several variables; {hint}")
            [wanted] = found

        prefix, rest = "", wanted
        while isinstance(found, dict):
            known = [prefix + name for name in found]
            if not rest:
                cause = f"{prefix[:-1]} is a struct; set variable to one of: {abridged(known, 20)}"
                raise InputError(f"{self.path}: {cause}")
            name, _, rest = (rest, "", "") if rest in found else rest.partition(".")
            if name not in found:
                hint = suggest(prefix + name, known)
                raise InputError(f"{self.path} has no variable {prefix + name!r}; {hint}")
            found, prefix = found[name](), f"{prefix}{name}."
        if isinstance(found, str):
            hint = "save the matrix as a variable of its own, as in A = sys.A"
            raise InputError(f"{self.path}: {prefix[:-1]} is {found}, which cannot be read; {hint}")
        if rest:
            raise InputError(f"{self.path}: {prefix[:-1]} has no fields; remove '.{rest}'")
        return found
