"""The names in a run's folder. `docs/run-folder.md` says what each holds."""

from dataclasses import fields
from typing import Any

SCENARIO = "scenario.toml"
PLAN = "plan.json"
SUMMARY = "summary.json"
PROGRESS = "progress.json"
SLOTS = "slots"
FLEET = "fleet.json"
ADDRESS = "address"
SECRET = "secret"
LOG = "nodes.log"


def known_fields(kind: Any, stored: dict[str, Any]) -> dict[str, Any]:
    """Leave out what a later release has added. What an earlier one lacks takes its default."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}
