"""Loads a `Scenario` from a file, a built-in name or a dictionary, and checks it."""

from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from .. import files
from ..errors import BadKey, InputError, option, suggest
from ..section import first_error
from ..user_code import objects
from . import builtin
from .documents import copy_tables, plain, read_toml
from .names import fits_in_a_key, with_plant_label
from .overrides import apply_overrides
from .schema import MAX_PLANTS, Scenario
from .systems import unpack_models

Source = str | PathLike[str] | Mapping[str, Any] | Scenario
Table = dict[str, Any]


def load_scenario(
    source: Source = "fleet",
    *,
    plants: int | None = None,
    slots: int | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    policy: str | type | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read a scenario, change it as asked, and check it.

    `source` is a TOML file, a run's folder, "fleet", "paper", a dictionary with the tables of a
    file, or another scenario. `plants` sizes "fleet", and repeats any other scenario's plants in
    turn. `slots` or `seconds` is the length of the run. `policy` is a name or a class. `overrides`
    maps dotted keys, such as "policy.margin", to values.
    """
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides: must be a dictionary, such as {"policy.margin": 0.1}')
    changes, plants = plain(overrides or {}), plain(plants, ("plants",))
    if not isinstance(changes.get("plants", []), list):
        plants = changes.pop("plants")
    if plants is not None and not (type(plants) is int and 1 <= plants <= MAX_PLANTS):
        raise InputError(f"plants: is {plants!r}; give a number from 1 to {MAX_PLANTS}")
    shorthands = {"run.slots": slots, "run.seconds": seconds, "run.seed": seed}
    shorthands |= {"policy.name": policy_name(policy)}
    changes |= {key: plain(value, (key,)) for key, value in shorthands.items() if value is not None}
    if {"run.slots", "run.seconds"} <= changes.keys():
        both = option("--slots") + " and " + option("--seconds")
        raise InputError(both + " both set the length of the run", hint="give one of them")

    notes = source.notes if isinstance(source, Scenario) else []
    document, origin, folder = _read(source, plants, notes)
    labels: list[str] = []
    try:
        entries = changes.pop("plants", document.get("plants"))
        document["plants"], places = _expand_plants(entries, plants)
        apply_overrides(document, changes)
        labels = _labels(entries, places, document["plants"])
        _inherit_policy(document)
        feedthrough = unpack_models(document, folder)
        feedthrough += source.with_feedthrough if isinstance(source, Scenario) else []
        context = {"folder": folder, "origin": origin, "notes": notes, "matrices": {}}
        return Scenario.model_validate(document, context=context | {"feedthrough": feedthrough})
    except ValidationError as error:
        problem = first_error(error)
    except BadKey as error:
        problem = error
    raise InputError.of(problem, origin=origin, key=with_plant_label(problem.key, labels))


def as_scenario(source: Source) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


def _read(source: Source, plants: int | None, notes: list[str]) -> tuple[Table, str, Path]:
    """Return a scenario's tables, its name in messages, and the base folder of its paths."""
    if isinstance(source, Scenario):
        return source.document(), source.origin, Path()
    if isinstance(source, Mapping):
        return plain(source), "scenario", Path()
    if not isinstance(source, str | PathLike):
        raise InputError('scenario: give a path, a built-in name, or a dictionary with "plants"')
    if source == "fleet":
        return builtin.fleet(plants or builtin.DEFAULT_FLEET_SIZE), "fleet", Path()
    if source == "paper":
        return builtin.paper(), "paper", Path()
    path = Path(source)
    if path.is_dir():
        path /= files.SCENARIO
    elif not path.suffix and not path.exists():
        hint = suggest(path.name, ["fleet", "paper", *map(str, Path().glob("*.toml"))])
        raise InputError(f"{path}: is neither a file nor a built-in scenario; {hint}")
    return read_toml(path, notes), str(path), path.parent


def policy_name(policy: str | type | None) -> str | None:
    """Return a policy's name. A file that is named outside a scenario is in the working folder."""
    if isinstance(policy, type):
        return objects.name_of(policy)
    if not isinstance(policy, str | None):
        raise InputError(
            f"policy: is {policy!r:.60}; give a name, or a class that derives from Policy"
        )
    file, _, class_name = (policy or "").rpartition(":")
    return f"{Path(file).expanduser().resolve()}:{class_name}" if file.endswith(".py") else policy


def _expand_plants(entries: Any, size: int | None) -> tuple[list[Table], list[int]]:
    """Return a named table for each plant, and the index of the entry that each came from."""
    if isinstance(entries, dict):
        raise BadKey("plants", "is one table; make it a list of tables, with [[double]] brackets")
    if not isinstance(entries, list) or not entries:
        raise BadKey("plants", "there are none; add [[plants]] tables, as `racnet init` shows")
    places: list[int] = []
    for place, entry in enumerate(entries):
        if not isinstance(entry, dict):
            raise BadKey(f"plants.{place}", "must be a table; write it under [[plants]]")
        count = entry.pop("count", 1)
        if type(count) is not int or not 1 <= count <= MAX_PLANTS:
            raise BadKey(
                f"plants.{place}.count",
                f"is {count!r:.60}; give a whole number from 1 to {MAX_PLANTS}",
            )
        places += [place] * count
        if len(places) > MAX_PLANTS:
            cause = f"there are more than the limit of {MAX_PLANTS} plants; remove some"
            raise BadKey("plants", f"{cause}, or lower a count" if count > 1 else cause)
    places = [places[index % len(places)] for index in range(size or len(places))]

    copies, numbered = Counter(places), Counter[int]()
    plants = []
    for index, place in enumerate(places):
        plant = copy_tables(entries[place])
        if "name" not in plant:
            plant["name"] = f"plant-{index}"
        elif copies[place] > 1 and isinstance(plant["name"], str):
            plant["name"] += f"-{numbered[place]}"
            numbered[place] += 1
        plants.append(plant)
    return plants, places


def _inherit_policy(document: Table) -> None:
    """Let a plant's `policy` table without a name inherit the keys of the scenario's."""
    shared = document.get("policy", {})
    for plant in document["plants"]:
        own = plant.get("policy")
        if isinstance(shared, dict) and isinstance(own, dict) and "name" not in own:
            plant["policy"] = shared | own


def _labels(entries: list[Table], places: list[int], plants: list[Table]) -> list[str]:
    """Return what an error calls each plant: its name, or else the number of its table.

    A mistake in a table with a `count` shows in the first copy, which so stands for the class.
    """
    stated = [entry.get("name") for entry in entries]
    counts = Counter(name for name in stated if isinstance(name, str))
    labels, seen = [], set[int]()
    for place, plant in zip(places, plants, strict=True):
        name = plant["name"] if place in seen else stated[place]
        seen.add(place)
        is_usable = isinstance(name, str) and counts[name] <= 1 and fits_in_a_key(name)
        labels.append(str(name if is_usable else place))
    return labels
