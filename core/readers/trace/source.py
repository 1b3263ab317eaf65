"""A trace as a scenario holds it: its keys, and the values that were read with them."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from ...errors import BadKey, printable
from ..units import StatedUnit, Unit, parse_unit
from .query import TraceQuery
from .timeline import DATE_COMMENT, NOT_HEARD, Timeline, typical_step


class TraceSource(TraceQuery):
    """A query that reads its file during validation, and does not need the file afterwards."""

    _timeline: Timeline | None = PrivateAttr(default=None)
    _notes: tuple[str, ...] = PrivateAttr(default=())
    _stated: StatedUnit | None = PrivateAttr(default=None)
    _heading: str = PrivateAttr(default="")
    _series: tuple[int, ...] = PrivateAttr(default=())
    _unit_clash: str | None = PrivateAttr(default=None)

    @property
    def timeline(self) -> Timeline:
        """The values in the file's own unit, with each missing one replaced by the one before.

        With a `channel_column` they have a column for each channel.
        """
        assert self._timeline is not None, "a TraceSource is made by validation"
        return self._timeline

    @property
    def notes(self) -> list[str]:
        """What the user should know about how the file was read."""
        return list(self._notes)

    @property
    def unit_clash(self) -> str | None:
        """The first warning that the file's unit, heading or values do not fit how it is read."""
        return self._unit_clash

    def check_unit(self, unit: str, is_usable: Callable[[Unit], bool], wanted: str) -> None:
        """Compare a model's unit with the one that the file states.

        A difference is an error if the unit is the default and the file leaves no doubt, and a
        warning otherwise. `wanted` describes the units that `is_usable` accepts, for the message.
        """
        if self._stated is None:
            return
        subject, units, is_sure = self._stated
        if given := parse_unit(unit):
            has_energy = any(each.is_energy for each in (given, *units))
            step = typical_step(self.timeline.edges) if has_energy else 1
            if any(stated.is_equivalent(given, step) for stated in units):
                return
        clash = f"{subject} {'is' if is_sure else 'seems to be'} in {units[0].name}"
        usable = is_usable(units[0])
        hint = f'set unit = "{units[0].name}"' if usable else f"convert the column to {wanted}"
        if is_sure and "unit" not in self.model_fields_set:
            hint += "" if usable else ", or set unit to overrule the file"
            raise BadKey("unit", f"is missing, and in {self.file} {clash}; {hint}")
        self.warn(f'{clash}, and is read with unit = "{unit}". If the file is right, {hint}')

    def warn(self, warning: str) -> None:
        self._unit_clash = self._unit_clash or f"{printable(Path(self.file).name)}: {warning}."

    def save_values(self, path: Path) -> dict[str, Any]:
        """Write the values to a plain CSV, and return all the keys that read it back exactly."""
        values = self.timeline.values.tolist()
        if self._series:
            lines = ["seconds,channel,value", *self._changes()]
            timing = {"time_column": ["seconds"], "time_unit": "s", "channel_column": "channel"}
        elif self.step_seconds:
            lines = ["value", *map(repr, values)]
            timing = {"step_seconds": self.step_seconds}
        else:
            starts = self.timeline.edges[:-1].tolist()
            lines = ["seconds,value", *map("{!r},{!r}".format, starts, values)]
            timing = {"time_column": ["seconds"], "time_unit": "s"}
        if self.timeline.date is not None:
            lines.insert(0, f"{DATE_COMMENT}{self.timeline.date!r}")
        path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
        return {
            "file": str(path),
            "column": "value",
            **timing,
            "missing": [],
            "decimal": ".",
            "offset_seconds": self.offset_seconds,
            "at_end": self.at_end,
        }

    def _changes(self) -> Iterator[str]:
        """Yield a line for each new value of a channel, and at least one for each time."""
        values, starts = self.timeline.values, self.timeline.edges.tolist()
        is_new = np.vstack([np.ones(len(self._series), bool), values[1:] != values[:-1]])
        is_new[:, 0] |= ~is_new.any(axis=1)
        for row, column in np.argwhere(is_new).tolist():
            value = NOT_HEARD if values[row, column] == -np.inf else values.item(row, column)
            yield f"{starts[row]!r},{self._series[column]},{value!r}"

    @model_validator(mode="after")
    def _read_file(self) -> Self:
        # pydantic runs this again whenever the instance is put into another table.
        if self._timeline is not None:
            return self
        keys = set(TraceQuery.model_fields) - {"offset_seconds", "at_end"}
        query = self.model_dump_json(include=keys)
        version = _file_version(Path(self.file))
        timeline, self._notes, self._stated, self._heading, self._series = _load(query, version)
        self._timeline = self.apply_to(timeline)
        return self


def _file_version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None  # Reading the file will say what is wrong with it.
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=256)
def _load(
    query_json: str, _version: tuple[int, int] | None
) -> tuple[Timeline, tuple[str, ...], StatedUnit | None, str, tuple[int, ...]]:
    """Read a trace. The cache lets plants with the same trace share one reading and its arrays."""
    from . import reading  # Slow to import, and most runs have no trace.

    query = TraceQuery.model_validate_json(query_json)
    found = reading.read_column(reading.open_table(query), query)
    if found.refusal:
        raise found.refusal
    if found.timeline is None:
        hint = "set step_seconds to the time between rows, "
        hint += "or time_column to the column that holds them"
        raise BadKey("step_seconds", f"the rows of {query.file} need times", hint)
    found.timeline.edges.flags.writeable = found.timeline.values.flags.writeable = False
    return found.timeline, tuple(found.notes), found.stated, found.cells.heading, found.channels
