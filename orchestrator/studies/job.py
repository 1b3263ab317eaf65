"""A scenario with its users' code, which is all that a worker needs to plan it and run it."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from shutil import rmtree
from time import monotonic
from typing import Literal, NamedTuple

from ...analysis.plans import Plan
from ...analysis.runs import Summary
from ...core.build import racnet_version
from ...core.errors import InfeasibleError, InputError, RunError
from ...core.scenario.schema import Scenario
from ...core.user_code.loading import aliases
from ...core.user_code.scratch import new_folder
from ..experiment import prepare
from ..processes.signals import Interrupt
from ..recording.code_bundle import Code, importable
from ..recording.recorder import Recorder
from ..simulation import run_here

# What a user's controller or plant may take for a slot. It is long, as workers share the cores.
_TIMEOUT = 30.0


class CellFailure(NamedTuple):
    """Why a cell has no result."""

    error: InputError | RunError

    @property
    def status(self) -> Literal["infeasible", "invalid", "failed"]:
        if isinstance(self.error, InfeasibleError):
            return "infeasible"
        return "invalid" if isinstance(self.error, InputError) else "failed"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    code: dict[str, Code]
    """The users' code, by its name in the scenario."""

    @classmethod
    def of(cls, scenario: Scenario, code_of: Callable[[str, str], Code]) -> "Job":
        return cls(scenario, {name: code_of(name, key) for name, key in scenario.code().items()})

    def fingerprint(self) -> str:
        """Hash all that decides the results but the seed. Files count by their content."""
        document = self.scenario.with_code(lambda name: self.code[name].digest).document()
        del document["run"]["seed"]
        for index, key, trace in self.scenario.traces():
            data = trace.timeline.edges.tobytes() + trace.timeline.values.tobytes()
            document["plants"][index][key]["file"] = sha256(data).hexdigest()
        text = json.dumps([racnet_version(), document], sort_keys=True, default=repr)
        return sha256(text.encode()).hexdigest()

    def plan(self, force: bool) -> Plan | CellFailure:
        try:
            with self._loaded(self.scenario.run.seed) as scenario:
                return prepare(scenario, force=force).plan
        except (InputError, RunError) as error:
            return CellFailure(error)

    def run(self, planned: Plan, seed: int) -> Summary | CellFailure:
        try:
            with self._loaded(seed) as scenario:
                experiment = prepare(scenario, force=True, planned=planned)
                recorder = Recorder(experiment, None, None, monotonic())
                summary = run_here(experiment, recorder, Interrupt(), _TIMEOUT)
        except (InputError, RunError) as error:
            return CellFailure(RunError.of(error))
        if summary.status != "finished":
            return CellFailure(RunError(summary.reason or "its policy interrupted it"))
        return summary

    @contextmanager
    def _loaded(self, seed: int) -> Iterator[Scenario]:
        """Yield the scenario at this seed, while its code is loaded from the bundle."""
        copies: dict[str, str] = {}
        modules = {name: m for code in self.code.values() for name, m in code.modules.items()}
        with ExitStack() as stack:
            stack.enter_context(importable(modules))
            stack.enter_context(aliases({name: code.name for name, code in self.code.items()}))
            for name, code in self.code.items():
                if code.fmu:
                    copy = new_folder() / Path(name).name
                    stack.callback(rmtree, copy.parent, ignore_errors=True)
                    copy.write_bytes(code.fmu)
                    copies[name] = str(copy)
            yield self.scenario.with_code(lambda name: copies.get(name, name)).with_run(seed=seed)
