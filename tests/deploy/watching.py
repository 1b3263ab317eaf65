"""The dashboard's queries, and the Prometheus that answers them."""

import json
import re
import time

from support import ROOT, wait_for

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text(encoding="utf-8"))
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
(SELECTOR,) = DASHBOARD["templating"]["list"]


def eventually(condition, what, seconds=120):
    """`wait_for`, at a pace that leaves the processors to the fleet."""
    return wait_for(lambda: condition() or time.sleep(0.5), seconds, what)


def as_grafana_selects(names):
    """`$plant`, as Grafana writes it with prometheusSpecialCharsInLabelValues."""

    def escaped(name):
        name = name.replace("\\", "\\" * 4).replace('"', '\\\\\\"')
        return re.sub(r"[$^*{}\[\]'+?.()|]", r"\\\\\g<0>", name)

    return f"({'|'.join(map(escaped, names))})"


class Prometheus:
    def __init__(self, get):
        """`get(path, **fields)` gives a page of it, or "" while it is not up."""
        self._get = get

    def series(self, query):
        """The labels and the value of each series. NaN draws nothing, and so is left out."""
        page = self._get("/api/v1/query", query=query)
        if not page.startswith("{"):
            return []
        answer = json.loads(page)
        assert answer["status"] == "success", (query, answer)
        found = [(each["metric"], each["value"][1]) for each in answer["data"]["result"]]
        return [(labels, float(value)) for labels, value in found if value != "NaN"]

    def plants(self, query):
        return {labels["plant"] for labels, _ in self.series(query)}

    def wait_until(self, query, seconds=120):
        return eventually(lambda: self.series(query), query, seconds)

    def wait_for_fleet(self, plants):
        """Until all nodes are joined and slots are being run."""
        joined = f"sum(racnet_node_up) == {2 * plants}"
        self.wait_until(f"{joined} and on () increase(racnet_slots_total[6s]) > 0", 180)

    def check_dashboard(self, selected=None):
        """Every query returns data, and those by plant return just the plants selected."""
        plant = as_grafana_selects(selected) if selected else SELECTOR["allValue"]
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", SELECTOR["query"]).groups()
        assert {labels[label] for labels, _ in self.series(metric)} >= set(selected or ["plant-0"])
        for panel in PANELS:
            for target in panel["targets"]:
                query = target["expr"].replace("$__rate_interval", "8s").replace("$plant", plant)
                found = self.wait_until(query, 60)
                for label in re.findall(r"{{(\w+)}}", target["legendFormat"]):
                    assert all(label in labels for labels, _ in found), (query, label)
                if selected and "{{plant}}" in target["legendFormat"]:
                    assert {labels["plant"] for labels, _ in found} == set(selected), query
