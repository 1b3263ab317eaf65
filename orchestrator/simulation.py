"""`simulate`: the world and all of its nodes in this one process."""

from contextlib import ExitStack
from dataclasses import dataclass

from ..analysis.runs import Summary
from ..core.arrays import accepts_numpy_scalars
from ..core.errors import InputError, RunError, check_seconds, option, spell
from ..core.files import Folder
from ..core.protocol.readings import Reading
from ..core.scenario.loading import Source, as_scenario
from ..core.sensor_log import SensorLog
from ..core.user_code.timeout import limit_calls
from ..medium.world.interfaces import Decisions, Sensors
from ..medium.world.runner import run_slots
from ..medium.world.slot import World
from ..nodes.policies import BUILT_IN
from .experiment import Experiment, log, prepare
from .local_nodes import LocalControllers, LocalSensors
from .processes.command import fail_at_once, final_interrupts, is_command, start_time
from .processes.signals import Interrupt
from .recording.archive import Archive, check_keep_every
from .recording.recorder import Progress, Recorder


@accepts_numpy_scalars
def simulate(
    scenario: Source = "fleet",
    *,
    out: Folder | None = None,
    record: bool = True,
    keep_every: int = 1,
    force: bool = False,
    timeout: float = 5.0,
    on_progress: Progress | None = None,
) -> Summary:
    """Run a scenario in this process. It gives the same digest as `up`.

    The run is kept in `out`, or in a new folder under runs/; with `record=False`, nowhere. The
    folder has the rows of one slot in `keep_every`, or with 0 of none, and exact totals either way.
    `on_progress` is given the summary so far about once a second. A run that fails or is
    interrupted says so in its `status`, and raises nothing. A user's controller or plant fails it
    by taking over `timeout` seconds for a slot.
    """
    since = start_time()
    if (out or keep_every not in (0, 1)) and not record:
        raise InputError("record=False contradicts out and keep_every; give one or the other")
    check_keep_every(keep_every)
    check_seconds("--timeout", timeout)
    experiment = prepare(as_scenario(scenario), force=force)
    experiment.log_warnings(experiment.scenario.run.slots)
    with final_interrupts() as interrupt:
        archive = Archive(experiment, out, keep_every) if record else None
        if archive and keep_every:
            archive.open_parts()
        recorder = Recorder(experiment, archive, on_progress, since)
        return run_here(experiment, recorder, interrupt, timeout, option("--timeout"))


def run_here(
    experiment: Experiment,
    recorder: Recorder,
    interrupt: Interrupt,
    timeout: float,
    set_by: str = "",
) -> Summary:
    """Run to the end. `set_by` is the option that sets `timeout`, if the user has one."""

    def give_up(reason: str) -> None:
        recorder.finish("failed", reason)
        fail_at_once(f"the run failed: {spell(reason, flags=True)}")

    with recorder.finishing_on_error(), ExitStack() as stack:
        if any(plant.code or plant.controller for plant in experiment.scenario.plants):
            stack.enter_context(limit_calls(timeout, give_up if is_command() else None, set_by))
        return _run(experiment, recorder, interrupt, stack)


def _run(
    experiment: Experiment, recorder: Recorder, interrupt: Interrupt, stack: ExitStack
) -> Summary:
    slots = experiment.scenario.run.slots
    try:
        with interrupt.in_users_code():
            controllers = LocalControllers(experiment.controllers)
            world = World(experiment.scenario, experiment.sensors, controllers)
            stack.callback(world.close)
            sensors = LocalSensors(experiment.sensors, recorder.keep_every)
        if any(setup.policy not in BUILT_IN for setup in experiment.sensors):
            sensors = _Interruptible(sensors)
        recorder.begin()
        blocks = run_slots(world, sensors, slots)
        while True:
            with interrupt.in_users_code():
                block = next(blocks, None)
            if block is not None:
                recorder.add(block)
            if block is None or interrupt:
                break
    except (_CutShort, KeyboardInterrupt):
        return recorder.finish("interrupted", None)
    except RunError as error:
        return recorder.finish("failed", error.message)
    return recorder.finish("finished" if world.slot == slots else "interrupted", None)


class _CutShort(RunError):
    """A policy was interrupted. This is a RunError, so that the slots before it are recorded."""


@dataclass
class _Interruptible(Sensors):
    sensors: LocalSensors

    def decide(self, readings: list[Reading | None], awake: list[int]) -> Decisions:
        try:
            return self.sensors.decide(readings, awake)
        except KeyboardInterrupt:
            log.warning("A policy had not returned, so the last slot is left out.")
            raise _CutShort from None

    def logs(self) -> list[SensorLog]:
        return self.sensors.logs()
