"""The metrics, the alerts and the dashboard, as far as they can be checked without Docker."""

import re
import shutil
from itertools import combinations

import pytest
import yaml

from racnet.core.scenario.schema import MAX_PLANTS
from support import ROOT, live_run, require

from .engine import run
from .watching import DASHBOARD, PANELS, SELECTOR

DEPLOY = ROOT / "deploy"
REFERENCE = ROOT / "docs/metrics.md"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text(encoding="utf-8"))


def promtool(*arguments, **options):
    require(shutil.which("promtool"), "promtool, which comes with Prometheus")
    return run("promtool", *arguments, **options)


@pytest.fixture(scope="module")
def metrics(tmp_path_factory):
    with live_run(tmp_path_factory.mktemp("live") / "run", "--plants", 2, "--forever") as live:
        live.wait_for_slots(50)
        return live.metrics_text()


def test_promtool_accepts_the_metrics_of_a_live_fleet(metrics):
    promtool("check", "metrics", input=metrics)


def test_promtool_accepts_the_configuration():
    assert "alerts.yaml" in promtool("check", "config", DEPLOY / "prometheus/prometheus.yaml")


def test_the_alerts_pass_their_unit_tests():
    promtool("test", "rules", DEPLOY / "prometheus/alerts_test.yaml")


def test_the_reference_lists_just_the_metrics_that_are_served(metrics):
    listed = re.findall(r"^\| `(racnet_\w+)` \|[^|]*\| (\w+)", REFERENCE.read_text("utf-8"), re.M)
    assert set(listed) == set(re.findall(r"^# TYPE (\w+) (\w+)", metrics, re.M))


def test_every_alert_is_tested_and_in_the_reference():
    fired = {
        (case["alertname"], alert["exp_labels"]["severity"])
        for test in read_yaml("prometheus/alerts_test.yaml")["tests"]
        for case in test["alert_rule_test"]
        for alert in case.get("exp_alerts", ())
    }
    for rule in read_yaml("prometheus/alerts.yaml")["groups"][0]["rules"]:
        name, severity = rule["alert"], rule["labels"]["severity"]
        assert (name, severity) in fired
        assert f"| `{name}` | {severity} | {rule['for']} |" in REFERENCE.read_text("utf-8")


def test_the_dashboard_uses_the_provisioned_data_source():
    (source,) = read_yaml("grafana/datasource.yaml")["datasources"]
    for user in (*PANELS, SELECTOR):
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}
    scrape_interval = read_yaml("prometheus/prometheus.yaml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scrape_interval


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: str(panel["id"]))
def test_a_panel_explains_itself(panel):
    assert panel["description"]
    assert panel["fieldConfig"]["defaults"]["unit"]
    assert panel["title"] in REFERENCE.read_text("utf-8")
    queries = [target["refId"] for target in panel["targets"]]
    assert len(set(queries)) == len(queries) > 0
    assert all(each["matcher"]["options"] in queries for each in panel["fieldConfig"]["overrides"])


def test_panels_have_ids_and_places_of_their_own():
    def cells(x, y, w, h):
        assert x + w <= 24
        return {(column, row) for column in range(x, x + w) for row in range(y, y + h)}

    for one, other in combinations(DASHBOARD["panels"], 2):
        assert one["id"] != other["id"]
        assert not cells(**one["gridPos"]) & cells(**other["gridPos"])


@pytest.mark.parametrize(
    "tile", [p for p in PANELS if p["type"] == "stat"], ids=lambda p: p["title"]
)
def test_a_tile_without_data_has_no_verdicts_colour(tile):
    """Grafana gives it the base colour, as it does a value under the first threshold."""
    base, least, *_ = tile["fieldConfig"]["defaults"]["thresholds"]["steps"]
    assert (base["color"], least["value"]) == ("gray", 0)


def test_no_tile_rounds_a_share_up_across_a_threshold():
    shares = {
        panel["title"]: (panel["targets"][0]["expr"], defaults["decimals"])
        for panel in PANELS
        if (defaults := panel["fieldConfig"]["defaults"])["unit"] == "percentunit"
        and panel["type"] == "stat"
    }
    all_but_one = 1 - 1 / (2 * MAX_PLANTS)
    assert round(100 * all_but_one, shares.pop("Nodes up")[1]) < 100
    assert all(query.startswith("floor(100 * ") for query, _ in shares.values())


def test_prometheus_is_given_its_time_beside_its_size():
    flags = read_yaml("services.yaml")["services"]["prometheus"]["command"]
    assert {"--storage.tsdb.retention.time=15d", "--storage.tsdb.retention.size=1GB"} < set(flags)


def test_editing_any_config_of_the_swarm_gives_new_names(tmp_path):
    (setting,) = re.findall(r"\$ (export REVISION=.*)", (ROOT / "docs/deployment.md").read_text())
    shutil.copytree(DEPLOY, tmp_path / "deploy")
    revisions = [run("sh", "-c", f"{setting}; echo $REVISION")]
    for config in read_yaml("swarm.yaml")["configs"].values():
        assert "${REVISION" in config["name"]
        with (tmp_path / "deploy" / config["file"]).open("a") as file:
            file.write("\n")
        revisions.append(run("sh", "-c", f"{setting}; echo $REVISION"))
    assert len(set(revisions)) == 6
