"""What a reader is told: figures in the scenario's units, rows for classes, and keys that help."""

import re
import tomllib

import pytest

from racnet.analysis import plan
from racnet.analysis.plans import tables_of
from racnet.analysis.presentation.findings import _TEMPLATES
from racnet.analysis.presentation.run_tables import extremes_table, summary_tables
from racnet.analysis.presentation.units import Units
from racnet.analysis.results.summary import Extremes, by_strain
from racnet.core import load_scenario
from racnet.core.scenario.names import in_classes, key_path
from racnet.core.scenario.overrides import reach_of
from racnet.core.scenario.plant import Plant
from racnet.core.wording import spell_number, spell_quantity, spell_seconds
from racnet.orchestrator import simulate, sweep
from racnet.orchestrator.studies.comparison import comparison_tables
from support import ROOT, racnet

STARTER = tomllib.loads((ROOT / "orchestrator/cli/starter.toml").read_text(encoding="utf-8"))
PREFIXES = {"n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1}


def rooms(**changes):
    return load_scenario(STARTER, overrides={k.replace("__", "."): v for k, v in changes.items()})


def quantities(text, unit):
    found = re.findall(rf"([\d.]+) ([nµm]?){unit}\b", text)
    return [float(number) * PREFIXES[prefix] for number, prefix in found]


def cells(tables):
    """The first row of all tables, by header."""
    return {h: cell for t in reversed(tables) for h, cell in zip(t.headers, t.rows[0], strict=True)}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (spell_quantity(0.0013, "W"), "1.3 mW"),
        (spell_quantity(0.99996, "J"), "1 J"),
        (spell_quantity(-0.0, "J"), "0 J"),
        (spell_quantity(2e-12, "W"), "0.002 nW"),
        (spell_number(27420.3), "27,420"),
        (spell_number(999.7), "1,000"),
        (spell_seconds(0.025), "25 ms"),
        (spell_seconds(113), "113 s"),
        (spell_seconds(8.3e6, 3), "96.1 days"),
    ],
)
def test_quantities(written, expected):
    assert written == expected


def test_a_plan_is_in_seconds_watts_and_farads():
    tables = tables_of(planned := plan(rooms()))
    shown = cells(tables)
    assert [[row[0] for row in table.rows] for table in tables] == [["room ×4"]] * 5
    # Half a sine wave for half of the day has a mean of its peak over π.
    watts = 500 / 3.14159 / 300 * 10e-4 * 0.08 * 0.8
    assert quantities(shown["harvests"], "W") == [pytest.approx(watts, rel=0.005)]
    assert shown["has"] == f"{500 * 0.22 * (3.6**2 - 2**2):.0f} mJ (0.22 F)"
    assert (shown["sleep"], shown["leak"], shown["period"]) == ("3 µW", "3 µW", "60 s")
    assert shown["sample"] == f"{1e-5 / 60 * 1e9:.0f} nW"
    assert shown["required"] == f"every {1 / planned.plants[0].required_ratio:.3g} min"
    assert not {"sends", "V bound", "listen", "sense", "LQG cost"} & shown.keys()


def test_a_scenario_without_physical_units_is_told_in_slots_and_packets():
    summary = simulate(load_scenario("paper", slots=2000), record=False)
    planned, shown = cells(tables_of(plan("paper"))), cells(summary_tables(summary))
    assert (planned["harvests"], planned["has"]) == ("0.5 packets a slot", "20 packets")
    assert float(shown["received"]) == pytest.approx(summary.plants[0].received / 2000, rel=1e-3)
    assert shown["longest gap"] == f"{summary.plants[0].longest_gap_seconds / 0.01:.0f} slots"
    assert not re.search(r"\d (m?s|min)\b", " ".join(summary.verdict() + plan("paper").warnings))


@pytest.mark.parametrize(("policy", "short"), [("aloha", 0.99), ("tdma", 0.99), ("compact", 0.9)])
def test_the_watts_that_a_refusal_asks_for_are_what_it_takes(policy, short):
    """A sensor that measures its channel can get by on a little less, by measuring less often."""

    def with_microwatts(mean):
        harvest = {"model": "constant", "mean": mean * 1e-6, "unit": "W"}
        return plan(rooms(plants__harvest=harvest, policy__name=policy))

    reason = with_microwatts(5).reason
    needs, harvests, *_ = quantities(reason, "W")
    assert "Raise plants.room.harvest.mean. This concerns room ×4." in reason
    assert "packet" not in reason
    assert harvests == pytest.approx(5e-6)
    assert [with_microwatts(needs * factor * 1e6).feasible for factor in (short, 1.01)] == [
        False,
        True,
    ]


def test_the_farads_that_a_warning_asks_for_end_the_brown_outs():
    (warning,) = plan(rooms(plants__battery__farads=0.01)).warnings
    needs, has = quantities(warning, "F")
    (key,) = re.findall(r"Raise (\S+)\.", warning)
    assert (key, has) == ("plants.room.battery.farads", 0.01)
    runs = [simulate(rooms(**{key: needs * factor}), record=False) for factor in (0.95, 1.02)]
    assert [run.plants[0].brownouts > 0 for run in runs] == [True, False]


def test_an_infeasible_plan_shows_nothing_of_its_fallback():
    shown = cells(tables_of(plan(load_scenario("paper", plants=4))))
    assert {"required", "harvests"} <= shown.keys()
    assert not {"planned", "sends", "planned RMS", "spends"} & shown.keys()


def test_copies_share_a_row_which_has_the_worst_of_them():
    dark = [{"kind": "harvest", "plant": "room-2", "slot": 0}]
    summary = simulate(rooms(events=dark), record=False)
    shown, struck = cells(summary_tables(summary)), summary.plants[2]
    assert (shown["plant"], shown["control"]) == ("room ×4", "1 missed")
    assert float(shown["RMS"]) == pytest.approx(struck.rms["temperature"], rel=1e-3)
    assert summary.verdict()[0] == "1 of 4 loops missed a requirement."
    assert all("room-2" in sentence for sentence in summary.verdict()[1:-1])
    assert len(summary_tables(summary, each=True)[0].rows) == 4


def test_a_part_of_a_class_is_named_by_its_numbers():
    (rates, *_), plants = tables_of(plan("fleet")), simulate(rooms(), record=False).plants
    assert [row[0] for row in rates.rows] == ["plant-0,2,4,6", "plant-1,3,5,7"]
    sized = [Extremes.of(plant) for plant in plants if plant.name != "room-1"]
    assert [row[0] for row in extremes_table(sized, Units(), ["room-1"]).rows] == ["room-0,2,3"]


def test_the_battery_shown_is_the_lowest_and_none_on_mains():
    summary = simulate(rooms(run__seconds=110_000), record=False)
    plant = summary.plants[0]
    assert plant.battery / plant.capacity > 0.99
    assert cells(summary_tables(summary))["lowest battery"] == "61%"
    on_mains = simulate(rooms(plants__harvest={"model": "mains"}), record=False)
    assert not {"lowest battery", "outage", "harvest"} & cells(summary_tables(on_mains)).keys()


def test_the_most_strained_are_those_with_the_greatest_rms_over_its_limit():
    plants = simulate(rooms(plants=12, policy__name="aloha"), record=False).plants
    ratios = [plants[index].rms["temperature"] / 0.35 for index in by_strain(plants)]
    assert ratios == sorted(ratios, reverse=True)


@pytest.mark.parametrize(("policy", "shown"), [("dual", True), ("aloha", False), ("event", False)])
def test_cost_appears_only_for_a_policy_that_minimises_it(policy, shown):
    for command in ("plan", "simulate"):
        printed = racnet(command, "--slots", 200, "--policy", policy).stdout
        assert "plant-0" in printed
        assert ("cost" in printed) is shown


def test_a_sweep_shows_its_figures_in_the_scenarios_units():
    result = sweep(STARTER, policies=["tdma", "compact"], seconds=36_000, jobs=1)
    means, differences, *_ = comparison_tables(result.comparisons, 1)
    assert float(cells([means])["sent / s"]) == pytest.approx(4 / 60, rel=1e-3)
    assert [row[means.headers.index("cost")] == "-" for row in means.rows] == [True, False]
    assert "cost" not in differences.headers
    stored = result.as_dict()["comparisons"][0]
    assert stored["means"]["transmissions_per_slot"]["mean"] == pytest.approx(4 / 6000)
    assert "cost" in stored["means"]
    assert not [key for key in stored if key.startswith("_")]


NAMES = ["room-0", "room-1", "room-2", "pump", "a.b"]


@pytest.mark.parametrize(
    ("some", "words", "path"),
    [
        (NAMES[:4], "room ×3 and pump", "plants.room"),
        (NAMES[1:3], "room-1 and room-2", "plants.room-1"),
        (NAMES[4:], "a.b", "plants.4"),
    ],
)
def test_a_class_is_named_only_when_all_of_it_is_meant(some, words, path):
    assert (in_classes(some, NAMES), key_path(some[0], some, NAMES)) == (words, path)
    reached = {NAMES[index] for index in reach_of(f"{path}.battery.capacity", NAMES)[0]}
    assert some[0] in reached <= set(some)


def test_the_keys_that_messages_name_exist():
    named = set(re.findall(r"\{at\}\.(\w+)", " ".join(_TEMPLATES.values())))
    assert len(named) > 10
    assert named <= Plant.model_fields.keys()
