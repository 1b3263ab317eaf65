"""A sensor's radio: what each thing that it does costs, and how strong its link is."""

from math import hypot, log10
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import BadKey
from ..section import NonNegative, Positive, Section, Whole
from .energy import Costs

BYTE_SECONDS = 32e-6  # IEEE 802.15.4 at 2.4 GHz
HEADER_BYTES, FRAME_BYTES = 17, 127
# A frame's headers begin with the PHY's preamble, delimiter and length, and include the checksum.
_PHY_BYTES, _CHECKSUM_BYTES = 6, 2
_VOLTS = 3.0
# How long a TSCH node keeps its receiver on for a packet, and for an acknowledgement: half of a
# guard time of 0.4 ms, and then a frame of 25 bytes.
_LISTEN_SECONDS, _ACKNOWLEDGE_SECONDS = 2.2e-3, 0.2e-3 + 25 * BYTE_SECONDS

Share = Annotated[float, Field(gt=0, le=1)]
Joules = Annotated[float, Field(ge=0, le=1e3)]


def _from_charges(
    send: float, acknowledge: float, listen: float, **others: float
) -> dict[str, float]:
    """Return the costs in joules for charges in µC."""
    charges = {"send_joules": send, "acknowledge_joules": acknowledge, "listen_joules": listen}
    charges |= {"sleep_watts": 1.0, **others}
    return {key: 1e-6 * _VOLTS * charge for key, charge in charges.items()}


def _from_currents(send_ma: float, receive_ma: float, sleep_ua: float) -> dict[str, float]:
    return _from_charges(
        send=0.0,
        acknowledge=1e3 * receive_ma * _ACKNOWLEDGE_SECONDS,
        listen=1e3 * receive_ma * _LISTEN_SECONDS,
        send_joules_per_byte=1e3 * send_ma * BYTE_SECONDS,
        receive_joules_per_byte=1e3 * receive_ma * BYTE_SECONDS,
        sleep_watts=sleep_ua,
    )


# docs/radio-presets.md gives the sources, and says what is measured and what is derived.
PRESETS = {
    "cc2650": _from_charges(
        send=13.67,
        acknowledge=36.55 - 13.67,
        listen=21.82,
        send_joules_per_byte=0.399,
        acknowledge_joules_per_byte=0.345 - 0.399,
        receive_joules_per_byte=0.259,
    ),
    "cc2420": _from_currents(17.4, 18.8, sleep_ua=20),
    "cc2538": _from_currents(24, 20, sleep_ua=1.3),
    "nrf52840": _from_currents(4.8, 4.6, sleep_ua=1.5),
}
# The mA while sending, by output power in dBm, from the chip's least power to its greatest.
# Where no current is known for the least, it is that at 0 dBm, which errs on the safe side.
_SEND_MA = {
    "cc2650": {-21: 6.1, 0: 6.1, 5: 9.1},
    "cc2420": {-25: 8.5, -15: 9.9, -10: 11.2, -7: 12.5, -5: 13.9, -3: 15.2, -1: 16.5, 0: 17.4},
    "cc2538": {-24: 24, 0: 24, 7: 34},
    "nrf52840": {-40: 2.3, -20: 2.7, -16: 2.8, -12: 3.0, -8: 3.3, -4: 3.1, 0: 4.8, 4: 9.6, 8: 14.8},
}
# The bytes of a frame that a preset's figures per byte do not count, as its fixed ones cover them.
_COVERED_BYTES = {"cc2650": _PHY_BYTES + _CHECKSUM_BYTES}


class Radio(Section):
    """A radio is a preset, a set of figures, or a preset with some of its figures replaced."""

    model: Literal["cc2650", "cc2420", "cc2538", "nrf52840"] | None = None
    send_joules: Joules | None = None
    send_joules_per_byte: Joules | None = None
    acknowledge_joules: Joules | None = None
    acknowledge_joules_per_byte: Annotated[float, Field(ge=-1, le=1)] | None = None
    listen_joules: Joules | None = None
    receive_joules_per_byte: Joules | None = None
    sense_joules: Joules | None = None
    sleep_watts: NonNegative | None = None
    header_bytes: Annotated[Whole, Field(ge=0, le=10**4)] = HEADER_BYTES
    frame_bytes: Annotated[Whole, Field(ge=1, le=10**6)] = FRAME_BYTES
    transmit_dbm: Annotated[float, Field(ge=-60, le=40)] = 0.0
    awake: Share | None = None
    listen: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, table: Any) -> Any:
        return {"model": table} if isinstance(table, str) else table

    @model_validator(mode="after")
    def _check_figures(self) -> Self:
        if self.model is None:
            for key in ("send_joules", "listen_joules"):
                if getattr(self, key) is None:
                    raise BadKey(key, f"is missing; give it, or a model: {', '.join(PRESETS)}")
        if self.costs.sending(self.header_bytes + 1) < 1e-15:
            raise BadKey("send_joules", "makes a packet free; give more than 0")
        return self

    @property
    def phy_bytes(self) -> int:
        """The bytes of a frame that come before its PSDU, and which `frame_bytes` leaves out."""
        return min(_PHY_BYTES, self.header_bytes)

    @property
    def nearest_dbm(self) -> float | None:
        """The end of the chip's range, if `transmit_dbm` is beyond it. It pays for that power."""
        if self.model is None:
            return None
        least, *_, most = _SEND_MA[self.model]
        nearest = min(max(self.transmit_dbm, least), most)
        return None if nearest == self.transmit_dbm else float(nearest)

    @property
    def costs(self) -> Costs:
        return self.costs_in(1.0)

    def costs_in(self, unit_joules: float) -> Costs:
        """Return the costs as multiples of so many joules."""
        preset = PRESETS[self.model] if self.model else {}
        own = self.model_dump(include=_COST_KEYS, exclude_none=True)
        figures = preset | own
        # Measuring the channel takes one listen, for a beacon.
        figures.setdefault("sense_joules", figures["listen_joules"])
        covered = min(_COVERED_BYTES.get(self.model or "", 0), self.header_bytes)
        for fixed in ("send_joules", "acknowledge_joules", "receive_joules"):
            # A user's own figure per byte counts the whole frame.
            if (per_byte := f"{fixed}_per_byte") not in own:
                figures[fixed] = figures.get(fixed, 0.0) - covered * preset.get(per_byte, 0.0)
        if self.model and "send_joules_per_byte" not in own:
            figures["send_joules_per_byte"] += _more_per_byte(self.model, self.transmit_dbm)
        return Costs(**{key: value / unit_joules for key, value in figures.items()})


def _more_per_byte(model: str, dbm: float) -> float:
    """Return the joules that a byte on the air takes at this power, beyond those at 0 dBm."""
    currents = _SEND_MA[model]
    more_ma = float(np.interp(dbm, list(currents), list(currents.values()))) - currents[0]
    return 1e-3 * more_ma * _VOLTS * BYTE_SECONDS


_COST_KEYS = {key for key in Radio.model_fields if "_joules" in key or "_watts" in key}


class PathLoss(Section):
    """Log-distance path loss: `reference_db` at a metre, and 10 × `exponent` dB more per decade."""

    exponent: Annotated[Positive, Field(le=10)] = 3.0
    reference_db: Annotated[float, Field(ge=0, le=200)] = 40.0
    noise_floor_dbm: Annotated[float, Field(ge=-200, le=0)] = -95.0

    def mean_gain(self, position: list[float], transmit_dbm: float) -> float:
        """Return the mean signal-to-noise ratio. Distances under a metre count as a metre."""
        loss = self.reference_db + 10 * self.exponent * log10(max(hypot(*position), 1.0))
        return 10 ** (min(transmit_dbm - loss - self.noise_floor_dbm, 140) / 10)
