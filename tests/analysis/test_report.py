"""The report as a user gets it, read back with an HTML parser."""

import os
import re
import shutil
import sys
from html.parser import HTMLParser

import matplotlib
import pandas as pd
import pytest

from racnet.analysis import read_run, report
from racnet.analysis.presentation.html import table_html
from racnet.analysis.presentation.run_tables import summary_tables
from racnet.analysis.reporting.report import CHARTS
from racnet.core import load_scenario
from racnet.core.errors import InputError
from racnet.orchestrator import simulate
from support import PUMP, RACNET, ROOT, racnet, started, wait_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAMES = ["<script>alert(1)</script>", "$x_1", "_hidden $a$ 水泵"]
FIGURES = [
    *("rms", "decoding", "states", "inputs", "batteries", "lyapunov", "energy", "duals"),
    *("rates", "schedule", "losses", "price-age", "gauges"),
]
FAILING = """
from racnet.nodes import Policy

class Failing(Policy):
    def __init__(self, setup, slot=0):
        super().__init__(setup)
        self.slot = slot

    def decide(self, reading):
        if reading.slot == self.slot:
            raise ValueError("<b>broken</b>")
        return 0.5
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts, self.figures = [], [], [], {}
        self._sink = self.texts
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        if tag == "figure":
            self._sink = self.figures[dict(attrs)["id"]] = []

    def handle_endtag(self, tag):
        if tag == "figure":
            self._sink = self.texts

    def handle_data(self, data):
        self._sink.append(data.strip())


@pytest.fixture
def one_figure(monkeypatch):
    """For tests of the words, since drawing takes nearly all of a report's time."""
    kept = {"decoding": lambda view: None, "lyapunov": CHARTS["lyapunov"]}
    monkeypatch.setattr("racnet.analysis.reporting.report.CHARTS", kept)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Awkward names, three policies, a vector plant on mains, and a plant that diverges."""
    folder = tmp_path_factory.mktemp("report")
    vector = {"a": [[1.01, 0.1], [0, 0.9]], "b": [[0], [1]], "decay": 0.99}
    plants = [
        PUMP,
        vector | {"harvest": {"model": "mains"}, "policy": {"name": "compact"}},
        {"a_open": 1.02, "a_closed": 0.1, "decay": 0.95, "policy": {"name": "event"}},
    ]
    scenario = {
        "run": {"slots": 1200},
        "plants": [plant | {"name": name} for plant, name in zip(plants, NAMES, strict=True)],
        "events": [
            {"kind": "jam", "slot": 100, "duration": 20},
            {"kind": "sensor-off", "slot": 700, "plant": NAMES[0]},
        ],
    }
    simulate(scenario, out=folder / "run")
    settings = dict(matplotlib.rcParams.copy().find_all("^(?!backend)"))
    written = report(folder / "run", figures=folder / "new" / "figures")
    assert dict(matplotlib.rcParams.find_all("^(?!backend)")) == settings
    return written


def test_it_leads_with_the_verdicts_and_has_every_figure(awkward):
    page = Page(awkward.html)
    sentences = read_run(awkward.html.parent).summary.verdict()
    assert f"The state of {NAMES[0]} diverged." in sentences
    assert all(sentence in page.texts for sentence in sentences)
    assert page.texts.index(sentences[0]) < page.texts.index("received")
    assert list(page.figures) == FIGURES
    assert page.tags.count("svg") == page.tags.count("figcaption") == len(FIGURES)


def test_names_appear_as_they_were_written(awkward):
    page = Page(awkward.html)
    assert "script" not in page.tags
    for texts in (page.texts, *(page.figures[name] for name in ("lyapunov", "schedule", "losses"))):
        assert set(NAMES) <= set(texts)
    assert "mathdefault" not in page.source


def test_it_refers_to_nothing_outside_itself(awkward):
    page = Page(awkward.html)
    links = [value for key, value in page.attributes if key.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", page.source)
    ids = {f"#{value}" for key, value in page.attributes if key == "id"}
    assert links
    assert all(link in ids or link.startswith("data:") for link in links)
    assert not re.search(r"https?://|@import", page.source)


def test_events_are_listed_and_marked(awkward):
    page = Page(awkward.html)
    listed = "1 a jam all plants slot 100 20 slots "
    listed += f"2 the sensor switched off {NAMES[0]} slot 700 to the end"
    assert listed in page.text
    assert {"fault", "1", "2"} <= set(page.figures["energy"])


def test_figures_are_written_under_fixed_names(awkward):
    expected = [f"{name}.{kind}" for name in FIGURES for kind in ("pdf", "png")]
    assert [path.name for path in awkward.figures] == expected
    for path in awkward.figures:
        assert path.read_bytes()[1:4] == path.suffix[1:].upper().encode()


def test_a_large_fleet_shows_its_worst_plants_and_lists_all(tmp_path):
    scenario = load_scenario("fleet", plants=130, slots=120, policy="static")
    summary = simulate(scenario, out="run")
    page = Page(report("run").html)
    assert set(scenario.names) <= set(page.texts)
    worst = max(summary.plants, key=lambda p: p.mean_lyapunov / p.lyapunov_bound)
    assert {worst.name, "range of all 130"} <= set(page.figures["lyapunov"])
    worst = min(summary.plants, key=lambda p: p.reception_rate / p.required_rate)
    assert any(text.startswith(f"{worst.name} needs") for text in page.figures["rates"])
    assert set(page.figures) == set(FIGURES) - {"inputs", "duals", "price-age", "gauges"}
    assert "mathdefault" not in page.source
    assert len(page.source) < 1_000_000


@pytest.mark.parametrize(("policy", "has_cost"), [("dual", True), ("tdma", False)])
def test_the_tables_are_the_terminals_and_only_some_policies_have_a_cost(
    one_figure, policy, has_cost
):
    plants = [PUMP | {"name": "pump", "count": 2}]
    scenario = {"run": {"slots": 200}, "policy": {"name": policy}, "plants": plants}
    summary = simulate(scenario, out="run", force=True)
    page = Page(report("run").html)
    shown, folded = page.source.split("<details>")
    assert all(table_html(table) in shown for table in summary_tables(summary))
    assert all(table_html(table) in folded for table in summary_tables(summary, each=True))
    assert ("The cost was" in page.text, "of prices" in page.text) == (has_cost, has_cost)


def test_a_folder_of_an_earlier_release_has_no_batteries_on_mains():
    shutil.copytree(ROOT / "tests/released/stored-2/loops", "run")
    assert not {"batteries", "energy"} & set(Page(report("run").html).figures)


@pytest.mark.parametrize("slots", [0, 1])
def test_a_run_that_failed_at_once(tmp_path, slots):
    (tmp_path / "failing.py").write_text(FAILING)
    simulate({"plants": [PUMP], "policy": {"name": "failing.py:Failing", "slot": slots}}, out="run")
    page = Page(report("run").html)
    assert f"This run failed after {slots} slot" in page.text
    assert "ValueError: <b>broken</b>" in page.text
    assert list(page.figures) == ["rms"] * slots + ["decoding"]


def test_the_plans_doubts_are_passed_on(one_figure):
    scenario = load_scenario("paper", plants=4, slots=50)
    simulate(scenario, out="forced", force=True)
    assert read_run("forced").plan.reason in Page(report("forced").html).texts
    simulate(load_scenario("paper", plants=3, slots=50), out="tight")
    run = read_run("tight")
    assert run.plan.warnings[0] in Page(report(run).html).texts


@pytest.mark.skipif(sys.platform == "win32", reason="suspends a process")
def test_a_live_run_then_killed_then_without_its_oldest_rows(tmp_path, one_figure):
    folder = tmp_path / "run"

    def second_parts_slot():
        return pd.read_parquet(sorted(folder.glob("slots/part-*"))[1]).slot.min()

    command = (RACNET, "simulate", "--plants", 8, "--policy", "static", "--slots", 10**9)
    with started(*command, "--out", folder) as process:
        wait_for(lambda: len(list(folder.glob("slots/part-*"))) >= 2)
        wait_for(lambda: read_run(folder).summary.slots > second_parts_slot() + 2)
        assert "This run is still going" in Page(report(folder).html).text
        process.kill()
        process.wait()
    os.utime(folder / "progress.json", (0, 0))
    first = second_parts_slot()
    min(folder.glob("slots/part-*")).unlink()

    page = Page(report(folder).html)
    assert "it ended without writing a summary" in page.text
    assert f"The rows before slot {first:,} are no longer kept." in page.texts
    assert "lyapunov" in page.figures


def test_places_that_cannot_be_written_are_named_with_a_mend(tmp_path, one_figure):
    simulate({"plants": [PUMP], "run": {"slots": 5}}, out="run")
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match=r"taken: cannot hold the figures .* `figures`"):
        report("run", figures="taken")
    # Permissions would not stop root, but a folder in the file's place does.
    (tmp_path / "run" / "report.html").mkdir()
    with pytest.raises(InputError, match=r"report\.html: cannot be written .* copy its folder"):
        report("run")
    assert not list((tmp_path / "run").glob(".*"))


def test_the_command(tmp_path):
    simulate({"plants": [PUMP], "run": {"slots": 1}}, out="run")
    done = racnet("report", "run", "--figures", "figures")
    assert done.returncode == 0, done.stderr
    assert "report.html" in done.stdout
    assert (tmp_path / "figures" / "decoding.pdf").exists()

    refused = racnet("report", "nowhere")
    assert refused.returncode == 2
    assert refused.stderr.startswith("racnet: nowhere: is no run's folder")
