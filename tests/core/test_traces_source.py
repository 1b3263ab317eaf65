"""A trace in a scenario: its times, its errors, and its use after the file is deleted."""

import pickle
import tomllib
import tracemalloc

import numpy as np
import pytest
import tomli_w
from pydantic import ValidationError

from racnet.core.readers.trace import reading
from racnet.core.readers.trace.source import TraceSource
from racnet.core.section import Section

STEP, TIMED = {"step_seconds": 1}, {"time_column": "t"}


@pytest.fixture
def source(tmp_path):
    def source(text, **keys):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return TraceSource.model_validate({"file": "log.csv", **keys}, context={"folder": tmp_path})

    return source


def stamped(*stamps):
    return "t;v\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("stamps", "keys", "starts", "note"),
    [
        (["1700000000.1", "1700000000.3"], {}, [0, 0.2], None),
        (["1700000000000", "1700000000500"], {}, [0, 0.5], '"ms"'),
        (["100", "350"], {"time_unit": "ms"}, [0, 0.25], None),
        (["45293.4166666667", "45293.4173611111"], {"time_unit": "d"}, [0, 60], None),
        (["2024-03-31T01:59+01:00", "2024-03-31T03:00+02:00"], {}, [0, 60], None),
        (["2024-01-31 10:00:00,25Z", "2024-01-31 10:00:01Z"], {}, [0, 0.75], None),
        (["1/31/2024 23:00", "1/31/2024 24:00", "2/1/2024 1:00"], {}, [0, 3600, 7200], None),
        (["1/2/2024 23:00", "1/3/2024"], {}, [0, 3600], "month-first"),
        (["01/02/2024", "02/02/2024"], {"time_format": "day-first"}, [0, 86400], None),
        (["01/02/2024", "02/02/2024"], {"time_format": "%m/%d/%Y"}, [0, 31 * 86400], None),
        (["Tue Jan  2 10:00:00 2024", "Tue Jan  2 10:00:05 2024"], {}, [0, 5], None),
        (["Jan 2, 2024 11:59 PM", "Jan 3, 2024 12:00 AM"], {}, [0, 60], None),
        (["23:59:59", "00:00:00", "00:00:01"], {}, [0, 1, 2], "no date"),
        (["59", "100", "101"], {"time_format": "%H%M"}, [0, 60, 120], None),
        (["59:59.5", "00:00.5"], {"time_format": "%M:%S.%f"}, [0, 1], "no date"),
        (["1996-02-28 23:00", "1996-02-28 24:00", "1990-03-01 01:00"], {}, [0, 3600, 7200], "year"),
        (
            [f"2024-10-27 02:{minute}" for minute in ("20", "40", "00", "20")],
            {},
            [0, 1200, 2400, 3600],
            "summer time",
        ),
        ([0, 1, 3, 2, 4], {"time_unit": "s"}, [0, 1, 2, 3, 4], "line 5: time steps backwards"),
        ([0, 1, 1, 2], {"time_unit": "s"}, [0, 1, 2], "line 4: a time is repeated"),
        ([0, 1, 2, 600], {"time_unit": "s"}, [0, 1, 2, 600], "line 5: a gap"),
    ],
)
def test_times(source, stamps, keys, starts, note):
    trace = source(stamped(*stamps), **TIMED, **keys)
    assert trace.timeline.edges[:-1].tolist() == starts
    assert [note in told for told in trace.notes] == ([True] if note else [])


def test_year_day_and_packed_time_of_day(source):
    trace = source("2018,291,59,1\n2018,291,100,2\n", time_column=[1, 2, 3])
    assert trace.timeline.edges.tolist() == [0, 60, 120]


@pytest.mark.parametrize(
    ("text", "keys", "key", "cause"),
    [
        ("", STEP, "file", "is empty"),
        ("t,v\n", STEP, "file", "no rows of numbers"),
        ("a,b\n1,2\n", STEP, "column", "choose from 'a', 'b'"),
        ("t,light\n1,2\n", {**STEP, "column": "ligth"}, "column", "did you mean 'light'"),
        ("t,v\n1,2\n", {**STEP, "column": 0}, "column", "from 1 to 2"),
        ("v,v\n1,2\n", {**STEP, "column": "v"}, "column", "columns 1 and 2"),
        ("t,v\n10:00,12,5\n10:01,13,5\n", {**STEP, "column": "v"}, "column", "2 names"),
        ("x,y\n5,7\nt,v\n0,1\n1,2\n", {**STEP, "column": "v"}, "column", "header_line = 3"),
        ("t,v\n0,1\n1,oops\n2,3\n", TIMED, "column", "line 3: 'oops'"),
        ("t,v\n0,oops\n1,2\n2,3\n", TIMED, "column", "line 2: 'oops'"),
        ("t,v\n0,1\n1,2\n2,oops\n", TIMED, "column", "line 4: 'oops'"),
        ("v\n1\n2\nERROR\n3\n4\n", STEP, "column", "line 4: 'ERROR'"),
        ("v\nabout 1\n2\n3\n", {**STEP, "column": "v"}, "column", "line 2: 'about 1'"),
        ("v\n#DIV/0!\n2\n3\n", STEP, "column", "line 2: '#DIV/0!'"),
        ("t,v\n0,1\n1,inf\n", TIMED, "column", "line 3: 'inf'"),
        ("t,v\n0,\n1,NaN\n", {**TIMED, "column": "v"}, "column", "no values"),
        ("t,v\n0,1\n1,1,200.5\n2,3\n", TIMED, "file", "line 3: '1,1,200.5' has 3 cells"),
        ("t,v\n0,1\nlost link\n2,3\n", TIMED, "file", "line 3"),
        ("t,v\n10:00,1\nTotal,1\n10:01,3\n", STEP, "file", "line 3: 'Total,1' is a total"),
        ("t,v\n0,1\n1,2\n\nt,mean\n0,1.5\n", TIMED, "last_line", "set last_line = 4"),
        ("t,v,Start\nSequence,Volt,2e-7\n0,5\n1,6\n", TIMED, "time_column", "counts the rows"),
        ("t;v\n0;987\n1;1.234\n", TIMED, "decimal", "line 3: 1.234 may be"),
        ('t,v\n0,"1,234"\n1,5\n', TIMED, "decimal", "line 2: 1,234 may be"),
        ("v\n1\n-9999.9\n2\n", STEP, "missing", "missing = [-9999.9]"),
        ("v\n1\n-7999\n2\n", STEP, "missing", "line 3"),
        ("v\n-70\n127\n-80\n", STEP, "missing", "127"),
        ("id,v\nab,1\n", {**STEP, "where": {"id": "abc"}}, "where", "did you mean 'ab'"),
        ("v\n1\n", {}, "step_seconds", "need times"),
        ("v\n1\n", {**STEP, **TIMED}, "step_seconds", "keep one"),
        ("v\n1\n", {**STEP, "time_unit": "ms"}, "time_unit", "needs a time_column"),
        ("v\n1\n", {**STEP, "offset_seconds": 1, "at_end": "hold"}, "offset_seconds", "after 1 s"),
        (stamped("01/02/2024", "02/02/2024"), TIMED, "time_format", "day or the month"),
        (stamped("2024-02-28", "2024-02-30"), TIMED, "time_column", "line 3: '2024-02-30'"),
        (stamped("10:00", "", "10:02"), TIMED, "time_column", "line 3"),
        (stamped("2024-02-28", "2024-02-28"), TIMED, "time_column", "this one time"),
        (stamped(45293.5, 45293.6), TIMED, "time_unit", "spreadsheet"),
        (stamped(0, 1, 2, 3, 0, 1, 2), TIMED, "time_column", "line 6: time starts again"),
        (stamped(0, 1), {**TIMED, "time_format": "%Q"}, "time_format", "not understood"),
    ],
)
def test_a_refusal_names_the_key_to_change(source, text, keys, key, cause):
    with pytest.raises(ValidationError) as refusal:
        source(text, **keys)
    error = refusal.value.errors()[0]["ctx"]["error"]
    assert error.key == key
    assert cause in error.explanation


@pytest.mark.parametrize(
    ("text", "keys", "values", "note"),
    [
        ("v\nNA\n1\nnan\n2\n", {}, [1, 1, 1, 2], "2 of 4 values are missing, first on line 2"),
        ("id,v\na,unavailable\na,1\na,unknown\n", {}, [1, 1, 1], "2 of 3"),
        ("x,1,2\nsecond,Volt,Volt\n0,5,7\n1,6,8\n", {"column": 2}, [5, 6], "is number 3"),
        ("800 300 40\n" + "1 2 3\n" * 10, {"column": 3}, [40] + [3] * 10, "header_line = 1"),
        ("id,v\na,\nb,1\n", {}, [1, 1], "1 of 2"),
        ("v\n1\n-9999.0\nERR\n2\n", {"missing": [-9999, "err"]}, [1, 1, 1, 2], "2 of 4"),
        ("v\n1\n-9999\n", {"missing": []}, [1, -9999], None),
        ("v\n-60\n-99\n", {}, [-60, -99], None),
        ("v\n8000\n9999\n", {}, [8000, 9999], "line 3: 9999"),
        ("t;v\n0;987\n1;1.234\n", {"column": 2, "decimal": ","}, [987, 1234], None),
        ("t;v\n0,5;987\n1,5;1.234\n", {"column": 2}, [987, 1234], None),
        ("1,5\n2,5\n", {"column": 1}, [1, 2], "two numbers"),
        ("1,5\n2,5\n", {"delimiter": ";"}, [1.5, 2.5], None),
        ("0\n1\n0\n", {"header_line": 1}, [1, 0], None),
        ("v\n1\n2\nSecond table\n7\n", {"last_line": 3}, [1, 2], None),
        ("v\n1\n2\nThe end\n", {}, [1, 2], "line 4 ('The end') is skipped"),
        ("id,v\n0102,1\n102,2\n102.0,3\n", {"where": {"id": "0102"}}, [1], None),
        ("id,v\n0102,1\n102,2\n102.0,3\n", {"where": {1: 102}}, [2, 3], None),
    ],
)
def test_values_and_notes(source, text, keys, values, note):
    trace = source(text, **STEP, **keys)
    assert trace.timeline.values.tolist() == values
    assert [note in told for told in trace.notes] == ([True] if note else [])


def test_too_many_lines_are_refused(source, monkeypatch):
    monkeypatch.setattr(reading, "MAX_LINES", 3)
    with pytest.raises(ValidationError, match="over 3 lines"):
        source("1\n" * 4, **STEP)


@pytest.fixture(params=[TIMED, {"step_seconds": 0.1}], ids=["times", "step"])
def trace(source, request):
    text = "t;id;v\n1700000000,1;a;0,1\n1700000000,4;a;-9999\n1700000001,7;a;\n1700000002;b;1\n"
    keys = {"column": 3, "where": {2: "a"}, "missing": [], "offset_seconds": 0.2, "at_end": "hold"}
    return source(text, **keys, **request.param)


def through_toml(keys):
    return TraceSource.model_validate(tomllib.loads(tomli_w.dumps(keys)))


def test_keys_survive_toml(trace):
    assert through_toml(trace.model_dump(exclude_none=True)) == trace


def test_saved_values_read_back_bit_for_bit(trace, tmp_path):
    assert through_toml(trace.save_values(tmp_path / "kept.csv")).timeline == trace.timeline


def test_the_file_is_needed_only_once(trace, tmp_path):
    class Plant(Section):
        harvest: TraceSource

    (tmp_path / "log.csv").unlink()
    assert Plant(harvest=pickle.loads(pickle.dumps(trace))).harvest == trace


def test_plants_share_one_reading_until_the_file_changes(source):
    first = source("1\n2\n", **STEP)
    second = TraceSource(file=first.file, offset_seconds=1, **STEP)
    assert second.timeline.values is first.timeline.values
    assert source("1\n2\n3\n", **STEP).timeline.duration == 3


def test_a_short_row_matters_only_if_where_may_keep_it(source):
    text = "0 a 1 5\n1 b 2 5\n{}\n3 a 4 5\n"
    keys = {"column": 3, "where": {2: "a"}, **STEP}
    trace = source(text.format("2 b 5"), **keys)
    assert trace.timeline.values.tolist() == [1, 4]
    assert trace.notes == ["line 3: a row has too few cells, and where leaves it out"]
    for row in ("2 a 5", "2"):
        with pytest.raises(ValidationError, match=r"line 3: .* where other rows have 4"):
            source(text.format(row), **keys)


def test_a_long_trace_takes_little_memory_for_each_row(source):
    rows = 60_000
    times = np.datetime64("2024-02-28T20:00:00") + np.arange(rows)
    text = "t,v\n" + "".join(f"{time},{row / 4}\n" for row, time in enumerate(times.astype(str)))
    source("t,v\n2024-01-01,1\n2024-01-02,1\n", **TIMED)  # So that imports do not count.
    tracemalloc.start()
    try:
        timeline = source(text, **TIMED).timeline
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.array_equal(timeline.edges, np.arange(rows + 1))
    assert np.array_equal(timeline.values, np.arange(rows) / 4)
    assert peak / rows < 250
