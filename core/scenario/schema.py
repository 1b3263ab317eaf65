"""A whole scenario, checked and with every default filled in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from math import ceil, inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from ..clock import Clock
from ..errors import BadKey, InputError, printable
from ..models.control_loop import ControlLoop
from ..models.decoding import Decoding, Logistic
from ..models.fading import Channel, GainTrace
from ..models.radio import HEADER_BYTES, PathLoss
from ..models.radio_link import RadioLink
from ..profiles import PROFILES, Profile
from ..protocol.readings import packet_bytes
from ..protocol.setups import IN_BAND
from ..readers.trace.source import TraceSource
from ..section import ChannelNumber, Positive, Probability, Section, Whole
from ..wording import spell_seconds
from .choices import PolicyChoice
from .events import MAX_EVENTS, MAX_SLOTS, Event
from .loop import LoopKeys, loop_of
from .names import fits_in_a_key, with_plant_label
from .plant import SIZE_KEYS, Plant, by_model
from .sampling import staggered

FORMAT = 1
MAX_PLANTS = 2048
MAX_HOPS = 256
_ONE_CHANNEL = "give the channels in use there, or one alone as in [15]"
_LOOP_KEYS = LoopKeys.model_fields.keys() - {"name"}


class Run(Section):
    slots: Annotated[Whole, Field(ge=1, le=MAX_SLOTS)] = 10_000
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    slot_seconds: Annotated[float, Field(ge=1e-9, le=1e6)] = 0.01
    seconds: Positive | None = None
    """The length of the run, if it was given in place of `slots`, which then follow from it."""

    @model_validator(mode="after")
    def _count_slots(self) -> Self:
        if self.seconds is None:
            return self
        slots = ceil(self.seconds / self.slot_seconds * (1 - 1e-15))
        if "slots" in self.model_fields_set and slots != self.slots:
            raise BadKey("seconds", "takes the place of slots; remove one of the two")
        if slots > MAX_SLOTS:
            cause = f"is {self.seconds:g}, which is more than {MAX_SLOTS:g} slots"
            raise BadKey("seconds", cause, f"give at most {MAX_SLOTS * self.slot_seconds:g}")
        return self.model_copy(update={"slots": slots})


class Medium(Section):
    air: Literal["pairwise", "sinr", "csma"] = "pairwise"
    collision_probability: Probability = 0.25
    acknowledge: bool = False
    exchange: Literal["piggyback", "acknowledgement", "ideal", "intermittent"] = "piggyback"
    overhear_probability: Probability = 0.9
    availability: Probability = 0.2
    staleness_bound: Annotated[Whole, Field(ge=1, le=MAX_SLOTS)] = 10
    energy: Literal["packet", "fluid"] = "packet"
    decoding: Annotated[Decoding, by_model(Decoding)] = Field(default_factory=Logistic)
    path_loss: PathLoss = Field(default_factory=PathLoss)
    hopping: list[ChannelNumber] | None = Field(default=None, min_length=1, max_length=MAX_HOPS)

    @property
    def acknowledges(self) -> bool:
        return self.acknowledge or self.exchange == "acknowledgement"


class Scenario(Section):
    """A checked scenario. Make one with `load_scenario`."""

    format: Whole = FORMAT
    run: Run = Field(default_factory=Run)
    medium: Medium = Field(default_factory=Medium)
    policy: PolicyChoice = Field(default_factory=PolicyChoice)
    plants: list[Plant] = Field(min_length=1, max_length=MAX_PLANTS, fail_fast=True)
    events: list[Event] = Field(default=[], max_length=MAX_EVENTS)
    _origin: str = "scenario"
    _notes: tuple[str, ...] = ()
    _feedthrough: tuple[str, ...] = ()
    _profiles: dict[str, Profile] = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _refuse_stray_keys(cls, tables: Any) -> Any:
        homes = {"run": Run, "medium": Medium, "plants": Plant, "policy": PolicyChoice}
        for key in tables.keys() - cls.model_fields.keys() if isinstance(tables, dict) else ():
            for home, section in homes.items():
                if key in section.model_fields:
                    raise BadKey(key, f"belongs in a table; did you mean {home}.{key}?")
        return tables

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != FORMAT:
            raise InputError(f"is {version}, and this racnet reads {FORMAT}; upgrade racnet")
        return version

    @model_validator(mode="after")
    def _check_across_tables(self, info: ValidationInfo) -> Self:
        self._origin = (info.context or {}).get("origin", self._origin)
        self._notes = tuple((info.context or {}).get("notes", self._notes))
        self._feedthrough = tuple((info.context or {}).get("feedthrough", self._feedthrough))
        names = set[str]()
        for index, plant in enumerate(self.plants):
            with _within(f"plants.{index}"):
                if plant.name in names:
                    raise BadKey("name", f"{plant.name!r} names two plants; rename one")
                names.add(plant.name)
                _check_channel(plant.channel, self.medium)
                self.plants[index] = _with_path_loss(plant, self.medium)
        for index, loop in enumerate(self.loops):
            with _within(f"plants.{index}"):
                self.plants[index].given_lyapunov(loop.plain.states)
        _ = self.clocks  # reading them checks the phases
        self._fit_radios()
        for index, event in enumerate(self.events):
            with _within(f"events.{index}"):
                self.check_event(event)
        self.check_traces_last(self.run.slots)
        return self

    def _fit_radios(self) -> None:
        for index, plant in enumerate(self.plants):
            with _within(f"plants.{index}"):
                plant.fit_radio(self._packet_joules(index))
                plant.check_battery()
                plant.check_harvest(self.run.slot_seconds)

    def _packet_joules(self, index: int) -> float | None:
        """Return what a plant's radio spends on its usual packet, which is its unit of energy."""
        radio, frame = self.plants[index].radio, self.usual_frame(index)
        if radio is None:
            return None
        if self.medium.energy == "fluid":
            cause = 'sends whole packets, and medium.energy is "fluid"'
            raise BadKey("radio", cause, 'set medium.energy = "packet", or remove the radio')
        if (psdu := frame - radio.phy_bytes) > radio.frame_bytes:
            has_row = self.profile_of(index).prices == "row"
            raise BadKey("radio", oversized_packet(psdu, radio.frame_bytes, has_row))
        costs = radio.costs
        return costs.sending(frame) + costs.acknowledging(frame) * self.medium.acknowledges

    def usual_frame(self, index: int) -> int:
        """Return the bytes of a sensor's packet with its headers, without its policy's `extra`."""
        plant, counts = self.plants[index], {"none": 0, "one": 1, "row": len(self.plants)}
        prices = counts[self.profile_of(index).prices] if self.medium.exchange in IN_BAND else 0
        header = plant.radio.header_bytes if plant.radio else HEADER_BYTES
        return header + packet_bytes(self.loops[index].packet_numbers + prices)

    def check_event(self, event: Event) -> None:
        targets = event.targets(self.names)
        if event.channels and not self.medium.hopping:
            raise BadKey("channels", "needs medium.hopping", _ONE_CHANNEL)
        if event.kind == "collision" and self.medium.air != "pairwise":
            cause = f'"collision" needs medium.air = "pairwise", and that is "{self.medium.air}"'
            raise BadKey("kind", cause, 'change it, or use a "jam" or a "gain" event')
        if event.kind != "disturbance":
            return
        for plant in (self.plants[index] for index in targets):
            event.kicked_state(plant.name, plant.state_names)
            if (found := plant.linearisation) and not found.can_set_state:
                raise BadKey("kind", f"a disturbance must set the state, and {found.failure}")

    def check_traces_last(self, slots: float) -> None:
        """Refuse a run that would outlast a trace whose `at_end` forbids it."""
        for index, key, trace in self.traces():
            left = max(trace.timeline.duration - trace.timeline.offset, 0)
            if trace.at_end == "error" and slots > left / self.run.slot_seconds + 1e-6:
                length = spell_seconds(slots * self.run.slot_seconds) if slots < inf else "for ever"
                raise BadKey(
                    f"plants.{index}.{key}.at_end",
                    f"{trace.file} ends after {spell_seconds(left)}, and the run lasts {length}",
                    'shorten the run, or set at_end to "repeat" or "hold"',
                )

    def traces(self) -> Iterator[tuple[int, str, TraceSource]]:
        """Yield each trace, with the index of its plant and its key there."""
        for index, plant in enumerate(self.plants):
            for key, model in (("channel", plant.channel), ("harvest", plant.harvest)):
                if isinstance(model, TraceSource):
                    yield index, key, model

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Add the file and the plant's name to the error of a check that is made after loading."""
        try:
            yield
        except BadKey as error:
            labels = [name if fits_in_a_key(name) else str(i) for i, name in enumerate(self.names)]
            key = with_plant_label(error.key, labels)
            raise InputError.of(error, origin=self.origin, key=key) from None

    @property
    def origin(self) -> str:
        """The file or built-in name that it came from, for messages."""
        return self._origin

    @property
    def notes(self) -> list[str]:
        """What the readers had to decide about its file and the files of its matrices."""
        return [printable(note) for note in dict.fromkeys(self._notes)]

    @property
    def with_feedthrough(self) -> list[str]:
        """The names of the plants that were given as a system whose D is not 0."""
        return [plant.name for plant in self.plants if plant.name in self._feedthrough]

    @cached_property
    def names(self) -> list[str]:
        return [plant.name for plant in self.plants]

    @cached_property
    def loops(self) -> list[ControlLoop]:
        """The loop of each plant. Plants that are alike share one object."""
        kinds: dict[str, ControlLoop] = {}
        found = []
        for index, plant in enumerate(self.plants):
            if (kind := plant.model_dump_json(include=_LOOP_KEYS)) not in kinds:
                with _within(f"plants.{index}"), plant.as_linearised():
                    kinds[kind] = loop_of(plant, self.run.slot_seconds)
            found.append(kinds[kind])
        return found

    @cached_property
    def clocks(self) -> list[Clock]:
        phases = [plant.phase_seconds for plant in self.plants]
        return list(staggered([loop.clock for loop in self.loops], phases, self.run.slot_seconds))

    @cached_property
    def has_periods(self) -> bool:
        """Whether any plant is sampled less often than in every slot."""
        return any(clock.period > 1 for clock in self.clocks)

    @property
    def in_seconds(self) -> bool:
        """Whether anything is stated in physical time. If not, times are told in slots."""
        is_timed = self.run.seconds or self.run.slot_seconds != Run().slot_seconds
        return bool(is_timed) or any(plant.is_timed for plant in self.plants)

    @property
    def minimises_cost(self) -> bool:
        return all(self.profile_of(index).minimises_cost for index in range(len(self.plants)))

    def link_of(self, index: int) -> RadioLink:
        medium, model = self.medium, self.plants[index].channel
        hopping = tuple(medium.hopping or ())
        return RadioLink(model, medium.decoding, hopping, self.clocks[index], self.run.slot_seconds)

    def in_step(self) -> list[list[int]]:
        """Return the plants in groups that are always awake together.

        Those without a period are one group. Any other is alone, as it may fall asleep early.
        """
        always = [index for index, clock in enumerate(self.clocks) if clock.period == 1]
        alone = [[index] for index, clock in enumerate(self.clocks) if clock.period > 1]
        return [always, *alone] if always else alone

    def only(self, indices: list[int]) -> Self:
        """Return a view of some plants, for looking up their keys. It cannot be planned or run."""
        kept = {
            key: [getattr(self, key)[index] for index in indices]
            for key in ("plants", "names", "loops", "clocks")
        }
        _ = self._disturbed  # events name their plants among all
        view = self.model_copy()
        vars(view).update(kept)
        return view

    def with_plants(self, plants: list[Plant]) -> Self:
        """Return this scenario with the linearised plants in place of its own."""
        copy = self.model_copy(update={"plants": plants})
        del vars(copy)["loops"]
        with self.naming_errors():
            _ = copy.loops
            for index, event in enumerate(self.events):
                with _within(f"events.{index}"):
                    copy.check_event(event)
        return copy

    def code(self) -> dict[str, str]:
        """Return the name of each policy, controller and nonlinear plant, with its key."""
        found = {self.policy.name: "policy"}
        for plant in self.plants:
            found |= {name: key for key, name in plant.code_names().items()}
        return found

    def with_code(self, renamed: Callable[[str], str]) -> Self:
        """Return this scenario with its code under other names."""
        plants = [plant.with_code(renamed) for plant in self.plants]
        policy = self.policy.model_copy(update={"name": renamed(self.policy.name)})
        copy = self.model_copy(update={"policy": policy, "plants": plants})
        copy._profiles = {renamed(name): profile for name, profile in self._profiles.items()}
        return copy

    def with_profiles(self, profiles: dict[str, Profile]) -> Self:
        """Return this scenario with the profiles that its policies' classes declare, by name."""
        if all(profile == self._profile_by_name(name) for name, profile in profiles.items()):
            return self
        copy = self.model_copy(update={"plants": [plant.model_copy() for plant in self.plants]})
        copy._profiles = profiles
        with self.naming_errors():
            copy._fit_radios()
        return copy

    def with_run(self, **changes: int) -> Self:
        """Return this scenario at another seed or length, without checking it again."""
        update = {**changes, "seconds": None} if "slots" in changes else changes
        return self.model_copy(update={"run": self.run.model_copy(update=update)})

    def is_kicked(self, plant: Plant) -> bool:
        """Return whether an initial state or a disturbance moves the plant from rest."""
        return bool(plant.initial_state and plant.start.any()) or plant.name in self._disturbed

    @cached_property
    def _disturbed(self) -> set[str]:
        kicks = {event.plant: event for event in self.events if event.kind == "disturbance"}
        return {self.names[i] for event in kicks.values() for i in event.targets(self.names)}

    def policy_of(self, index: int) -> PolicyChoice:
        return self.plants[index].policy or self.policy

    @property
    def policy_names(self) -> list[str]:
        return [self.policy_of(index).name for index in range(len(self.plants))]

    def profile_of(self, index: int) -> Profile:
        return self._profile_by_name(self.policy_of(index).name)

    def _profile_by_name(self, name: str) -> Profile:
        """A user's policy has the default profile until `with_profiles` gives it its own."""
        return self._profiles.get(name) or PROFILES.get(name, Profile())

    def margin_of(self, index: int) -> float:
        return self.margin_for(self.policy_of(index))

    def margin_for(self, choice: PolicyChoice) -> float:
        """Return a policy table's own margin, or else the scenario's, or else its profile's."""
        stated = self.policy.margin if choice.margin is None else choice.margin
        return self._profile_by_name(choice.name).margin if stated is None else stated

    def document(self) -> dict[str, Any]:
        """Return the tables of a file that gives this scenario."""
        tables = self.model_dump(exclude_none=True)
        if self.run.seconds:
            del tables["run"]["slots"]
        for plant, table in zip(self.plants, tables["plants"], strict=True):
            if is_placed(plant):
                del table["channel"]["mean_gain"]
            for key in SIZE_KEYS if plant.battery.farads else ():
                del table["battery"][key]
        return tables


@contextmanager
def _within(table: str) -> Iterator[None]:
    try:
        yield
    except BadKey as error:
        raise BadKey.of(error, key=f"{table}.{error.key}") from None


def is_placed(plant: Plant) -> bool:
    """Return whether a plant's position decides its mean gain. Some models have no such key."""
    return plant.position is not None and hasattr(plant.channel, "mean_gain")


def _check_channel(model: Channel, medium: Medium) -> None:
    if model.is_delivery and medium.air != "pairwise":
        raise BadKey(
            "channel",
            f"gives a delivery ratio, and the {medium.air} air needs each sender's power, to "
            "decide which of two packets survives",
            'set medium.air = "pairwise" with collision_probability = 1, or give a gain or RSSI',
        )
    key = "channel.channel_column" if isinstance(model, GainTrace) else "channel.delivery"
    if model.channels and not medium.hopping:
        raise BadKey(key, "tells channels apart, which needs medium.hopping", _ONE_CHANNEL)
    if model.channels and (unknown := sorted(set(medium.hopping or ()) - set(model.channels))):
        raise BadKey(
            key, f"has nothing for channel {unknown[0]}", "add it, or take it out of medium.hopping"
        )


def _with_path_loss(plant: Plant, medium: Medium) -> Plant:
    if plant.position is None or not is_placed(plant):
        return plant
    if "mean_gain" in plant.channel.model_fields_set:
        raise BadKey("channel.mean_gain", "follows from the position; remove one of the two")
    power = plant.radio.transmit_dbm if plant.radio else 0.0
    gain = medium.path_loss.mean_gain(plant.position, power)
    channel = plant.channel.model_copy(update={"mean_gain": gain})
    return plant.model_copy(update={"channel": channel})


def oversized_packet(psdu: int, limit: int, has_row: bool) -> str:
    """Return the message for a packet that does not fit its radio's frame."""
    hint = "use the policy compact, which sends only one price" if has_row else "send fewer numbers"
    return (
        f"a packet of {psdu} bytes does not fit a frame of {limit} bytes; {hint}, "
        "or raise radio.frame_bytes"
    )
