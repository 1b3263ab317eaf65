"""The audit draws every key, and the plan is right on a few of its seeds."""

from typing import get_args

import pytest

from racnet.core import InputError, Scenario, load_scenario
from racnet.core.readers.trace.query import TraceQuery
from racnet.core.section import Section

HOW_TO_READ_A_FILE = TraceQuery.model_fields.keys() - {
    "file",
    "step_seconds",
    "offset_seconds",
    "at_end",
}
NOT_DRAWN = HOW_TO_READ_A_FILE | {"format", "fmu", "system"}


def schema_keys(kind, path=()):
    """Yield the path of each key, and of each model that a table may name."""
    for argument in get_args(kind):
        yield from schema_keys(argument, path)
    if isinstance(kind, type) and issubclass(kind, Section):
        for key, field in kind.model_fields.items():
            yield (*path, key)
            if key == "model" and field.default:
                yield (*path, key, field.default)
            yield from schema_keys(field.annotation, (*path, key))


def drawn_keys(value, path=()):
    yield (*path, value) if isinstance(value, str) else path
    yield path
    if isinstance(value, dict):
        for key, each in value.items():
            yield from drawn_keys(each, (*path, key))
    elif isinstance(value, list):
        for each in value:
            yield from drawn_keys(each, path)


def test_every_key_is_drawn(benchmark_module, tmp_path):
    generator = benchmark_module("audit_scenarios")
    missing = {path for path in schema_keys(Scenario) if path[-1] not in NOT_DRAWN}
    assert ("plants", "harvest", "panel", "area_cm2") in missing
    for seed in range(400):
        tables = generator.draft(generator.Draw(seed), tmp_path)
        if new := missing & set(drawn_keys(tables)):
            try:
                load_scenario(tables)
            except InputError:
                continue
            missing -= new
    assert not missing


@pytest.mark.parametrize("seed", range(2, 12))
def test_a_run_bears_out_the_plan(benchmark_module, seed, caplog):
    caplog.set_level("ERROR", "racnet")  # which restores the level that the audit sets
    row = benchmark_module("audit").audit(seed, slots=100_000, longest=0)
    assert "error" not in row, row["error"]
    assert (row["said"], row["happened"]) not in {("assured", "missed"), ("refused", "met")}


def test_the_report_counts_and_names_wrong_answers(benchmark_module):
    cases = [("assured", "met")] * 3 + [("assured", "missed"), ("refused", "met")]
    rest = {"plants": [], "findings": [], "seconds": 1, "plan_seconds": 1}
    rows = [
        {"seed": seed, "said": said, "happened": happened} | rest
        for seed, (said, happened) in enumerate(cases)
    ]
    text = benchmark_module("audit").report([*rows, {"seed": 5, "error": "", "seconds": 1}])
    for part in (
        "| assured | 3 | 0 | 1 |",
        "(at most 0.5%): 1 of 4",
        "(at most 3%): 1 of 1",
        "(at least 50%): 3 of 4",
        "assured and missed: 3\n",
        "refused and met: 4\n",
        "with an error: 5\n",
    ):
        assert part in text
