"""The keys that say which values of a file are wanted, and how to read them."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...errors import BadKey
from ...section import NonNegative, Positive, Section, Whole, beside_scenario
from .timeline import AtEnd, Timeline

ColumnKey = int | str
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class TraceQuery(Section):
    """Selects one column of one file. Keys that are left out are inferred from the file."""

    file: Annotated[str, Field(min_length=1)]
    part: str | None = None
    column: ColumnKey | None = None
    channel_column: ColumnKey | None = None
    where: dict[str, str | int | float] | None = None
    missing: list[str | int | float] | None = None

    step_seconds: Positive | None = None
    time_column: list[ColumnKey] | None = None
    time_format: str | None = None
    time_unit: TimeUnit | None = None
    offset_seconds: NonNegative = 0.0
    at_end: AtEnd = "repeat"

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_line: Annotated[Whole, Field(ge=0)] | None = None
    last_line: Annotated[Whole, Field(ge=1)] | None = None

    def apply_to(self, timeline: Timeline) -> Timeline:
        """Return the timeline with this query's `offset_seconds` and `at_end`."""
        if self.offset_seconds >= timeline.duration and self.at_end != "repeat":
            raise BadKey(
                "offset_seconds",
                f"{self.file} ends after {timeline.duration:g} s, before the run would start; "
                "use a smaller offset, counted from the first row",
            )
        return replace(timeline, offset=self.offset_seconds, at_end=self.at_end)

    @field_validator("file")
    @classmethod
    def _make_absolute(cls, file: str, info: ValidationInfo) -> str:
        try:
            return str(beside_scenario(file, info))
        except (OSError, RuntimeError) as error:
            raise ValueError(f"{file!r} cannot be found: {error}") from None

    @field_validator("missing", "time_column", mode="before")
    @classmethod
    def _allow_one_for_a_list(cls, given: Any) -> Any:
        if given is None:
            return None
        return list(given) if isinstance(given, list | tuple) else [given]

    @field_validator("where", mode="before")
    @classmethod
    def _make_keys_strings(cls, given: Any) -> Any:
        return {str(key): given[key] for key in given} if isinstance(given, dict) else given

    @field_validator("delimiter")
    @classmethod
    def _require_one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        delimiter = _DELIMITER_NAMES.get(given, given)
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
            raise ValueError(
                f'{given!r} cannot separate cells; use one character, "tab" or "space"'
            )
        return delimiter

    @model_validator(mode="after")
    def _check_time_keys(self) -> Self:
        if self.time_column == []:
            raise BadKey("time_column", "the list is empty; name a column, or use step_seconds")
        if self.time_column and self.step_seconds:
            raise BadKey("step_seconds", "time_column gives the times already; keep one of the two")
        if self.time_format is not None and self.time_unit:
            raise BadKey("time_unit", "is for plain numbers, time_format for dates; keep one")
        for key in ("time_format", "time_unit"):
            if getattr(self, key) is not None and not self.time_column:
                raise BadKey(key, "needs a time_column; add one, or remove this key")
        return self
