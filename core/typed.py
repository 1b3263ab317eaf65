"""Checks unpacked msgpack values against type annotations.

pydantic would do this, but takes longer to import than a node takes to start.
"""

from collections.abc import Callable
from dataclasses import fields
from math import isfinite
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

Checker = Callable[[Any], Any]


class WrongShape(ValueError):
    """A value is not of the annotated type."""


def checker(annotation: Any) -> Checker:
    """A function that returns its argument as the annotated type, or raises WrongShape."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation is float:
        return _number
    if annotation == tuple[float, ...]:
        return _numbers
    if annotation in (int, str, bool) or origin is dict:
        return _exactly(origin or annotation)
    if origin is UnionType and parts[1:] == (NoneType,):
        return _optional(checker(parts[0]))
    if parts[1:] == (...,):
        return _many(checker(parts[0]))
    if origin is tuple:
        return _record(tuple, {str(place): part for place, part in enumerate(parts)}, ())
    return _record(annotation, get_type_hints(annotation), (*annotation._field_defaults.values(),))


def known_fields(kind: Any, stored: dict[str, Any]) -> dict[str, Any]:
    """Leave out what a later release has added to a dataclass that was stored or sent."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def _number(value: Any) -> float:
    # Some encoders write 0.0 as 0.
    if type(value) in (float, int) and isfinite(value):
        return value
    raise WrongShape("not a finite number")


def _numbers(values: Any) -> tuple[float, ...]:
    try:
        if type(values) is tuple and isfinite(sum(values)):
            return values
    except TypeError:
        pass
    raise WrongShape("not an array of finite numbers")


def _exactly(kind: type) -> Checker:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise WrongShape(f"not of type {kind.__name__}")
        return value

    return check


def _optional(check: Checker) -> Checker:
    return lambda value: None if value is None else check(value)


def _many(check_item: Checker) -> Checker:
    def check(values: Any) -> tuple[Any, ...]:
        if type(values) is not tuple:
            raise WrongShape("not an array")
        return tuple(map(check_item, values))

    return check


def _record(kind: type, parts: dict[str, Any], defaults: tuple[Any, ...]) -> Checker:
    names, checks = list(parts), [checker(annotation) for annotation in parts.values()]
    required = len(parts) - len(defaults)

    def check(values: Any) -> Any:
        if type(values) is not tuple or len(values) < required:
            raise WrongShape(f"not an array of {', '.join(names)}")
        checked: list[Any] = []
        try:
            for check_field, value in zip(checks, values, strict=False):
                checked.append(check_field(value))
        except WrongShape as error:
            raise WrongShape(f"{names[len(checked)]}: {error}") from None
        checked += defaults[len(checked) - required :]
        return tuple.__new__(kind, checked)

    return check
