import gzip
import json
import struct

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix, save_npz

from racnet.core import InputError, load_scenario
from racnet.core.readers.matrix import binary
from racnet.core.readers.matrix.reading import read_matrix

A = [[1.5, -2.0], [0.0, 0.25]]


def read(path, variable=None):
    return read_matrix(path, variable, max_size=3)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("1.5,-2\n0,0.25", A),
        ("\ufeff1,5;-2\r\n0;0,25\r\n", A),
        ("1,5\t−2\n\n0\t0,25\n", A),
        ("# A\n   1.5000000e+00  -2.0000000e+00\n   0.0000000e+00   2.5000000e-01\n", A),
        ("Plant 1\nx1,x2\n1.5,-2\n0,0.25\n", A),
        ("A =\n\n  1.5  -2\n  0  0.25\n", A),
        (",0,1\n0,1.5,-2\n1,0,0.25\n", A),
        (",x1,x2\nx1,1.5,-2\nx2,0,0.25\n", A),
        ('"V1","V2"\n"1",1.5,-2\n"2",0,0.25\n', A),
        ("1.5,-2,\n0,0.25,\n,,\n", A),
        ("sep=,\n1.5,-2\n0,0.25\n", A),
        ("\ufeffSEP=;\r\n1,5;-2\r\n0;0,25\r\n", A),
        ("sep=|\nx1|x2\n1.5|-2\n0|0.25\n", A),
        ("sep=,\n1,5\n", [[1, 5]]),
        ("sep=;\n1,5\n", [[1.5]]),
        ("1,0\n0,1\n", [[1, 0], [0, 1]]),
        ("1 2 3\n", [[1, 2, 3]]),
        ("1\n2\n", [[1], [2]]),
        ("7", [[7]]),
        ("k = 7", [[7]]),
        ("n = 2\nTs = 0.1 s\nplant = tank\n1.5,-2\n0,0.25\n", A),
        ("A = 1.5 -2\n    0 0.25\n", A),
        ("[1, 2, 3;\n 4, 5, 6]\n", [[1, 2, 3], [4, 5, 6]]),
        ("% The plant\nA = [1.5 ...\n -2  % first\n 0 .25];\n", A),
        (str(np.array(A)), A),
        (repr(np.array(A)), A),
        (json.dumps(A, indent=2), A),
        (">> A\n\nA =\n\n   1.0e-03 *\n\n  1500.0  -2000.0\n  0  250.0\n\n>> ", A),
        ("  1.0e+02 *\n\n Column 1\n\n 0.015\n 0\n\n Column 2\n\n -0.02\n 0.0025\n", A),
        ("A =\n Columns 1 and 2:\n 1 2\n 4 5\n Column 3:\n 3\n 6\n", [[1, 2, 3], [4, 5, 6]]),
        (pd.DataFrame(A).to_csv(index=False), A),
        ("0,1\n-2.5,-0.5\n", [[0, 1], [-2.5, -0.5]]),
    ],
)
def test_text_dialects(tmp_path, text, matrix):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert read(tmp_path / "a.csv") == matrix


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2,3\n4,5\n6,7,8\n", "line 2"),
        ("1.5,2,3\n4,5,6\n7,8\n", "line 3"),
        ("1.5,2\n3,4,5\n6,7,8\n", "line 1"),
        ("1.5 2\n3 4 5\n", "line 1"),
        ("1.5,2,\n3,4,5\n", "line 1"),
        ("x,2\n3,4\n", "line 1"),
        ("x 2\n3 4\n", "line 1"),
        ("1 2\nx 4\n", "line 2"),
        ("1+2j,2\n3+1j,4\n", "line 1"),
        ("1+2j,2+1j\n3,4\n", "line 1"),
        ("1,nan\n3,4\n", "line 1: 'nan'"),
        ("nan,nan\n3,4\n", "line 1: 'nan'"),
        ("1,2\n3,inf\n", "line 2: 'inf'"),
        ("[1, 2, 3;\n 4, 5]\n", "line 1: a row has 2 entries"),
        ("A = [1 2; 3 4]'\n", "line 1"),
        ("A = [1 pi; 3 4]\n", "line 1: 'pi'"),
        ("# 1.0e-03 *\n1 2\n3 4\n", "line 1: .* is a factor in a comment"),
        ("1,2\n3\n4,5\n6,7\n", "line 2: '3' has 1 cell .*; correct it$"),
        ("1,2\nTotal,3\n4,5\n", "line 2: 'Total,3' is a total; correct it$"),
        ("# K1\n1 2\n# K2\n3 4\n", "line 3: .* a second matrix"),
        ("a,b\n1,2\na,b\n3,4\n", "line 3: .* a second matrix"),
        ("K1 =\n 1 2\nK2 =\n 3 4\n", "several variables; set variable to one of: K1, K2"),
        ("1e3 *\nx1 1 2\ntheta 3 4\n", "line 3"),
        ("ans =\n 1 2\nans =\n 3 4\n", "line 3: ans is given twice"),
        ("Column 1\n1\n2\nColumn 2\n3\n", "differ in height"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 5\n2 2 6\n", "Matrix Market"),
        ("B\n0,5\n1,25\n", "line 2: the mark in 0,5"),
        ("1,2,3,4\n", "limit of 3"),
        ("1\n2\n3\n4\n", "limit of 3"),
        ("", "empty"),
    ],
)
def test_faulty_text_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path / "a.csv")
    assert "put #" not in str(refusal.value)


@pytest.mark.parametrize(
    ("array", "matrix"), [(np.asfortranarray(A), A), (np.arange(2), [[0, 1]]), (2.5, [[2.5]])]
)
def test_npy(tmp_path, array, matrix):
    np.save(tmp_path / "a.npy", array)
    assert read(tmp_path / "a.npy") == matrix


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}]), "object data"),
        (np.array([1j]), "complex"),
        (np.array([[1, np.nan]]), "row 1, column 2 is nan"),
        (np.zeros((2, 2, 2)), "two dimensions"),
        (np.zeros((0, 2)), "empty"),
        (np.eye(4), "4 × 4 entries, over the limit"),
    ],
)
def test_faulty_npy_is_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npy")


def test_mat_needs_a_variable_only_among_several(tmp_path):
    savemat(tmp_path / "one.mat", {"A": A})
    savemat(tmp_path / "two.mat", {"A": csc_matrix(A), "sys": {"A": A}})
    assert read(tmp_path / "one.mat") == read(tmp_path / "two.mat", "A") == A
    for variable, message in [(None, "one of: A, sys"), ("a", "mean 'A'"), ("sys", "struct")]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "two.mat", variable)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file", "v7.3"),
        ("a.mat", b"MATLAB 5.0 MAT-file, cut short", "not a MATLAB file"),
        ("a.mat", b"Octave-1-L\0\1", "Octave's binary format"),
        ("a.npz", b"PK\3\4", "not a whole .npz"),
        ("a.npy", b"\x93NUMPY\x01", "not a whole .npy"),
    ],
)
def test_other_formats_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def mat_element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


@pytest.mark.parametrize("do_compression", [False, True])
def test_mat_with_an_object_and_a_struct(tmp_path, do_compression):
    path = tmp_path / "a.mat"
    savemat(path, {"A": A, "model": {"name": "x", "ss": {"A": A}}}, do_compression=do_compression)
    # SciPy cannot write an object: its flags, name, type system, class and a matrix of references.
    savemat(tmp_path / "references.mat", {"x": np.uint32([[1]])})
    names = b"".join(mat_element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    references = (tmp_path / "references.mat").read_bytes()[128:]
    flags = mat_element(6, struct.pack("<II", 17, 0))
    path.write_bytes(path.read_bytes() + mat_element(14, flags + names + references))

    assert read(path, "A") == read(path, "model.ss.A") == A
    for variable, message in [
        (None, "one of: A, model, sys"),
        ("sys.A", "sys is an object, .* A = sys.A"),
        ("model", "one of: model.name, model.ss"),
        ("model.ss.a", "did you mean 'model.ss.A'"),
        ("model.name", "is text"),
        ("A.B", "A has no fields"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, variable)


def test_mat_of_version_4(tmp_path):
    savemat(tmp_path / "a.mat", {"B": [[1]], "A": A}, format="4")
    assert read(tmp_path / "a.mat", "A") == A


def test_a_struct_is_held_to_the_limit_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_LIMITS", binary.Limits(10_000, 0))
    savemat(tmp_path / "a.mat", {"s": {"A": A, "log": np.zeros(9000)}}, do_compression=True)
    with pytest.raises(InputError, match="unpacks to over"):
        read(tmp_path / "a.mat", "s.A")


def test_npz(tmp_path):
    np.savez(tmp_path / "one.npz", A)
    np.savez_compressed(tmp_path / "two.npz", A=A, big=np.eye(9))
    save_npz(tmp_path / "sparse.npz", csc_matrix(A))
    assert read(tmp_path / "one.npz") == read(tmp_path / "two.npz", "A") == A
    for name, variable, message in [
        ("two.npz", None, "one of: A, big"),
        ("two.npz", "big", "over the limit"),
        ("sparse.npz", "data", "sparse matrix"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name, variable)


def octave(name, kind, body, **keys):
    keys = {"name": name, "type": kind} | keys
    return "".join(f"# {key}: {value}\n" for key, value in keys.items()) + f"{body}\n\n\n"


OCTAVE = "# Created by Octave 8.4.0\n" + "".join(
    [
        octave("c", "cell", "", rows=1, columns=1),
        octave("<cell-element>", "scalar", "4"),
        octave("sys", "scalar struct", " 1 1\n# length: 2", ndims=2),
        octave("name", "string", "tank", elements=1, length=4),
        octave("A", "matrix", " 1.5 -2\n 0 0.25", rows=2, columns=2),
        octave("A", "diagonal matrix", "2\n3", rows=2, columns=2),
        octave("N", "int32 matrix", " 2 2\n 1\n 3\n 2\n 4", ndims=2),
        octave("S", "sparse matrix", "1 1 5\n2 2 6\n3 3 7", nnz=3, rows=3, columns=3),
        octave("T", "scalar", "0.5"),
        octave("cut", "matrix", " 1 2", rows=2, columns=2),
    ]
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_octave_text(tmp_path, pack):
    (path := tmp_path / "a.mat").write_bytes(pack(OCTAVE.encode()))
    expected = {"sys.A": A, "A": [[2, 0], [0, 3]], "N": [[1, 2], [3, 4]], "T": [[0.5]]}
    assert {name: read(path, name) for name in expected} == expected
    for variable, message in [
        (None, "one of: c, sys, A, N, S, T, cut"),
        ("S", "sparse"),
        ("cut", "other entries than its size"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, variable)


def test_a_printed_state_space_model(tmp_path):
    (path := tmp_path / "sys.txt").write_text(
        "sys =\n\n  A = \n       x1   x2\n   x1  1.5   -2\n   x2    0  0.25\n\n"
        "  B = \n       u1\n   x1   0\n   x2   1\n\nContinuous-time state-space model.\n"
    )
    assert (read(path, "A"), read(path, "B")) == (A, [[0], [1]])


def test_the_sheets_of_a_workbook_are_its_variables(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "plant.xlsx") as book:
        pd.DataFrame(A).to_excel(book, sheet_name="A")
        pd.DataFrame([[1, 5]]).to_excel(book, sheet_name="K", header=False, index=False)
    assert (read(path, "A"), read(path, "K")) == (A, [[1, 5]])
    with pytest.raises(InputError, match=r"variable: .* name one of 'A', 'K'"):
        read(path)


def test_only_a_row_too_many_is_the_header_of_pandas(tmp_path):
    matrices = {"a": np.diag([0.5, 0.5, 1.1]), "b": [[0, 1], [1, 0], [1, 1]], "k": np.ones((2, 3))}
    for key, matrix in matrices.items():
        pd.DataFrame(matrix).to_csv(f"{key}.csv", index=False, header=key != "b")
    keys = {key: f"{key}.csv" for key in matrices} | {"decay": 0.9, "count": 2}
    scenario = load_scenario({"plants": [keys]})
    assert all(np.array_equal(getattr(scenario.plants[1], k), m) for k, m in matrices.items())
    assert [note[:13] for note in scenario.notes] == ["a.csv: line 1", "k.csv: line 1"]
