"""Loggers' layouts, written from scratch, that must all give the same three samples."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from racnet.core import InputError
from racnet.core.readers.trace.inspection import inspect_trace
from racnet.core.readers.trace.source import TraceSource

VALUES = [12.5, 1200.0, -3.0]
LIGHT = {"column": "light", "time_column": "time"}
BY_STEP = {"column": "light", "step_seconds": 60}

LAYOUTS = {
    "plain": ("time,light\n0,12.5\n60,1200\n120,-3", LIGHT),
    "one column": ("12.5\n1200\n-3\n", {"step_seconds": 60}),
    "one column with decimal commas": ("Light\n12,5\n1200,0\n-3,0\n", BY_STEP),
    "title, blank rows and total": (
        "Roof, 2024\n\nTIME , Light\n0,12.5\n\n,\n60,1200\n120,-3\n,\nTotal,1209.5\n",
        LIGHT,
    ),
    "total among labels": ("site,light\na,12.5\nb,1200\nc,-3\nMean,403\n", BY_STEP),
    "settings that look like rows": (
        "Logger 7\nInterval,60\nGain,2\n\nsite,light\na,12.5\nb,1200\nc,-3\n",
        BY_STEP,
    ),
    "padded preamble": (
        "Latitude,37.5,\nLongitude,-105.9,\n,,\ntime,light,\n10:00,12.5,\n10:01,1200,\n10:02,-3,\n",
        LIGHT,
    ),
    "German Excel": (
        "sep=;\nDatum;Zeit;Light [lx]\n31.01.2024;23:59;12,5\n01.02.2024;00:00;1.200,0\n"
        "01.02.2024;00:01;-3\nSumme;;1.209,5\n",
        {"column": "light", "time_column": ["Datum", "Zeit"]},
    ),
    "French Excel": (
        "time;light\n31 janv. 2024 23:59;12,5\n1 févr. 2024 00:00;1\u202f200\n"
        "1 févr. 2024 00:01;−3\n",
        LIGHT,
    ),
    "quoted thousands": ('time,light\n0,12.5\n60,"1,200"\n120,-3\n', LIGHT),
    "line break in a remark": ('time,light,x\n0,12.5,"a\n7,8"\n60,1200,b\n120,-3,c\n', LIGHT),
    "remarks on some rows": ("time,light,event\n0,12.5\n60,1200,opened\n120,-3\n", LIGHT),
    "R": (
        '"time","other","light"\n"1",0,7,12.5\n"2",60,7,1200\n"3",120,7,-3\n',
        LIGHT,
    ),
    "pandas": (",0\n0,12.5\n1,1200\n2,-3\n", {"step_seconds": 60}),
    "numpy": ("# made by hand\n# time light\n0.0e+00 1.25e+01\n6e1 1.2e3\n1.2e2 -3e0\n", LIGHT),
    "spaces with units": ("time (s)  light (lx)\n---- ----\n  0 12,5\n 60 1200\n120 -3\n", LIGHT),
    "spaces within the time": (
        "time light\n2024-01-31 10:00 12.5\n2024-01-31 10:01 1200\n2024-01-31 10:02 -3\n",
        LIGHT,
    ),
    "spaces and AM": (
        "Date Time Light\n1/2/2024 11:59 AM 12.5\n1/2/2024 12:00 PM 1200\n1/2/2024 12:01 PM -3\n",
        {"time_column": ["date", "time"]},
    ),
    "tabs that align": ("time\t\tlight\n0\t\t12.5\n00000060\t1200\n00000120\t-3\n", LIGHT),
    "total without a label": ("time,light\n0,12.5\n60,1200\n120,-3\n,1209.5\n", LIGHT),
    "date, hour and minute": (
        "# DAY,HH,MI,Q\n#\n20240131, 9,59,12.5\n20240131,10, 0,1200\n20240131,10, 1,-3\n",
        {"time_column": [1, 2, 3]},
    ),
    "rows saved as one cell": ('"time,light"\n"0,12.5"\n"60,1200"\n"120,-3"\n', LIGHT),
    "units beside labels": ("site,light\n(text),\na,12.5\nb,1200\nc,-3\n", BY_STEP),
    "comma and tab": ("time,\tlight\n0,\t12.5\n60,\t1200\n120,\t-3\n", LIGHT),
    "Markdown": (
        "| time | light |\n|---|---|\n| 0 | 12.5 |\n| 60 | 1200 |\n| 120 | -3 |\n",
        LIGHT,
    ),
    "numbers for names": (
        "time,450,550\n0,1,12.5\n60,1,1200\n120,1,-3\n",
        {"column": "550", "time_column": "time"},
    ),
    "restarted logger": (
        "boot\ntime,light\n0,12.5\n# pause\nboot\ntime,light\n60,1200\n120,-3\n18",
        LIGHT,
    ),
    "newest first": ("time,light\n120,-3\n60,1200\n0,12.5\n", LIGHT),
    "Campbell TOA5": (
        '"TOA5","Roof","CR1000","1234"\n"TIMESTAMP","RECORD","Light_Avg","BattV"\n'
        '"TS","RN","W/m^2","Volts"\n"","","Avg","Smp"\n"2024-01-31 10:00:00",0,12.5,"NAN"\n'
        '"2024-01-31 10:01:00",1,1200,12.6\n"2024-01-31 10:02:00",2,-3,12.6\n',
        {"column": "light_avg", "time_column": "timestamp"},
    ),
    "HOBO": (
        '"Plot Title: 2071"\n"#","Date Time, GMT-05:00","Intensity, Lux (LGR S/N: 2071)",'
        '"Coupler Attached (LGR S/N: 2071)","End Of File (LGR S/N: 2071)"\n'
        '1,01/02/24 11:59:00 AM,12.5,Logged,\n2,01/02/24 12:00:00 PM,"1,200.0",,\n'
        "3,01/02/24 12:01:00 PM,-3.0,,Logged\n",
        {"column": "Intensity, Lux", "time_column": 2},
    ),
    "PVGIS": (
        "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t8.000\n"
        "Elevation (m):\t250\nRadiation database:\tPVGIS-SARAH2\n\nmonth,year\n1,2018\n2,2007\n"
        "time,G(i),H_sun,T2m,Int\n20200101:0010,12.5,0.0,1.5,0.0\n20200101:0011,1200,0.0,1.4,0.0\n"
        "20200101:0012,-3,0.0,1.3,0.0\n\nG(i): Global irradiance (W/m2)\nPVGIS (c) EU, 2001-2024\n",
        {"column": "G(i)", "time_column": "time"},
    ),
    "NSRDB": (
        "Source,Location ID,City,Latitude,Longitude,Elevation\nNSRDB,1234,-,39.7,-105.2,1800\n"
        "Year,Month,Day,Hour,Minute,GHI\n2020,1,1,0,58,12.5\n2020,1,1,0,59,1200\n2020,1,1,1,0,-3\n",
        {"column": "GHI", "time_column": ["Year", "Month", "Day", "Hour", "Minute"]},
    ),
    "EPW": (
        "LOCATION,Town,CO,USA,TMY3,724666,39.74,-105.18,-7.0,1829.0\nDESIGN CONDITIONS,0\n"
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nDATA PERIODS,1,60,Data,Sunday, 1/ 1,12/31\n"
        "1999,1,1,24,58,?9?9E0,-3.0,12.5\n1999,1,1,24,59,?9?9E0,-3.0,1200\n"
        "1999,1,1,24,60,?9?9E0,-3.0,-3\n",
        {"column": 8, "time_column": [1, 2, 3, 4, 5]},
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nDates (month/day/year): 01/01/2020 through 01/03/2020\n"
        "Location: Latitude  39.7   Longitude -105.2\nValue for missing data: -999\n-END HEADER-\n"
        "YEAR,MO,DY,ALLSKY_SFC_SW_DWN\n2020,1,1,12.5\n2020,1,2,1200\n2020,1,3,-3\n",
        {"column": 4, "step_seconds": 60},
    ),
    "FLUXNET": (
        "TIMESTAMP_START,SW_IN\n202401311059,12.5\n202401311100,1200\n202401311101,-3\n",
        {"time_column": 1},
    ),
    "Arduino with a counter": (
        "BH1750 ready\nmillis,light\n1000,12.5\n61000,1200\n121000,-3\n",
        {"time_column": "millis"},
    ),
    "Arduino monitor": (
        "09:59:59.100 -> ms,light\n10:00:00.100 -> 1,12.5\n10:01:00.100 -> 2,1200\n"
        "10:02:00.100 -> 3,-3\n",
        LIGHT,
    ),
    "Arduino with labels": (
        "10:00:00.100 -> Light: 12.5 lx, T=20\n10:01:00.100 -> Light: 1200 lx, T=20\n"
        "10:02:00.100 -> Light: -3 lx, T=21\n",
        LIGHT,
    ),
    "Campbell TOA5 without units": (
        '"TOA5","Roof"\n"TIMESTAMP","RECORD","Light"\n"TS","RN",""\n"","","Smp"\n'
        '"2024-01-31 10:00:00",0,12.5\n"2024-01-31 10:01:00",1,1200\n"2024-01-31 10:02:00",2,-3\n',
        {"column": "light", "time_column": "timestamp"},
    ),
    "units after commas": (
        '"Time, GMT+01:00","Light, Lux (S/N: 7, LBL: a)"\n10:00,12.5\n10:01,1200\n10:02,-3\n',
        LIGHT,
    ),
    "rows padded to the station line": (
        "Source,Id,Height,Unit,Version\nRoof,17,250,lx,3\ntime,light,,,\n"
        "0,12.5,,,\n60,1200,,,\n120,-3,,,\n",
        LIGHT,
    ),
    "LabVIEW segments without times": (
        "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n"
        + "".join(
            f"\t\nChannels\t2\t\t\nSamples\t{count}\t{count}\t\nDelta_X\t60,0\t60,0\t\n"
            f"***End_of_Header***\t\t\t\nX_Value\tLight\tHeat\tComment\n{rows}"
            for count, rows in [(2, "\t12,5\t7\n\t1200\t8\n"), (1, "\t-3\t9\n")]
        ),
        {"column": 2, "step_seconds": 60},
    ),
    "serial numbers among the headings": (
        "sep=;\nVersion CSV1|Tool SE\n\n;SN: 77;SN: 77\n;77;77\n;Yield;Light\n;Counter;Analog\n"
        "dd/MM/yyyy HH:mm;kWh;kW\n01/02/2024 10:00;1;12,5\n01/02/2024 10:01;2;1200\n"
        "01/02/2024 10:02;3;-3\n",
        {"column": "light", "time_column": 1},
    ),
    "numbered channels above units": (
        "x-axis,1,2\nsecond,Volt,Volt\n0,7,+12.5E+00\n60,7,+1.2E+03\n120,7,-3.0E+00\n",
        {"column": "2", "time_column": "x-axis"},
    ),
    "spaces and an empty last column": (
        "time light tide\n0 12.5 NaN\n60 1200 NaN\n120 -3 NaN\n",
        LIGHT,
    ),
    "readings among states": (
        "id,light,time\n"
        + "door,on,10:00\n" * 20
        + "roof,12.5,10:00\nroof,1200,10:01\nroof,-3,10:02\n"
        + "door,off,10:01\n" * 20,
        {**LIGHT, "where": {"id": "roof"}},
    ),
    "intervals": (
        "# time;light\n2024-01-31T10:00:00.0/2024-01-31T10:01:00.0;12.5\n"
        "2024-01-31T10:01:00.0/2024-01-31T10:02:00.0;1200\n"
        "2024-01-31T10:02:00.0/2024-01-31T10:03:00.0;-3\n",
        LIGHT,
    ),
    "minutes after a packed hour": (
        "id;time;light;eor\n 7;2024013109:59;12.5;eor\n 7;2024013110:00;1200;eor\n"
        " 7;2024013110:01;-3;eor\n",
        LIGHT,
    ),
    "labels between spaces": ("t=0 light=12.5\nt=60 light=1200\nt=120 light=-3\n", BY_STEP),
}


@pytest.mark.parametrize(("text", "keys"), LAYOUTS.values(), ids=LAYOUTS)
def test_layout_reads_like_the_clean_file(tmp_path, text, keys):
    path = tmp_path / "log.csv"
    path.write_text(text, encoding="utf-8")
    timeline = TraceSource(file=str(path), **keys).timeline
    assert timeline.values.tolist() == VALUES
    assert timeline.edges.tolist() == [0, 60, 120, 180]


def test_a_header_with_a_number_outranks_the_title(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Site,Roof,South\ntime,light,450\n0,1,2\n60,3,4\n", encoding="utf-8")
    assert inspect_trace(path).header_line == 2


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    values=st.lists(st.integers(-(10**6), 10**6).map(lambda n: n / 100), min_size=2, max_size=9),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    preamble=st.sampled_from(["", "Roof log\n", "# a, b\n\n", '{"id": 3, "on": [1, 2]}\n']),
    footer=st.sampled_from(["", "\n\n", "End of data\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dialect_gives_the_values_written(
    tmp_path_factory, values, dialect, preamble, footer, encoding, newline
):
    delimiter, decimal = dialect
    rows = [[str(n), str(value).replace(".", decimal), "ok"] for n, value in enumerate(values)]
    table = "".join(delimiter.join(row) + "\n" for row in [["n", "Lumière", "state"], *rows])
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_text(preamble + table + footer, encoding=encoding, newline=newline)
    info = inspect_trace(path, "lumière")
    assert (info.rows, info.min, info.max) == (len(values), min(values), max(values))
    assert info.first_values == values[:5]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("stamp", ["17041104{:02}.000000000", "2024-01-01 12:00:{:02}"])
@pytest.mark.parametrize(("rows", "block"), [(8, 4), (4, 4), (7, 2), (3000, 100)])
@pytest.mark.parametrize("preamble", ["", "Logger CSV File\nBlock Size,4\nSample Rate,4\n\n"])
def test_blocks_with_a_time_in_their_first_row(tmp_path, delimiter, stamp, rows, block, preamble):
    lines = [f"{'' if i % block else stamp.format(i // block)},0,3,{i}" for i in range(rows)]
    text = preamble + "\n".join([",DI1,V1 [10nV],I1L [10pA]", *lines, ""])
    (path := tmp_path / "log.csv").write_text(text.replace(",", delimiter))
    found = inspect_trace(path, "I1L", step_seconds=0.25)
    assert (found.rows, found.sum, found.footer_lines) == (rows, sum(range(rows)), 0)
    with pytest.raises(InputError, match=r"rows have a time .* set step_seconds"):
        inspect_trace(path, "I1L", time_column=1)


@pytest.mark.parametrize("above", ["Block Size\t4\n", "DI1\tV1\tI1L\n", "Time at start 0\n"])
@pytest.mark.parametrize("block", [2, 4, 8])
def test_the_blank_times_of_blocks_are_cells_between_tabs(tmp_path, above, block):
    lines = (f"{'' if i % block else 1704110400 + i}\t0\t3\t{i}\n" for i in range(8))
    (path := tmp_path / "log.csv").write_text(above + "".join(lines))
    found = inspect_trace(path, 4)
    assert (found.rows, found.sum) == (8, sum(range(8)))
