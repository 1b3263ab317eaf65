"""Fills in a plant's keys from a system object or from an FMU's description."""

import re
import zlib
from functools import cache
from math import isclose
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from pydantic import ValidationError

from ..errors import BadKey, suggest
from ..section import first_error
from ..user_code import objects
from .documents import plain
from .schema import Run

MAX_FMU_BYTES = 512 << 20

Table = dict[str, Any]


def unpack_models(document: Table, folder: Path) -> None:
    """Fill in the keys of each plant that has a system or an FMU, without running its code."""
    describe = cache(_fmu_variables)
    for index, plant in enumerate(document["plants"]):
        try:
            if isinstance(plant.get("system"), str):
                plant.setdefault("continuous", True)
            elif (system := plant.pop("system", None)) is not None:
                _from_system(plant, system, _slot_seconds(document))
            if isinstance(file := plant.get("fmu"), str):
                _from_fmu(plant, describe(folder / Path(file).expanduser()))
        except BadKey as error:
            where = "" if error.key.startswith("run") else f"plants.{index}."
            raise BadKey.of(error, key=where + error.key) from None


def _from_system(plant: Table, system: Any, slot_seconds: float) -> None:
    is_linear = hasattr(system, "A") and hasattr(system, "B")
    if not (hasattr(system, "dt") and (is_linear or getattr(system, "nstates", None))):
        raise BadKey(
            "system", "has no A, B and dt; give a state-space model, or an nlsys with states"
        )
    if plant.keys() & {"a", "b", "continuous"}:
        raise BadKey("system", "already gives a, b and continuous; remove those")
    # For continuous time scipy writes None, and python-control 0.
    dt = system.dt if hasattr(system, "isctime") else system.dt or 0
    if cause := timebase_problem(dt, slot_seconds):
        raise BadKey("system", cause)
    plant["continuous"] = not system.dt
    if is_linear:
        plant.update(a=plain(system.A), b=plain(system.B))
    else:
        plant["system"] = objects.name_of(system)
    for key in ("state", "input"):
        if labels := getattr(system, f"{key}_labels", None):
            plant.setdefault(f"{key}s", [re.sub(r"[\[\]]", "", label) for label in labels])


def _slot_seconds(document: Table) -> float:
    try:
        return Run.model_validate(document.get("run", {})).slot_seconds
    except ValidationError as error:
        problem = first_error(error)
        raise BadKey.of(problem, key=f"run.{problem.key}".rstrip(".")) from None


def _from_fmu(plant: Table, causalities: dict[str, str]) -> None:
    if not plant.setdefault("continuous", True):
        raise BadKey("continuous", "is false, and an FMU runs in continuous time; remove it")
    for key, causality in (("states", "output"), ("inputs", "input")):
        usual = [name for name, each in causalities.items() if each == causality]
        known = usual if key == "inputs" else causalities
        if not (names := plant.setdefault(key, usual)):
            raise BadKey(
                key, f"is missing, and the FMU has no real {causality}; name its variables"
            )
        for name in names if isinstance(names, list) else ():
            if str(name) not in known:
                raise BadKey(
                    key,
                    f"the FMU has no such real variable as {name!r}; {suggest(str(name), known)}",
                )


def _fmu_variables(file: Path) -> dict[str, str]:
    """Return the causality of each real variable, by its name."""
    try:
        with ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_FMU_BYTES:
                raise BadKey(
                    "fmu", f"unpacks to over {MAX_FMU_BYTES >> 20} MiB, the limit; reduce it"
                )
            root = ElementTree.fromstring(archive.read("modelDescription.xml"))
    except OSError as error:
        raise BadKey("fmu", f"{file}: {error.strerror}; check the path") from None
    except (BadZipFile, KeyError, ElementTree.ParseError, zlib.error):
        raise BadKey("fmu", f"{file} is damaged, or no FMU; export it again") from None
    if not root.get("fmiVersion", "").startswith("2.") or root.find("CoSimulation") is None:
        raise BadKey("fmu", f"{file} is not for co-simulation with FMI 2.0; export it as that")
    real = root.iterfind("ModelVariables/ScalarVariable[Real]")
    return {each.get("name", ""): each.get("causality", "local") for each in real}


def timebase_problem(dt: float | None, slot_seconds: float) -> str | None:
    """Return why dt does not suit the slot, if so. 0 is continuous time, and True is any period."""
    if dt is None:
        return "has no timebase; give it dt = 0, or its sampling period"
    if dt and dt is not True and not isclose(dt, slot_seconds):
        return f"is sampled every {dt:g} s; set run.slot_seconds to that"
    return None
