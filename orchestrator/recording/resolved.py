"""The scenario that a run's folder keeps: it needs nothing from outside the folder."""

from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.readers.trace.source import TraceSource
from ...core.scenario.choices import PolicyChoice
from ...core.scenario.loop import CODE_KEYS
from ...core.user_code import objects
from ...nodes.catalog import default_options, find_controller, find_policy
from ..experiment import Experiment, log
from .code_bundle import gather

Table = dict[str, Any]
_SUBFOLDERS = {"policy": "policies", "controller": "controllers"}


def resolve_into(folder: Path, experiment: Experiment) -> Table:
    """Return the scenario's tables with all choices filled in, and copy its traces and code."""
    scenario, copies = experiment.scenario, _Copies(folder)
    document = scenario.document()
    document["policy"] = _policy(scenario.policy, scenario.margin_for(scenario.policy), copies)
    for index, (plant, table) in enumerate(zip(scenario.plants, document["plants"], strict=True)):
        lyapunov = experiment.plan.plants[index].lyapunov
        if plant.decay is not None:
            table["lyapunov"] = lyapunov if len(lyapunov) > 1 else lyapunov[0][0]
        if plant.a is not None and plant.lqr is None and plant.is_modelled:
            table["k"] = scenario.loops[index].plain.k[:, : plant.order].tolist()
        if plant.policy is not None:
            table["policy"] = _policy(plant.policy, scenario.margin_of(index), copies)
        if plant.controller is not None:
            name, options = plant.controller.name, plant.controller.options
            defaults = _defaults(find_controller(name))
            table["controller"] = {"name": copies.name(name, "controller"), **defaults, **options}
        table |= {key: copies.name(table[key], key) for key in CODE_KEYS if key in table}

    saved: dict[str, Table] = {}
    for index, key, trace in scenario.traces():
        query = trace.model_dump_json(include=set(TraceSource.model_fields))
        if query not in saved:
            name = f"traces/{key}-{index}.csv"
            (folder / name).parent.mkdir(exist_ok=True)
            saved[query] = trace.save_values(folder / name) | {"file": name}
        table = document["plants"][index]
        own = {k: value for k, value in table[key].items() if k not in TraceSource.model_fields}
        table[key] = own | saved[query]
    return document


def _policy(choice: PolicyChoice, margin: float, copies: "_Copies") -> Table:
    name, defaults = copies.name(choice.name, "policy"), _defaults(find_policy(choice.name))
    return {"name": name, "margin": margin, **defaults, **choice.options}


def _defaults(kind: type) -> Table:
    options = default_options(kind).items()
    return {key: value for key, value in options if type(value) in (int, float, bool, str)}


class _Copies:
    """Copies users' code into the run, with a folder for each file and the modules beside it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._paths: dict[str, str] = {}

    def name(self, name: str, key: str) -> str:
        """Return the name of the copy. Built-in and installed code keeps its own name."""
        file, _, member = name.rpartition(":")
        if key == "fmu" or objects.is_object(name):
            file = name
        elif not file.endswith(".py"):
            return name
        if file not in self._paths:
            subfolder = f"{_SUBFOLDERS.get(key, 'plants')}/{len(self._paths)}"
            try:
                self._paths[file] = f"{subfolder}/{self._copy(name, key, self._folder / subfolder)}"
            except InputError as error:
                log.warning("The run's folder will not rerun: %s.", error)
                self._paths[file] = name.rpartition(":")[0]
        return self._paths[file] if key == "fmu" else f"{self._paths[file]}:{member}"

    def _copy(self, name: str, key: str, target: Path) -> str:
        """Copy the code into `target`, and return the name of its main file."""
        code = gather(name, key)
        files = {Path(module.file): module.source for module in code.modules.values()}
        files = files or {Path(name): code.fmu or b""}
        main = next(iter(files))
        for file, source in files.items():
            copy = target / file.relative_to(main.parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(source)
        return main.name
