"""One `[[plants]]` table: a plant with its sensor's link, energy and policy."""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from ..errors import BadKey, InputError, suggest
from ..models.energy import Costs
from ..models.fading import Channel, Rayleigh
from ..models.harvest import Bernoulli, DayNight, Harvest, Mains, OnOff, Scale
from ..models.radio import Radio
from ..readers.trace.source import TraceSource
from ..section import MAX_MAGNITUDE, NonNegative, Positive, Probability, Section
from ..wording import spell_quantity
from .choices import PolicyChoice
from .loop import CODE_KEYS, LoopKeys

MAX_HARVEST = 1e12  # packets a slot


def models_of(union: Any) -> dict[str, type[Section]]:
    """Return the classes of a union by their `model` key. The first is the default."""
    return {kind.model_fields["model"].default: kind for kind in get_args(union)}


def by_model(union: Any) -> BeforeValidator:
    """Return a validator that reads a table as the class which its `model` key names."""
    models = models_of(union)

    def choose(table: Any, info: ValidationInfo) -> Section:
        if isinstance(table, union):
            return table
        if not isinstance(table, dict):
            raise InputError(f'must be a table, such as {{ model = "{next(iter(models))}" }}')
        name = str(table.get("model", next(iter(models))))
        if name not in models:
            raise BadKey("model", f"there is no model {name!r}; {suggest(name, models)}")
        return models[name].model_validate(table, context=info.context)

    return BeforeValidator(choose)


Volts = Annotated[float, Field(ge=0, le=1e4)]
VOLT_KEYS, SIZE_KEYS = ("max_volts", "min_volts", "restart_volts"), ("capacity", "unit")


class Battery(Section):
    capacity: Positive = 100.0
    unit: Literal["packets", "J"] = "packets"
    risk: Annotated[float, Field(ge=1e-12, le=0.5)] = 1e-4
    """The share of slots in which a random harvest may leave it empty."""
    leak_watts: NonNegative = 0.0
    initial: Probability | None = None
    """The share of the capacity that it holds at the start. By default it is full."""
    restart: Probability | None = None
    """The share that it must reach before a node that has browned out starts again."""
    farads: Positive | None = None
    max_volts: Volts | None = None
    min_volts: Volts | None = None
    restart_volts: Volts | None = None

    @model_validator(mode="after")
    def _check_capacitor(self) -> Self:
        for key in VOLT_KEYS if self.farads is None else ():
            if getattr(self, key) is not None:
                raise BadKey(key, "is for a capacitor; give its farads, or remove this")
        if self.farads is None:
            return self
        for key in SIZE_KEYS:
            if key in self.model_fields_set:
                raise BadKey(key, "follows from farads and volts; remove it, or those")
        if self.max_volts is None or self.min_volts is None:
            key = "max_volts" if self.max_volts is None else "min_volts"
            raise BadKey(
                key, "is missing; give min_volts and max_volts, between which the node works"
            )
        if self.min_volts >= self.max_volts:
            raise BadKey("min_volts", f"is {self.min_volts:g}; give less than max_volts")
        if self.restart_volts is not None and self.restart is not None:
            raise BadKey("restart", "follows from restart_volts; remove one of the two")
        if (
            self.restart_volts is not None
            and not self.min_volts <= self.restart_volts <= self.max_volts
        ):
            hint = f"give from min_volts to max_volts, {self.min_volts:g} to {self.max_volts:g}"
            raise BadKey("restart_volts", f"is {self.restart_volts:g}", hint)
        return self

    @property
    def joules(self) -> float | None:
        """Its capacity, unless that is in packets."""
        if self.farads:
            return self._joules_at(self.max_volts)
        return self.capacity if self.unit == "J" else None

    @property
    def size_key(self) -> str:
        return "farads" if self.farads else "capacity"

    @property
    def restart_share(self) -> float:
        if self.restart_volts is None:
            return self.restart or 0.0
        return self._joules_at(self.restart_volts) / self._joules_at(self.max_volts)

    def _joules_at(self, volts: float | None) -> float:
        """Return C (V² − min²) / 2, which is all that the node can use."""
        return (self.farads or 0) * ((volts or 0) ** 2 - (self.min_volts or 0) ** 2) / 2


def _rounded_up(value: float) -> float:
    return float(Context(3, ROUND_CEILING).create_decimal(f"{value:.12g}"))


class Plant(LoopKeys):
    channel: Annotated[Channel, by_model(Channel)] = Field(default_factory=Rayleigh)
    harvest: Annotated[Harvest, by_model(Harvest)] = Field(default_factory=Bernoulli)
    battery: Battery = Field(default_factory=Battery)
    joules_per_packet: Annotated[Positive, Field(ge=1e-15)] | None = None
    sample_joules: Annotated[float, Field(ge=0, le=1e6)] | None = None
    radio: Radio | None = None
    position: list[Annotated[float, Field(ge=-1e6, le=1e6)]] | None = Field(
        None, min_length=2, max_length=2
    )
    policy: PolicyChoice | None = None
    phase_seconds: NonNegative | None = None
    _radio_joules: float | None = None

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        drains = self.battery.leak_watts or self.sample_joules
        physical = self.battery.joules is not None or drains or self._harvest_is_power
        if self.radio and self.joules_per_packet:
            raise BadKey("joules_per_packet", "follows from the radio; remove one of the two")
        if physical and not (self.joules_per_packet or self.radio):
            raise BadKey(
                "joules_per_packet", "is needed with joules, watts or light; add it, or a radio"
            )
        return self

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        for key in ("window_seconds", "phase_seconds") if self.period_seconds is None else ():
            if getattr(self, key) is not None:
                raise BadKey(key, "goes with a period_seconds; add that, or remove this")
        return self

    def fit_radio(self, joules: float | None) -> None:
        """Set the joules of its usual packet, whose size depends on the policy and the fleet."""
        self._radio_joules = joules

    def check_battery(self) -> None:
        """Refuse a battery that cannot pay for one packet, in the unit that it was given in."""
        battery, capacity, packet = self.battery, self.capacity, self.packet_joules
        if 1 <= capacity <= MAX_MAGNITUDE:
            return
        key = f"battery.{battery.size_key}"
        if battery.joules is None or not packet:
            hint = 'give at least 1, or set unit = "J" if it is in joules'
            raise BadKey(key, f"is {capacity:g} packets, too little to send one", hint)
        holds, takes = spell_quantity(battery.joules, "J"), spell_quantity(packet, "J")
        if not 0 < capacity < 1:
            hint = "check its unit"
        else:
            hint = f"give at least {_rounded_up((battery.farads or battery.capacity) / capacity):g}"
        raise BadKey(key, f"holds {holds}, and one packet takes {takes}", hint)

    def check_harvest(self, slot_seconds: float) -> None:
        mean = self.mean_harvest(slot_seconds)

        def in_its_unit(packets: float) -> str:
            if self._harvest_is_power and self.packet_joules:
                return spell_quantity(packets * self.packet_joules / slot_seconds, "W")
            return "a packet a slot" if packets == 1 else f"{packets:.3g} packets a slot"

        if isinstance(self.harvest, Bernoulli) and mean > 1:
            raise BadKey(
                "harvest.mean",
                f'gives {in_its_unit(mean)}, and the model "bernoulli" can give at most '
                f"{in_its_unit(1)}",
                'lower it, or set model = "constant" or "poisson"',
            )
        if not mean <= MAX_HARVEST:
            cause = f"gives {in_its_unit(mean)}, past the limit of {in_its_unit(MAX_HARVEST)}"
            raise BadKey("harvest", cause, "check its units")

    @property
    def packet_joules(self) -> float | None:
        """The joules of a packet, which is its unit of energy. None without a physical unit."""
        return self._radio_joules or self.joules_per_packet

    @property
    def capacity(self) -> float:
        """The battery's capacity in packets."""
        if (joules := self.battery.joules) is not None and self.packet_joules:
            return joules / self.packet_joules
        return self.battery.capacity

    @property
    def initial_charge(self) -> float:
        """In packets. On mains the battery is always full."""
        share = self.battery.initial
        return self.capacity if share is None or self.mains else share * self.capacity

    @property
    def restart_charge(self) -> float:
        """In packets. With 0 a node is off only in the slots that it cannot pay for."""
        return 0.0 if self.mains else self.battery.restart_share * self.capacity

    def paid_before_sending(self, slot_seconds: float, senses: bool) -> float:
        """Return the packets that sleep, a sample and a look at the channel take in one slot."""
        unit = self.packet_joules or 1.0
        costs = self.radio.costs_in(unit) if self.radio else Costs()
        sample = (self.sample_joules or 0.0) / unit
        return costs.sleep_watts * slot_seconds + sample + costs.sense_joules * senses

    @property
    def mains(self) -> bool:
        return isinstance(self.harvest, Mains)

    @property
    def _harvest_is_power(self) -> bool:
        return not isinstance(self.harvest, Mains) and self.harvest.unit != "packets"

    @property
    def harvest_key(self) -> str:
        """The key that scales its harvest."""
        if getattr(self.harvest, "panel", None):
            return "harvest.panel.area_cm2"
        scaling = [key for key in ("mean", "peak") if key in type(self.harvest).model_fields]
        return f"harvest.{scaling[0]}" if scaling else "harvest"

    @property
    def is_timed(self) -> bool:
        """Whether any of its keys is in seconds, watts or hertz."""
        times = self.period_seconds, self.delay_seconds, self.max_gap_seconds
        return bool(
            self.continuous
            or self.packet_joules
            or any(times)
            or self.max_outage_seconds is not None
            or isinstance(self.harvest, DayNight | TraceSource)
            or isinstance(self.channel, TraceSource)
            or getattr(self.channel, "doppler_hz", None)
        )

    def keys_for_one_sample(self) -> list[str]:
        """Return the keys whose meaning changes with the time from one sample to the next."""
        changing = {
            "a_open" if self.a_open else "a": not self.continuous,
            "decay": self.decay,
            "noise": self.noise,
            "the default max_rms": self.has_no_requirement,
        }
        return [key for key, changes in changing.items() if changes]

    def keys_for_one_slot(self) -> list[str]:
        """Return the keys whose meaning changes with the length of a slot."""
        harvest_in_packets = not self.mains and not self._harvest_is_power
        changing = {
            "channel.correlation": getattr(self.channel, "correlation", 0),
            "channel.good_slots": hasattr(self.channel, "good_slots"),
            "harvest": harvest_in_packets or isinstance(self.harvest, OnOff),
        }
        own = [] if self.period_seconds else self.keys_for_one_sample()
        return own + [key for key, changes in changing.items() if changes]

    def harvest_scale(self, slot_seconds: float) -> Scale:
        if isinstance(self.harvest, Mains):
            return Scale(slot_seconds, 1.0)
        if not self._harvest_is_power:
            return Scale(slot_seconds, self.harvest.converter)
        assert self.packet_joules
        watts = self.harvest.watts() * self.harvest.converter
        return Scale(slot_seconds, watts * slot_seconds / self.packet_joules)

    def mean_harvest(self, slot_seconds: float) -> float:
        """Return the mean harvest in packets a slot."""
        return self.harvest.mean_packets(self.harvest_scale(slot_seconds))

    def code_names(self) -> dict[str, str]:
        """Return the names of its policy, controller, function or FMU, by their keys."""
        given = {key: getattr(self, key) for key in ("policy", "controller", *CODE_KEYS)}
        return {key: getattr(each, "name", each) for key, each in given.items() if each}

    def with_code(self, renamed: Callable[[str], str]) -> Self:
        changes: dict[str, Any] = {key: renamed(name) for key, name in self.code_names().items()}
        for key in changes.keys() - CODE_KEYS:
            changes[key] = getattr(self, key).model_copy(update={"name": changes[key]})
        return self.model_copy(update=changes)
