"""The keys of a `[[plants]]` table that describe its control loop and its requirements."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ..arrays import Floats
from ..clock import Clock
from ..errors import BadKey, InputError, suggest
from ..models.between_samples import BetweenSamples
from ..models.control_loop import ControlLoop
from ..models.dynamics import (
    Delay,
    delayed,
    lqr_gain,
    part_of_slot,
    sampled_noise,
    with_actuator,
    zero_order_hold,
)
from ..models.outputs import Outputs
from ..section import NonNegative, Positive, Section, beside_scenario
from ..user_code.loading import label, names_code
from ..wording import counted, spell_seconds
from .choices import Choice, CodeName
from .matrices import MAX_STATES, Matrix, flat, shaped, symmetric
from .sampling import clock_of

Names = Annotated[
    list[Annotated[str, Field(min_length=1, max_length=100)]], Field(max_length=MAX_STATES)
]
CODE_KEYS = {"dynamics": "function", "system": "system", "fmu": "FMU"}
_AT_REST = 1e-5  # of a state's size, in a slot


class Lqr(Section):
    q: Matrix = Field(default=[[1.0]])
    r: Matrix = Field(default=[[1.0]])


class Equilibrium(Section):
    x: Matrix | None = None
    u: Matrix | None = None


class Timing(NamedTuple):
    clock: Clock
    """Its phase is 0, since the phase does not change a loop."""
    seconds: float
    """The time from one sample to the next."""
    delay_seconds: float
    """The time from a sample until its command acts."""

    @property
    def delay(self) -> Delay:
        return Delay.of(self.delay_seconds, self.seconds)


class Caveat(NamedTuple):
    """A way in which a plant's code may differ from its linearisation. The plan warns of it."""

    kind: Literal["hidden_states", "fmu_restarts", "fmu_ignores_step", "feedthrough"]
    states: tuple[str, ...] = ()


class Linearisation(NamedTuple):
    """The result of linearising a plant's code."""

    a: Floats | None
    b: Floats | None
    drift: Floats | None
    """How far the plant moves in one slot, when it starts at its equilibrium."""
    failure: str | None
    """Why there are no matrices."""
    brief_failure: str = ""
    """The same without a traceback."""
    can_set_state: bool = True
    caveats: tuple[Caveat, ...] = ()
    is_used: bool = False
    """Whether its matrices stand in for an a and a b that the scenario does not give."""


class LoopKeys(Section):
    name: str = Field(min_length=1, max_length=100)
    a_open: Matrix | None = None
    a_closed: Matrix | None = None
    a: Matrix | None = None
    b: Matrix | None = None
    k: Matrix | None = None
    c: Matrix | None = None
    dynamics: CodeName | None = None
    system: CodeName | None = None
    fmu: str | None = None
    equilibrium: Equilibrium | None = None
    lqr: Lqr | None = None
    controller: Choice | None = None
    states: Names | None = None
    inputs: Names | None = None
    continuous: bool = False
    on_loss: Literal["zero", "hold", "predict"] = "zero"
    filter: Literal["sensor", "controller"] | None = None
    period_seconds: Positive | None = None
    window_seconds: Positive | None = None
    delay_seconds: NonNegative | None = None
    command_loss: Annotated[float, Field(ge=0, lt=1)] | None = None
    input_limits: Matrix | None = None
    initial_state: Matrix | None = None
    max_rms: dict[str, Annotated[Positive, Field(ge=1e-100)]] | None = None
    max_error: dict[str, Positive] | None = None
    max_gap_seconds: Positive | None = None
    max_outage_seconds: NonNegative | None = None
    decay: Annotated[float, Field(gt=0, lt=1)] | None = None
    required_rate: Annotated[float, Field(ge=1e-9, le=1)] | None = None
    lyapunov: Matrix | None = None
    noise: Matrix | None = None
    noise_density: Matrix | None = None
    measurement_noise: Matrix | None = None
    _linearisation: Linearisation | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_noise(cls, table: Any) -> Any:
        unstated = isinstance(table, dict) and "noise_density" not in table
        return {"noise": 1.0} | table if unstated else table

    @field_validator("name", "states", "inputs")
    @classmethod
    def _check_names(cls, names: Any) -> Any:
        if any(ord(c) < 0x20 or 0x7F <= ord(c) < 0xA0 for c in "".join(names or ())):
            raise InputError("holds a line break or another control character; remove it")
        return names

    @field_validator("fmu")
    @classmethod
    def _find_fmu(cls, file: str | None, info: ValidationInfo) -> str | None:
        return file and str(beside_scenario(file, info))

    @model_validator(mode="after")
    def _check_code(self) -> Self:
        given = [key for key in (*CODE_KEYS, "a_open", "a_closed") if getattr(self, key)]
        if self.code and len(given) > 1:
            raise BadKey(given[1], f"does not go with {given[0]}; give one form only")
        names = {"dynamics": self.dynamics, "system": self.system}
        for key, name in (names | {"controller": self.controller and self.controller.name}).items():
            if name is not None and not names_code(name):
                raise BadKey(key, f"is {name!r}; write FILE.py:Name, or module:Name")
        if self.code and not (self.states or self.a):
            raise BadKey("states", 'is missing; name each state, as in ["angle", "turn"]')
        if self.equilibrium and not self.code:
            raise BadKey("equilibrium", "is for dynamics, a system or an fmu; remove it")
        if self.controller and self.on_loss == "predict":
            raise BadKey(
                "on_loss",
                '"predict" works only with the built-in controller',
                "remove it, and predict in the method coast() of your own",
            )
        return self

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        switched = self.a_open is not None or self.a_closed is not None
        needs_matrices = not self.code or self.a or self.b
        for key in ("a_open", "a_closed") if switched else ("a", "b") if needs_matrices else ():
            if getattr(self, key) is None:
                raise BadKey(key, "is missing; give a_open and a_closed, or else a and b")
        for key in ("a", "b", "k", "lqr", "continuous", "noise_density") if switched else ():
            if getattr(self, key):
                raise BadKey(key, "does not go with a_open and a_closed; give one form only")
        if self.noise_density and not self.continuous:
            hint = "for a discrete plant give noise, the covariance in one step"
            raise BadKey("noise_density", "needs continuous = true", hint)
        if self.noise_density and self.noise:
            raise BadKey("noise_density", "takes the place of noise; remove one of the two")
        if self.lyapunov and self.decay is None:
            raise BadKey("lyapunov", "goes with a decay; add that, or remove this")
        if self.filter and not self.has_outputs:
            raise BadKey("filter", "has nothing to filter; give c or measurement_noise")
        return self

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        for key, names, count in (
            ("states", self.state_names, self.order),
            ("inputs", self.input_names, self.input_count),
        ):
            if len(names) != count:
                hint = f"give {count}, one for each {key[:-1]}"
                raise BadKey(key, f"has {counted(len(names), 'name')}", hint)
            if len(set(names)) < count:
                raise BadKey(key, f"has a name twice; give each {key[:-1]} its own")
        names = self.state_names
        for key, limits in (("max_rms", self.max_rms), ("max_error", self.max_error)):
            if limits == {}:
                raise BadKey(key, f"is empty; give a limit, as in {{ {names[0]} = 0.1 }}")
            for name in limits or ():
                if name not in names:
                    hint = suggest(name, names) if self.states else "name the states with `states`"
                    raise BadKey(f"{key}.{name}", f"there is no such state; {hint}")
        _ = self.start, self.operating_point, self.limits  # reading these checks their lengths
        return self

    @property
    def order(self) -> int:
        """The length of x, without any input that the plant holds."""
        return len(self.a or self.a_open or self.states or ())

    @property
    def input_count(self) -> int:
        if self.a_open:
            return self.order
        if self.b:  # a flat list is the one column of a plant with a single input
            return 1 if len(self.b) == 1 < self.order else len(self.b[0])
        resting = self.equilibrium and self.equilibrium.u
        return len(self.inputs or self.k or ()) or (np.size(resting) if resting else 1)

    @property
    def state_names(self) -> list[str]:
        return [f"x{index}" for index in range(self.order)] if self.states is None else self.states

    @property
    def input_names(self) -> list[str]:
        return self.inputs or [f"u{index}" for index in range(self.input_count)]

    @property
    def has_outputs(self) -> bool:
        return bool(self.c or self.measurement_noise)

    @property
    def start(self) -> Floats:
        return flat("initial_state", self.initial_state, self.order, "state")

    @property
    def operating_point(self) -> tuple[Floats, Floats]:
        point = self.equilibrium or Equilibrium()
        x = flat("equilibrium.x", point.x, self.order, "state")
        return x, flat("equilibrium.u", point.u, self.input_count, "input")

    @property
    def limits(self) -> Floats | None:
        """The least and the greatest value of each input."""
        if self.input_limits is None:
            return None
        given, count = np.array(self.input_limits), self.input_count
        is_pairs = given.shape[1] == 2 and (len(given) > 1 or given[0, 0] <= 0)
        pairs = given if is_pairs else np.outer(given, [-1, 1])
        if len(pairs) not in (1, count) or not all(low <= 0 <= high > low for low, high in pairs):
            raise BadKey(
                "input_limits",
                "must be a limit above 0, or a pair [low, high] around 0",
                f"give one for all inputs, or a list of {count} with one for each",
            )
        return np.broadcast_to(pairs, (count, 2))

    @property
    def stated_scales(self) -> Floats:
        """Each state's size, without a model: its limit or start, else its equilibrium or 1."""
        limits = [(self.max_rms or {}).get(name, 0) for name in self.state_names]
        sizes = np.maximum(limits, np.abs(self.start))
        return np.where(sizes > 0, sizes, np.maximum(np.abs(self.operating_point[0]), 1.0))

    @property
    def has_no_requirement(self) -> bool:
        return self.decay is None and self.max_rms is None

    @property
    def worst_case_keys(self) -> list[str]:
        """The keys that it states to limit a run's worst moments, which no plan can assure."""
        keys = "max_error", "max_gap_seconds", "max_outage_seconds"
        return [key for key in keys if getattr(self, key) is not None]

    @property
    def code(self) -> str | None:
        """The name or the file of a nonlinear plant."""
        return self.dynamics or self.system or self.fmu

    @property
    def code_description(self) -> str:
        kind = next(word for key, word in CODE_KEYS.items() if getattr(self, key))
        return f"{kind} {label(self.code or '')} of plant {self.name}"

    @property
    def has_matrices(self) -> bool:
        return bool(self.a or self.a_open)

    @property
    def is_modelled(self) -> bool:
        """Whether the whole loop has a linear model. A given gain models a user's controller."""
        return self.has_matrices and bool(not self.controller or self.k or self.lqr or self.a_open)

    @property
    def linearisation(self) -> Linearisation | None:
        return self._linearisation

    @property
    def brief_failure(self) -> str:
        """Why its code could not be linearised, in one line. Empty if it could."""
        return self.linearisation.brief_failure if self.linearisation else ""

    def with_linearisation(self, found: Linearisation) -> Self:
        """Return a copy with the linearisation's matrices, unless the scenario gives its own."""
        new = found.a is not None and found.b is not None and not self.a
        matrices = {"a": np.asarray(found.a).tolist(), "b": np.asarray(found.b).tolist()}
        copy = self.model_copy(update=matrices if new else {})
        copy._linearisation = found._replace(is_used=new)
        return copy

    @contextmanager
    def as_linearised(self) -> Iterator[None]:
        """Trace a fault of the linearised loop back to the keys that the user gave."""
        try:
            yield
        except BadKey as error:
            found = self.linearisation
            if not (found and found.is_used and found.drift is not None):
                raise
            key, fault = error.key, error.explanation
            if key == "a":
                key, fault = "equilibrium", f"the linearisation there {fault}"
            elif key == "b":
                key = "equilibrium"
                fault = "near it the inputs cannot reach every unstable mode; check it and `inputs`"
            moves = np.abs(found.drift) / self.stated_scales
            if moves[state := int(moves.argmax())] < _AT_REST:
                raise BadKey(key, fault) from None
            unrest = (
                f"does not rest at {'its equilibrium' if self.equilibrium else 0}, where "
                f"{self.state_names[state]} moves by {found.drift[state]:.3g} in a slot; state "
                "`equilibrium`, with the x and u at which it rests"
            )
            if key == "equilibrium":
                raise BadKey(key, f"the plant {unrest}") from None
            raise BadKey(key, f"{fault}. The cause may be that the plant {unrest}") from None

    def timing(self, slot_seconds: float) -> "Timing":
        """A command acts in the last slot of its window. Discrete matrices cannot show that."""
        clock = clock_of(self.period_seconds, self.window_seconds, slot_seconds)
        waited = (clock.window - 1) * slot_seconds if self.continuous else 0.0
        return Timing(clock, clock.period * slot_seconds, (self.delay_seconds or 0.0) + waited)

    def signal_widths(self, loop: ControlLoop) -> tuple[int, int, int, int]:
        """Return how many numbers the record holds of each of `SIGNALS`."""
        if self.a_open and loop.is_plain and not (self.input_limits or self.controller):
            return 0, 0, 0, 0  # a plant given as a_open and a_closed has no real input
        outputs = len(loop.outputs.c) if loop.outputs else 0
        filtered = loop.order if loop.outputs and loop.outputs.at_sensor else 0
        estimated = loop.order if loop.estimates or self.controller else 0
        return self.input_count, outputs, filtered, estimated

    def lqr_weights(self) -> tuple[Floats, Floats]:
        """Return Q and R of the cost xᵀQx + uᵀRu. They are I where `lqr` states none."""
        weights = self.lqr or Lqr()
        q = symmetric("lqr.q", weights.q, self.order, definite=False)
        return q, symmetric("lqr.r", weights.r, self.input_count, definite=True, of="input")

    def given_lyapunov(self, states: int) -> Floats | None:
        if self.lyapunov is None:
            return None
        return symmetric("lyapunov", self.lyapunov, states, definite=True)


MAX_LOOP_STATES = 64


def loop_of(plant: LoopKeys, slot_seconds: float) -> ControlLoop:
    """Build a plant's loop. Where a plant or controller has no linear model, its matrices are 0."""
    given_a, given_b = given_matrices(plant)
    clock, seconds, _ = timing = plant.timing(slot_seconds)
    if (plant.required_rate or 0) * clock.period > 1 + 1e-9:
        raise BadKey(
            "required_rate",
            f"is {plant.required_rate:g} packets a slot, more than one for each sample",
            f"give at most {1 / clock.period:.4g}, or shorten period_seconds",
        )
    a, b = zero_order_hold(given_a, given_b, seconds) if plant.continuous else (given_a, given_b)
    k, holds, predicts = _gain(plant, a, b), plant.on_loss == "hold", plant.on_loss == "predict"
    density = 0 * a  # a `noise` for each slot strikes at the sample
    if plant.noise_density:
        density = symmetric("noise_density", plant.noise_density, len(a), definite=False)
        noise = sampled_noise(given_a, density, seconds)
    else:
        noise = symmetric("noise", plant.noise or [[1.0]], len(a), definite=False)
    if holds and sum(b.shape) > MAX_STATES:
        raise BadKey(
            "on_loss",
            f'"hold" adds a state for each input, which makes {sum(b.shape)} states, past the '
            f"limit of {MAX_STATES}; reduce the model",
        )

    plain = late = with_actuator(a, [b], k, noise, holds=holds)
    if any(delay := _delay(plant, timing)):
        part = part_of_slot(given_a, given_b, delay.seconds, seconds) if delay.seconds else None
        late = delayed(a, b, k, noise, delay, part, holds=holds, predicts=predicts)
    outputs, loss = _outputs(plant, a, noise), plant.command_loss or 0.0
    between = None
    if plant.continuous and plant.has_matrices:
        between = BetweenSamples(given_a, given_b, density, seconds, delay.seconds)
    loop = ControlLoop(plain, late, len(a), delay, outputs, predicts, loss, holds, between, clock)
    if loop.states > MAX_LOOP_STATES:
        raise BadKey(
            "delay_seconds" if any(delay) else "c",
            f"with what its filter, controller and actuator remember, this loop has {loop.states} "
            f"states, past the limit of {MAX_LOOP_STATES}; reduce the model or the delay",
        )
    return loop


def given_matrices(plant: LoopKeys) -> tuple[Floats, Floats]:
    states, inputs = plant.order, plant.input_count
    if plant.a_open:
        return shaped("a_open", plant.a_open, (states, states), "a square"), np.eye(states)
    if not (plant.a and plant.b):
        return np.zeros((states, states)), np.zeros((states, inputs))
    a = shaped("a", plant.a, (states, states), "a square")
    rows = np.transpose(plant.b).tolist() if len(plant.b) == 1 < states else plant.b
    return a, shaped("b", rows, (states, inputs), "with a row for each state")


def _gain(plant: LoopKeys, a: Floats, b: Floats) -> Floats:
    states, inputs = b.shape
    if plant.a_closed:
        return a - shaped("a_closed", plant.a_closed, (states, states), "like a_open")
    q, r = plant.lqr_weights()  # beside a k they only weigh the cost, but must still be valid
    if plant.k:
        return shaped("k", plant.k, (inputs, states), "inputs by states")
    return lqr_gain(a, b, q, r) if plant.is_modelled else np.zeros((inputs, states))


def _delay(plant: LoopKeys, timing: Timing) -> Delay:
    delay = timing.delay
    steps, key = (
        ("periods", "period_seconds") if plant.period_seconds else ("slots", "run.slot_seconds")
    )
    if delay.slots * plant.input_count >= MAX_LOOP_STATES:
        raise BadKey(
            "delay_seconds",
            f"{spell_seconds(timing.delay_seconds)} is {delay.slots:,} {steps}. Each adds a state "
            f"for each input, past the limit of {MAX_LOOP_STATES} states; check its unit, or "
            f"lengthen {key}",
        )
    if delay.seconds and not plant.continuous:
        raise BadKey(
            "delay_seconds",
            f"is no whole number of {steps} of {timing.seconds:g} s, which only a continuous plant "
            "can take; round it, or give the plant in continuous time",
        )
    return delay


def _outputs(plant: LoopKeys, a: Floats, noise: Floats) -> Outputs | None:
    if not plant.has_outputs:
        return None
    c = np.eye(len(a))
    if plant.c:
        c = shaped("c", plant.c, (len(plant.c), len(a)), "with a column for each state")
    given = plant.measurement_noise or [[0.0]]
    measurement_noise = symmetric("measurement_noise", given, len(c), definite=False, of="output")
    outputs = Outputs(a, c, noise, measurement_noise, at_sensor=plant.filter != "controller")
    if plant.is_modelled or (plant.has_matrices and outputs.at_sensor):
        _ = outputs.gain  # reading it refuses a plant that these outputs cannot follow
    return outputs
