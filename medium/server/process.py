"""The medium as a process: it waits for the fleet, runs the slots, and tells the nodes to stop."""

import os
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from math import inf
from time import monotonic, perf_counter
from typing import Any

from pydantic import ValidationError

from ...core.errors import BadKey, RunError, option, spell
from ...core.protocol import messages
from ...core.records import Block
from ...core.scenario.events import MAX_EVENTS, Event
from ...core.section import first_error
from ...core.user_code.timeout import limit_calls
from ...core.wording import abridged
from ..world.runner import run_slots
from ..world.slot import World
from .controllers import RemoteControllers
from .frame_log import FrameLog
from .hub import Hub, Refusal
from .plants import RemotePlants
from .port import Port
from .sensors import RemoteSensors
from .settings import Settings

# The medium waits once the recorder is this far behind, so that no queue grows.
MAX_UNSTORED_BLOCKS = 2
# Seconds. A paced run goes on this often while all sleep, so that faults and the record keep up.
_LONGEST_IDLE = 0.05


def run_medium(settings: Settings, announce: Callable[[str], None]) -> None:
    """Run the medium until the run ends. `announce` is called with the address that it binds."""
    poll = min(0.1, settings.timeout / 5)
    with ExitStack() as stack:
        port = stack.enter_context(Port(settings.host, settings.port, settings.secret, poll=poll))
        frame_log = None
        if settings.log_frames:
            frame_log = stack.enter_context(closing(FrameLog(settings.log_frames, settings.secret)))
        medium = _Medium(port, settings, frame_log)
        announce(port.address)
        limit = limit_calls(settings.timeout, medium.abort, option("--timeout"))
        with limit if settings.runs_code else nullcontext():
            medium.run()


class Pacer:
    """Paces slots in real time. It counts from one origin, so that delays do not add up.

    It avoids `monotonic`, which ticks only every 15.6 ms on Windows before Python 3.13.
    """

    def __init__(self, period: float) -> None:
        self.period = period
        self.overruns = 0
        """How many slots began after the next one was already due."""
        self._origin: float | None = None

    def due(self, slot: int) -> float:
        """Return when a slot should begin, by `perf_counter`. Call it once, just before each."""
        now = perf_counter()
        if self._origin is None:
            self._origin = now - slot * self.period
        due = self._origin + slot * self.period
        if now > due + self.period:
            self.overruns += 1
        return due


class _Medium:
    def __init__(self, port: Port, settings: Settings, frame_log: FrameLog | None) -> None:
        self._port, self._settings = port, settings
        self._hub = hub = Hub(port, settings, self._schedule_fault, frame_log)
        controllers, plants = RemoteControllers(hub, settings), RemotePlants(hub, settings)
        self._world = World(settings.scenario, settings.sensors, controllers, plants)
        self._pacer = Pacer(settings.period) if settings.period else None

    def run(self) -> None:
        hub = self._hub
        try:
            if self._await_fleet():
                self._run_slots()
        except RunError as error:
            hub.failure = error.message
        self._end()
        self._world.close()

    def abort(self, reason: str) -> None:
        """End the run and the process from another thread, when a plant's code hangs this one."""
        with self._port:
            self._hub.failure = reason
            self._end()
        os._exit(0)

    def _end(self) -> None:
        hub = self._hub
        # A node that dies of the same signal that stops the run is no failure.
        failure = None if hub.stop_requested else hub.failure
        finished = self._world.slot >= self._settings.slots
        status = "failed" if failure else "finished" if finished else "interrupted"
        reason = failure and spell(failure, flags=self._settings.flags)
        hub.send(hub.peers.orchestrator, messages.Ended(status, reason, hub.failed_by_loss))
        hub.stop_nodes(failure and f"the run failed: {spell(failure, flags=True).splitlines()[0]}")

    def _await_fleet(self) -> bool:
        hub, waited, last = self._hub, 0.0, monotonic()
        absent = list(hub.peers.nodes())
        while absent or not hub.peers.orchestrator.ready:
            hub.handle_next()
            if hub.ending:
                return False
            last, before = monotonic(), last
            waited += min(last - before, 1)  # a longer gap means that the machine was suspended
            if waited > self._settings.patience and not hub.peers.orchestrator.ready:
                raise RunError("the orchestrator never joined")
            absent = [peer for peer in hub.peers.nodes() if not peer.ready]
            if absent and waited > self._settings.join_timeout:
                names = abridged([str(peer) for peer in absent], 8)
                raise RunError(
                    f"{names} did not join within {self._settings.join_timeout:g} s; "
                    "start what is missing, or allow longer with " + option("--join-timeout")
                )
        return True

    def _run_slots(self) -> None:
        hub = self._hub
        sensors = RemoteSensors(hub, self._settings)
        hub.send(hub.peers.orchestrator, messages.Started())
        skip = max(int(_LONGEST_IDLE / self._pacer.period), 1) if self._pacer else inf
        for block in run_slots(self._world, sensors, self._settings.slots, self._may_begin, skip):
            self._send_block(block)

    def _may_begin(self, slot: int) -> bool:
        self._hub.slot = slot
        if self._pacer:
            self._hub.idle_until(self._pacer.due(slot))
        return not self._hub.ending

    def _send_block(self, block: Block) -> None:
        hub = self._hub
        overruns = self._pacer.overruns if self._pacer else 0
        answers = {role: tuple(seconds) for role, seconds in hub.answer_seconds.items()}
        hub.answer_seconds.clear()
        records = messages.Records(block.packed(), hub.dropped_frames, overruns, answers)
        hub.send(hub.peers.orchestrator, records)
        hub.unstored_blocks += 1
        hub.drain()
        while hub.unstored_blocks >= MAX_UNSTORED_BLOCKS and not hub.ending:
            hub.handle_next()

    def _schedule_fault(self, fields: dict[str, Any]) -> messages.Scheduled:
        """Add an event to the run, from the next slot unless it names a later one."""
        earliest = 0 if self._hub.slot is None else self._hub.slot + 1
        if fields.get("kind") == "clear":
            return self._end_faults(earliest, fields)
        try:
            event = Event.model_validate({"slot": earliest, **fields})
            self._settings.scenario.check_event(event)
        except (ValidationError, BadKey) as error:
            problem = error if isinstance(error, BadKey) else first_error(error)
            raise Refusal(str(problem)) from None
        if event.slot < earliest:
            raise Refusal(f"slot: {event.slot} is past; give {earliest} or later, or leave it out")
        if event.slot >= self._settings.slots:
            raise Refusal(f"slot: the run ends before slot {event.slot}; give an earlier one")
        if len(self._world.events) >= MAX_EVENTS:
            raise Refusal(f"the run already has {MAX_EVENTS:,} events, which is the limit")
        self._world.set_events([*self._world.events, event])
        return messages.Scheduled(event.slot)

    def _end_faults(self, slot: int, fields: dict[str, Any]) -> messages.Scheduled:
        """End the events that would be in force in this slot. Later ones stay as they are."""
        if others := sorted(fields.keys() - {"kind"}):
            raise Refusal(f"{others[0]}: means nothing to clear, which ends every fault in force")
        kept, ended = [], []
        for event in self._world.events:
            if not event.slot <= slot < event.end:
                kept.append(event)
            elif event.slot == slot:  # it has not begun, so it leaves no trace in the scenario
                ended.append(event)
            else:
                shortened = event.model_copy(update={"duration": slot - event.slot})
                kept.append(shortened)
                ended.append(shortened)
        if ended:
            self._world.set_events(kept)
        return messages.Scheduled(slot, tuple(event.as_table() for event in ended))
