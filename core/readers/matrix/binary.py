"""Reads the binary files of NumPy and MATLAB. Sizes are checked before entries are read."""

import io
import zipfile
import zlib
from contextlib import AbstractContextManager
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...errors import InputError
from ..table.unpacking import on_damage
from ..text import Limits
from .variables import MAX_BYTES, MatrixFile, Variable, Variables

_LIMITS = Limits(MAX_BYTES, lines=0)
_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
_SAVE_AS_V7 = "save it again with save(filename, '-v7')"
_NOT_MATLAB = f"is not a MATLAB file that can be read; {_SAVE_AS_V7}"
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def _on_damage(file: MatrixFile, explanation: str) -> AbstractContextManager[None]:
    return on_damage(file.path, lambda _: explanation)


def read_npy(file: MatrixFile, stream: IO[bytes]) -> NDArray[Any]:
    with _on_damage(file, "is not a whole .npy file; save it again with numpy.save"):
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.kind not in "biufc":
            hint = "save an array of floats"
            raise InputError(f"{file.path} holds {dtype.name} data, not numbers; {hint}")
        file.check_shape(shape)
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def read_npz(file: MatrixFile, raw: bytes) -> Variables:
    damaged = "is not a whole .npz file; save it again with numpy.savez"
    with _on_damage(file, damaged):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
        raise InputError(f"{file.path} holds a sparse matrix; save its toarray() with numpy.save")

    def read(name: str) -> Variable:
        _LIMITS.check(file.path, archive.getinfo(name).file_size)
        with _on_damage(file, damaged), archive.open(name) as stream:
            return read_npy(file, stream)

    return {name.removesuffix(".npy"): partial(read, name) for name in archive.namelist()}


def read_mat(file: MatrixFile, raw: bytes) -> Variables:
    from scipy.io import matlab  # Slow to import, and rarely needed.

    if raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{file.path} is in MATLAB's v7.3 format, which is HDF5; {_SAVE_AS_V7}")

    def load(piece: io.BytesIO, name: str) -> Any:
        _LIMITS.check(file.path, _inflated_size(piece.getvalue()))
        return matlab.loadmat(piece, variable_names=[name])[name]

    def read(piece: io.BytesIO, name: str, shape: tuple[int, ...], kind: str) -> Variable:
        if kind.startswith(_MATLAB_NUMBERS):
            file.check_shape(shape)
        elif kind not in ("struct", "object"):
            return f"of class {kind}"
        with _on_damage(file, _NOT_MATLAB):
            return _as_variable(file, load(piece, name))

    found: Variables = {}
    with _on_damage(file, _NOT_MATLAB):
        whole = io.BytesIO(raw)
        is_v4 = matlab.matfile_version(whole)[0] == 0
        for name, piece in [("", whole)] if is_v4 else matlab.varmats_from_mat(whole):
            try:
                contents = matlab.whosmat(piece)
            except TypeError:  # An object such as an ss model has no shape, and holds its name.
                found[_object_name(load(piece, name), name)] = lambda: "an object"
            else:
                found |= {entry[0]: partial(read, piece, *entry) for entry in contents}
    found.pop("__function_workspace__", None)
    return found


def _object_name(opaque: Any, listed_name: str) -> str:
    return opaque["s0"][0].decode() if "s0" in opaque.dtype.names else listed_name


def _inflated_size(piece: bytes) -> int:
    """Return the uncompressed size of a file with one variable. Counting stops at the limit."""
    tag, rest = piece[_MAT_HEADER_BYTES:][:4], piece[_MAT_HEADER_BYTES + 8 :]
    if 0 in piece[:4] or _MAT_COMPRESSED not in (tag[0], tag[3]):
        return len(piece)
    inflater, size = zlib.decompressobj(), 0
    while size <= MAX_BYTES and (chunk := inflater.decompress(rest, 2**24)):
        size, rest = size + len(chunk), inflater.unconsumed_tail
    return size


def _as_variable(file: MatrixFile, value: Any) -> Variable:
    if type(value).__name__ == "MatlabOpaque":
        return "an object"
    if fields := value.dtype.names:
        if value.size != 1:
            return "an array of structs"
        return {name: partial(_as_variable, file, value[name].item()) for name in fields}
    if value.dtype.kind not in "biufc":
        return "text or a cell array"
    file.check_shape(value.shape)
    return value if isinstance(value, np.ndarray) else value.toarray()
