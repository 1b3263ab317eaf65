"""The tables that name a policy or a controller, with its options."""

from typing import Annotated, Any, Self

import msgpack
from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, model_validator

from ..errors import BadKey
from ..section import Section, beside_scenario


def _find_file(name: str, info: ValidationInfo) -> str:
    file, _, member = name.rpartition(":")
    return f"{beside_scenario(file, info)}:{member}" if file.endswith(".py") else name


CodeName = Annotated[str, AfterValidator(_find_file)]


class Choice(Section):
    """A class by its name. Any other key is one of its options."""

    model_config = ConfigDict(extra="allow")

    name: CodeName

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for key, value in (self.model_extra or {}).items():
            try:
                msgpack.unpackb(msgpack.packb(value))
            except (TypeError, ValueError, OverflowError):
                raise BadKey(key, "cannot be sent to a node; use numbers, text, lists") from None
        return self

    @property
    def options(self) -> dict[str, Any]:
        """The options as they arrive over the wire, where lists turn into tuples."""
        return msgpack.unpackb(msgpack.packb(self.model_extra or {}), use_list=False)


class PolicyChoice(Choice):
    name: CodeName = "dual"
    margin: Annotated[float, Field(ge=0, le=100)] | None = None
