"""`up`: the medium and every node as a process of its own, over ZeroMQ."""

import re
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import product
from math import inf
from pathlib import Path
from typing import Literal

from ...analysis.runs import Summary
from ...core import files
from ...core.arrays import accepts_numpy_scalars
from ...core.errors import BadKey, InputError, RunError, check_seconds, option
from ...core.files import Folder, write_text
from ...core.protocol.link import Link, split_address
from ...core.protocol.secret import new_secret, shared_secret, write_secret
from ...core.scenario.loading import Source, as_scenario
from ...core.scenario.names import find_plants
from ...core.user_code import objects
from ...core.wording import counted, listed
from ...medium.server.settings import LEAST_PATIENCE, Place, Settings
from ..experiment import log, prepare
from ..processes.command import final_interrupts, is_command, running_command, start_time
from ..processes.launcher import Launcher, Process, raise_file_limit
from ..processes.programs import medium_main
from ..processes.signals import Interrupt
from ..recording.archive import Archive, check_keep_every
from ..recording.recorder import Progress, Recorder
from ..setups import plant_setup
from .metrics import Endpoint, FleetMetrics
from .preflight import Preflight
from .supervisor import POLL_SECONDS, Supervisor, how_the_medium_ended

ROLES = ("sensor", "controller")
KEEP_MEGABYTES = 1000.0
_SPARE_FILES = 64  # the medium needs these, and one for each node, wherever that runs
_LEAST_START_SECONDS, _MOST_START_SECONDS = 15, 60


@accepts_numpy_scalars
def up(
    scenario: Source = "fleet",
    *,
    out: Folder | None = None,
    force: bool = False,
    forever: bool = False,
    keep_every: int = 1,
    keep_megabytes: float | None = None,
    speed: float | None = None,
    deadline: bool = False,
    on_failure: Literal["stop", "continue", "restart"] = "stop",
    timeout: float = 5.0,
    join_timeout: float = 60.0,
    attach: Iterable[str] = (),
    listen: str = "127.0.0.1",
    secret_file: Folder | None = None,
    metrics_host: str = "127.0.0.1",
    metrics_port: int = 9464,
    log_frames: Folder | None = None,
    on_progress: Progress | None = None,
) -> Summary:
    """Run a scenario as a fleet of processes. It gives the same digest as `simulate`.

    The arguments are those of `simulate`, and the flags of `racnet up` by the same names.
    """
    since = start_time()
    scenario = as_scenario(scenario)
    _check_flags(speed, deadline, on_failure, timeout, join_timeout, keep_megabytes, metrics_port)
    check_keep_every(keep_every)
    attached, plants = _attached_places(attach, scenario.names), range(len(scenario.plants))
    local = [(role, index) for role in ROLES for index in plants if (role, index) not in attached]
    outside = [index for index in plants if ("plant", index) in attached]
    host, port = split_address(listen)
    if forever:
        with scenario.naming_errors():
            scenario.check_traces_last(inf)
        keep_megabytes = keep_megabytes or KEEP_MEGABYTES
    raise_file_limit(len(ROLES) * len(plants) + len(outside) + _SPARE_FILES)
    pickled = objects.pickles(scenario.code())
    preflight = Preflight(set(local), join_timeout, pickled)
    experiment = prepare(preflight.with_linearised_fmus(scenario), force=force, preflight=preflight)
    scenario = experiment.scenario
    slots = inf if forever else scenario.run.slots
    experiment.log_warnings(slots)
    if outside:
        log.warning(
            "The plan is for the scenario's model of %s, and cannot know what will be attached. "
            "Go by the run's control verdict.",
            listed([scenario.names[index] for index in outside]),
        )
    settings = Settings(
        scenario=scenario,
        sensors=experiment.sensors,
        controllers=experiment.controllers,
        plants={index: plant_setup(scenario, index) for index in outside},
        local=local,
        host=host,
        port=port,
        secret=shared_secret(Path(secret_file)) if secret_file else new_secret(),
        slots=slots,
        speed=speed or (1.0 if forever or deadline else None),
        deadline=deadline,
        stop_on_failure=on_failure == "stop",
        timeout=timeout,
        join_timeout=join_timeout,
        log_frames=Path(log_frames).absolute() if log_frames else None,
        flags=is_command(),
    )

    with ExitStack() as stack:
        interrupt = stack.enter_context(final_interrupts())
        if preflight.failure:
            recorder = Recorder(
                experiment, Archive(experiment, out, keep_every), on_progress, since
            )
            return recorder.finish("failed", preflight.failure)
        server = stack.enter_context(Endpoint(metrics_host, metrics_port))
        command = running_command()
        launcher = (command and command.launcher) or stack.enter_context(Launcher())
        launcher.objects = pickled
        try:
            medium, link = _start_medium(launcher, settings, interrupt)
        except RunError:
            if interrupt:  # the same signal may have ended the medium
                raise KeyboardInterrupt from None
            raise
        address = stack.enter_context(link).address

        archive = Archive(experiment, out, keep_every, keep_megabytes and keep_megabytes * 1e6)
        recorder = Recorder(experiment, archive, on_progress, since)
        stack.enter_context(recorder.finishing_on_error())
        if secret_file:  # it outlives the run, whose folder may be passed around
            stack.callback((archive.folder / files.SECRET).unlink, missing_ok=True)
        try:
            with archive.writing():
                write_secret(archive.folder / files.SECRET, settings.secret)
                write_text(archive.folder / files.ADDRESS, f"{address}\n")
        except RunError as error:
            return recorder.finish("failed", error.message)
        metrics = FleetMetrics(experiment, recorder)
        server.serve(metrics)

        log.info("Metrics at %s; recording in %s", server.url, archive.folder)
        for role in (*ROLES, "plant"):
            if awaited := sum(place[0] == role for place in attached):
                log.info(
                    "Waiting for %s: racnet %s --connect %s --secret-file %s",
                    counted(awaited, role),
                    role,
                    address,
                    secret_file or archive.folder / files.SECRET,
                )
        supervisor = Supervisor(
            settings, link, launcher, medium, archive, recorder, metrics, server.url
        )
        status, reason = supervisor.watch(on_failure == "restart", interrupt)
        if forever and status == "interrupted" and reason is None:
            status = "finished"  # being stopped is how such a run ends
        return recorder.finish(status, reason, endless=forever)


def _check_flags(
    speed: float | None,
    deadline: bool,
    on_failure: str,
    timeout: float,
    join_timeout: float,
    keep_megabytes: float | None,
    metrics_port: int,
) -> None:
    def refusal(flag: str, cause: str, hint: str) -> InputError:
        return InputError(cause, key=option(flag), hint=hint)

    if speed is not None and not speed >= 1e-6:
        raise refusal("--speed", f"is {speed:g}", "give more than 0 (1 is real time, inf unpaced)")
    if deadline and speed == inf:
        raise refusal("--deadline", "needs paced slots", "give a finite " + option("--speed"))
    if on_failure not in ("stop", "continue", "restart"):
        raise refusal("--on-failure", f"is {on_failure!r}", "give stop, continue or restart")
    check_seconds("--timeout", timeout)
    check_seconds("--join-timeout", join_timeout)
    if keep_megabytes is not None and not keep_megabytes > 0:
        raise refusal("--keep-megabytes", f"is {keep_megabytes:g}", "give more than 0")
    if not 0 <= metrics_port <= 65535:
        raise refusal("--metrics-port", f"is {metrics_port}", "give from 0 (any free one) to 65535")


def _attached_places(attach: Iterable[str], names: list[str]) -> set[Place]:
    """Return the places that are left open for others. `all` does not reach the plants."""
    places, given = set[Place](), [attach] if isinstance(attach, str) else attach
    between = r",\s*(?=sensor|controller|plant(?:[:,]|$))"
    for entry in (part for each in given for part in re.split(between, each)):
        role, _, plant = entry.partition(":")
        if entry != "all" and role not in (*ROLES, "plant"):
            raise InputError(
                option("--attach") + f" {entry}: write all, a role, or ROLE:INDEX as in sensor:3"
            )
        try:
            indices = range(len(names)) if plant in ("", "all") else find_plants(plant, names)
        except BadKey as error:
            raise InputError.of(error, key=option("--attach") + f" {entry}") from None
        places.update(product(ROLES if entry == "all" else [role], indices))
    return places


def _start_medium(
    launcher: Launcher, settings: Settings, interrupt: Interrupt
) -> tuple[Process, Link]:
    seconds = min(max(settings.join_timeout, _LEAST_START_SECONDS), _MOST_START_SECONDS)
    medium = launcher.start(medium_main, settings, leads=True)
    with suppress(TimeoutError, EOFError):
        if isinstance(answer := launcher.answer(medium, seconds, interrupt), InputError):
            raise answer
        address = answer.replace("//0.0.0.0:", "//127.0.0.1:")
        for _ in range(int(LEAST_PATIENCE)):
            with suppress(RunError):
                return medium, Link(address, settings.secret, join_timeout=1, poll=POLL_SECONDS)
            if medium.exitcode is not None:
                break
    how = "did not answer" if medium.exitcode is None else how_the_medium_ended(medium.exitcode)
    raise RunError(f"{launcher.failure() or f'the medium {how}'} before the first slot")
