"""`simulate`: the world and all of its nodes in this one process."""

from collections.abc import Sequence
from time import monotonic

from ..analysis.summary import Summary
from ..core.errors import InputError, RunError
from ..core.loading import Source, as_scenario
from ..core.radio import Packet, Reading, Vector
from ..core.records import Outcome
from ..medium.loop import play
from ..medium.nodes import SensorLog
from ..medium.world import World
from ..nodes.catalog import build_sensor
from ..nodes.controller import Controller
from .archive import Archive
from .experiment import Experiment, prepare
from .folder import Folder
from .interrupts import Interrupt, interrupts
from .recorder import Progress, Recorder


def simulate(
    scenario: Source = "fleet",
    *,
    out: Folder | None = None,
    record: bool = True,
    force: bool = False,
    on_progress: Progress | None = None,
    since: float | None = None,
) -> Summary:
    """Run a scenario in this process. It gives the same digest as `up`.

    The run is kept in `out`, or in a new folder under runs/; with `record=False`, nowhere.
    `on_progress` is given the summary so far about once a second. `startup_seconds` counts from
    `since`, a reading of `time.monotonic()`. A run that fails or is interrupted says so in its
    `status`, and raises nothing.
    """
    since = since or monotonic()
    if out and not record:
        raise InputError("out and record=False contradict each other; give one of them")
    experiment = prepare(as_scenario(scenario), force=force)
    experiment.tell_caveats(experiment.scenario.run.slots)
    with interrupts() as interrupt:
        archive = Archive(experiment, out) if record else None
        if archive:
            archive.open_parts()
        return run_here(experiment, Recorder(experiment, archive, on_progress, since), interrupt)


def run_here(experiment: Experiment, recorder: Recorder, interrupt: Interrupt) -> Summary:
    world, slots = World(experiment.scenario), experiment.scenario.run.slots
    try:
        nodes = LocalNodes(experiment)
        recorder.begin()
        for block in play(world, nodes, slots, lambda slot: not interrupt.signals):
            recorder.add(block)
    except RunError as error:
        return recorder.finish("failed", str(error))
    except KeyboardInterrupt:
        return recorder.finish("interrupted", None)
    return recorder.finish("finished" if world.slot == slots else "interrupted", None)


class LocalNodes:
    """The nodes as the world sees them when they are objects in its own process."""

    def __init__(self, experiment: Experiment) -> None:
        self.sensors = [build_sensor(setup) for setup in experiment.sensors]
        self._controllers = [Controller(setup) for setup in experiment.controllers]
        self._readings: Sequence[Reading | None] = ()

    def decide(self, readings: Sequence[Reading | None]) -> tuple[list[Packet], Sequence[int]]:
        self._readings = readings
        return [
            packet
            for sensor, reading in zip(self.sensors, readings, strict=True)
            if reading is not None and (packet := sensor.step(reading)) is not None
        ], ()

    def last_zs(self) -> dict[int, float]:
        return {i: self.sensors[i].last_z for i, reading in enumerate(self._readings) if reading}

    def posts(self) -> list[Packet]:
        awake = zip(self.sensors, self._readings, strict=True)
        return [sensor.post for sensor, reading in awake if reading and sensor.post]

    def command(self, packets: list[Packet]) -> list[Vector | Outcome]:
        return [self._controllers[packet.sender].command(packet) for packet in packets]

    def take_logs(self) -> list[SensorLog]:
        return [SensorLog(sensor.gauges, *sensor.take_log()) for sensor in self.sensors]
