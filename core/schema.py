"""What every table of a scenario shares: strict types, no unknown keys, paths beside the file."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from .errors import InputError, suggest

# Far above any physical figure, and low enough that products of several stay finite.
MAX_MAGNITUDE = 1e15


class BadKey(InputError):
    """A fault that a table's validator found in one of its keys."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause


def _whole(value: Any) -> Any:
    """People write a million slots as 1e6, which TOML reads as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Probability = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)]
NonNegative = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)]


class Section(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config.get("extra") == "forbid":
            for key in table:
                if key not in cls.model_fields:
                    raise BadKey(str(key), f"unknown key; {suggest(str(key), cls.model_fields)}")
        return table


def beside_scenario(path: str, info: ValidationInfo) -> Path:
    """The absolute form of a path in a scenario, which is relative to the scenario's file."""
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / Path(path).expanduser()).resolve()
