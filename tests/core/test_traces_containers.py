"""Compressed files, workbooks and Parquet read like the CSV that they hold, within its limits."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from openpyxl import Workbook
from pyarrow import parquet

from racnet.core import InputError, inspect_trace
from racnet.core.readers.trace import reading

TIMES = pd.date_range("2024-03-31 01:58", periods=4, freq="min", tz="Europe/Berlin")
FRAME = pd.DataFrame({"time": TIMES, "site": 'a,\n"b"', "light": [1.234, None, 987, -3]})
LOCAL = FRAME.assign(time=TIMES.tz_convert(None))
CSV = FRAME.to_csv(index=False).encode()


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.writestr(name, file)
    return content.getvalue()


def workbook(**sheets):
    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def excel(frame, **options):
    frame.to_excel(content := io.BytesIO(), engine="openpyxl", **options)
    return content.getvalue()


def read(content, column="light", **keys):
    Path("log").write_bytes(content)
    return inspect_trace("log", column, **keys)


FILES = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV, 1),
    "xz": lambda: lzma.compress(CSV),
    "zip from a Mac": lambda: zipped(**{"a/log.csv": CSV, "__MACOSX/._log.csv": "", "README": ""}),
    "gzip in zip": lambda: zipped(log=gzip.compress(CSV)),
    "workbook": lambda: excel(LOCAL, index=False),
    "workbook with a margin": lambda: excel(LOCAL, startrow=2, startcol=1),
    "workbook of durations": lambda: workbook(
        log=[["time", "light"]]
        + [[timedelta(hours=30, minutes=n), v] for n, v in enumerate([1.234, None, 987, -3])]
    ),
    "workbook in zip": lambda: zipped(log=excel(LOCAL)),
    "Parquet": FRAME.to_parquet,
    "Parquet with an index": FRAME.set_index("time").astype({"site": "category"}).to_parquet,
    "Parquet with durations and lists": FRAME.assign(time=TIMES - TIMES[0], x=[[1]] * 4).to_parquet,
}


@pytest.mark.parametrize("save", FILES.values(), ids=FILES)
def test_a_container_reads_like_its_table(save):
    info = read(save(), time_column="time")
    assert info.first_values == [1.234, None, 987, -3]
    assert (info.step_seconds, info.duration_seconds) == (60, 240)


def test_part_chooses_among_sheets_and_files():
    first, second = [["light"], [1], [2]], [["light"], [5], [6]]
    alone = read(workbook(About=[["Roof"], [datetime(2024, 1, 1)]], Data=first))
    assert (alone.sum, alone.notes) == (3, ["'Data' is read; part can choose another"])
    for content in (workbook(A=first, B=second), zipped(A="light\n1\n2", B="light\n5\n6")):
        with pytest.raises(InputError, match=r"part: .* name one of 'A', 'B'"):
            read(content)
        assert read(content, part="b").sum == 11
    with pytest.raises(InputError, match="neither a workbook nor a zip"):
        read(CSV, part="A")


def test_a_fault_in_a_sheet_is_on_the_line_of_its_row():
    with pytest.raises(InputError, match="line 5: '#DIV/0!'"):
        read(workbook(log=[["Roof"], [], ["t", "light"], [0, 1], [1, "#DIV/0!"], [2, 3]]))


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


def test_a_column_may_be_named_as_parquet_begins():
    assert read(b"PAR1,light\n0,1\n1,2\n").sum == 3


def test_a_null_in_the_only_column_keeps_its_row():
    assert read(as_parquet(light=[1, None, 3])).first_values == [1, None, 3]


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: gzip.compress(b"1" * 10**6), "unpacks to over"),
        (lambda: zipped(log=gzip.compress(b"1" * 10**6)), "unpacks to over"),
        (lambda: zipped(log="1" * 10**6), "unpacks to over"),
        (lambda: workbook(log=[[1, "x" * 30_000]] * 9), "unpacks to over"),
        (lambda: as_parquet(light=[1] * 9, text=["x" * 30_000] * 9), "unpacks to over"),
        (lambda: gzip.compress(b"1\n" * 101), "over 100 lines"),
        (lambda: workbook(log=[[1]] * 101), "over 100 lines"),
        (lambda: as_parquet(light=[1] * 101), "over 100 lines"),
        (lambda: gzip.compress(CSV)[:-9], "cannot be read as a compressed file"),
        (lambda: zipped(log=CSV)[:-9], "cannot be read as a zip"),
        (lambda: zipped(mimetype="opendocument"), "cannot be read as an .xlsx"),
        (lambda: FRAME.to_parquet()[:-9], "cannot be read as Parquet"),
        (lambda: json.dumps([{"light": 1}] * 3, indent=2).encode(), "is JSON.* CSV"),
        (lambda: json.dumps({"light": [1] * 40_000}).encode(), "is JSON"),
        (lambda: b'{"light": 1}\n{"light": 2}\n', "is JSON"),
        (lambda: b"[[0, 1],\n [1, 2]]", "is JSON"),
        (lambda: FRAME.to_html().encode(), "is XML or HTML"),
    ],
)
def test_what_is_too_large_damaged_or_no_table_is_refused(save, message, monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 200_000)
    monkeypatch.setattr(reading, "MAX_LINES", 100)
    with pytest.raises(InputError, match=f"^file: .*{message}"):
        read(save())
