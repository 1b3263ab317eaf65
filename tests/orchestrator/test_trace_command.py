import json

import pytest
import typer
from typer.testing import CliRunner

from racnet.core.errors import InputError
from racnet.orchestrator.cli.trace import trace

LOG = "Roof\nms;node;[bold]Light[/]\n0;a;-1,5\n500;b;7\n1000;a;-9999\n2000;a;20\nEnd\n"


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(trace)
    (tmp_path / "log.csv").write_text(LOG)

    def run(*options):
        arguments = [str(tmp_path / "log.csv"), *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).output

    return run


def test_json_gives_the_values_as_they_stand(run):
    found = json.loads(run("--column", "3", "--where", "node=a", "--missing", "-9999", "--json"))
    assert [found[key] for key in ("rows", "missing", "min", "max", "sum")] == [
        3,
        1,
        -1.5,
        20,
        18.5,
    ]


def test_the_page_says_how_the_file_was_understood(run):
    page = run("--time-column", "ms", "--offset-seconds", "0.5", "--at-end", "hold")
    for fact in (
        "semicolons, decimal comma",
        "header on line 2, rows on lines 3 to 6",
        "3 [bold]Light[/]",
        "step of 500 ms, 2.5 s in all",
        "starts 500 ms in, at 7, and holds",
        "('End') is skipped",
        "a run would refuse this",
    ):
        assert fact in page


def test_without_a_column_the_table_is_listed(run):
    assert "none chosen" in run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--column", "9"], "column: .* from 1 to 3"),
        (["--where", "node"], "COLUMN=VALUE"),
        (["--step-seconds", "0"], "step_seconds: is 0.0; give more than 0"),
        (["--decimal", ";"], "decimal: "),
        (["--delimiter", "ab"], "delimiter: 'ab'"),
    ],
)
def test_bad_options_are_input_errors(run, options, message):
    with pytest.raises(InputError, match=message):
        run(*options)


def test_escapes_in_a_file_stay_text(run, tmp_path):
    title = "\x1b]0;x\x07\x9b2J\u202e"
    (tmp_path / "log.csv").write_text(
        f"t,a{title}\n" + "".join(f"{n},{n}\n" for n in range(99)) + f"end{title}\n", "utf-8"
    )
    with pytest.raises(InputError, match=r"use one of: t, a\\x1b\]0;x\\x07") as refusal:
        run("--column", "nope")
    for text in (str(refusal.value), run("--column", "2")):
        assert text.replace("\n", "").isprintable()
