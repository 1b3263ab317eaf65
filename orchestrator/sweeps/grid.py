"""What a sweep covers: a scenario for each policy and set of values, and the seeds of them all."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import prod
from random import Random
from typing import Any

from ...core.errors import InputError, option
from ...core.scenario.choices import PolicyChoice
from ...core.scenario.loading import Source, load_scenario
from ...core.scenario.schema import Scenario
from ...core.user_code import objects
from ...nodes.catalog import default_options, find_policy, takes_any_option

log = logging.getLogger("racnet")

MAX_CELLS = 50_000
_SAMPLE = 64

Label = bool | int | float | str
"""A varied value as a table shows it."""

_VARIED_OTHERWISE = {
    "policy": "list the policies with " + option("--policy", "policies"),
    "policy.name": "list the policies with " + option("--policy", "policies"),
    "run": "vary its keys one by one",
    "run.seed": "use " + option("--seeds") + " and " + option("--seed"),
    "seed": "use " + option("--seeds") + " and " + option("--seed"),
}


@dataclass(frozen=True)
class Combination:
    policy: str
    values: dict[str, Label]
    load: Callable[[], Scenario]

    @property
    def scenario(self) -> Scenario | InputError:
        """Or why these values make none. It is loaded each time, and not kept."""
        try:
            return self.load()
        except InputError as error:
            return InputError.of(error)  # without the frames, which hold the scenario's tables

    def __str__(self) -> str:
        return describe(self.policy, self.values)


@dataclass(frozen=True)
class Grid:
    origin: str
    combinations: list[Combination]
    seeds: range
    valid: Combination
    """One whose values make a scenario."""


def describe(policy: str, values: Mapping[str, Label]) -> str:
    return ", ".join([policy, *(f"{key}={value}" for key, value in values.items())])


def make_grid(
    source: Source,
    policies: Sequence[str],
    vary: Mapping[str, Iterable[Any]],
    seeds: int,
    fixed: Mapping[str, Any],
) -> Grid:
    """The last of the varied keys changes fastest, and the policy faster still."""
    if type(seeds) is not int or seeds < 1:
        raise InputError(option("--seeds") + f" is {seeds!r}; give a whole number from 1")
    _refuse_repeats(option("--policy", "policies"), map(_policy_label, policies))
    axes = {key: _axis(key, values, fixed) for key, values in vary.items()}
    if (cells := prod(map(len, axes.values())) * (len(policies) or 1) * seeds) > MAX_CELLS:
        raise InputError(
            f"this sweep has {cells:,} cells, and the limit is {MAX_CELLS:,}; "
            "take fewer values or seeds, or split it"
        )
    foreign = _foreign_options(policies, [*fixed, *axes])

    combinations = []
    for point, policy in product(product(*axes.values()), policies or [None]):
        labels = {key: label for key, (label, _) in zip(axes, point, strict=True)}
        changes = {**fixed, **{key: value for key, (_, value) in zip(axes, point, strict=True)}}
        own = {key: value for key, value in changes.items() if (policy, key) not in foreign}
        load = partial(load_scenario, source, policy=policy, overrides=own)
        combinations.append(Combination(_policy_label(policy or ""), labels, load))

    valid, first = _find_valid(combinations)
    if first.run.seed + seeds > 2**63:
        raise InputError(
            f"the last of {seeds} seeds would pass 2^63 - 1; give a lower " + option("--seed")
        )
    if not policies:
        combinations = [
            replace(each, policy=_policy_label(first.policy.name)) for each in combinations
        ]
    return Grid(first.origin, combinations, range(first.run.seed, first.run.seed + seeds), valid)


def _policy_label(name: str) -> str:
    return objects.label(name) if objects.is_object(name) else name


def _find_valid(combinations: list[Combination]) -> tuple[Combination, Scenario]:
    """If none is, it raises the first one's error."""
    errors: list[InputError] = []
    rest = combinations[_SAMPLE:]
    sample = combinations[:_SAMPLE] + Random(0).sample(rest, min(_SAMPLE, len(rest)))
    for tried, combination in enumerate(sample + rest if len(rest) > _SAMPLE else sample):
        if tried == len(sample):
            # A mistake in a key, in the file or in a fixed value reads the same whatever is varied.
            if len(set(map(str, errors))) == 1 and not _blames_a_value(errors[0], combination):
                break
            log.warning("%s. Trying all %s combinations.", errors[0], f"{len(combinations):,}")
        if isinstance(scenario := combination.scenario, Scenario):
            return combination, scenario
        if tried < len(sample):
            errors.append(scenario)
    raise errors[0]


def _blames_a_value(error: InputError, combination: Combination) -> bool:
    """Whether the error is about a varied key, or about a table that holds one."""
    varied = {part for key in combination.values for part in key.split(".")} - {"plants"}
    is_varied = error.key in combination.values or not varied.isdisjoint(error.key.split("."))
    return is_varied and not error.key_is_unknown


def _axis(key: str, given: Iterable[Any], fixed: Mapping[str, Any]) -> list[tuple[Label, Any]]:
    """The values of one key, each after its label."""
    if key in _VARIED_OTHERWISE:
        raise InputError(
            option("--vary") + f" {key}: cannot be varied so; " + _VARIED_OTHERWISE[key]
        )
    if key in fixed:
        raise InputError(
            option("--vary") + f" {key}: is also given one fixed value; keep one of the two"
        )
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = [_plain(value) for value in given] if is_list else []
    if not values:
        raise InputError(option("--vary") + f" {key}: has no list of values; give one or more")
    labels = _labels(values)
    _refuse_repeats(option("--vary") + f" {key}", labels)
    return list(zip(labels, values, strict=True))


def _labels(values: list[Any]) -> list[Label]:
    """All of one type, as a column needs: the values themselves if they can be, or else text."""
    kinds = {type(value) for value in values}
    if kinds <= {int, float} and all(abs(value) < 2**63 for value in values):
        return values if kinds == {int} else [float(value) for value in values]
    if kinds == {bool}:
        return values
    texts: list[Label] = [_text(value) for value in values]
    if all(map(callable, values)) and len(set(map(id, values))) > len(set(texts)):
        return [f"{text} {place}" for place, text in enumerate(texts, start=1)]  # as lambdas are
    return texts


def _text(value: Any) -> str:
    if isinstance(value, dict | list | tuple | bool):
        return json.dumps(value, ensure_ascii=False, default=_word)
    return _word(value)


def _word(value: Any) -> str:
    return objects.label(objects.name_of(value)) if callable(value) else str(_plain(value))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _refuse_repeats(source: str, labels: Iterable[Label]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise InputError(f"lists {label} twice", key=source, hint="give it once")
        seen.add(label)


def _foreign_options(policies: Sequence[str], keys: list[str]) -> set[tuple[str, str]]:
    """Each policy with the keys that are meant for others. A key that none takes stays an error."""
    classes = {name: find_policy(PolicyChoice(name=name).name) for name in policies}
    foreign = set()
    for key in keys:
        table, name, *_ = *key.split("."), ""
        if table != "policy" or name in PolicyChoice.model_fields:
            continue
        others = {
            other
            for other, policy in classes.items()
            if name not in default_options(policy) and not takes_any_option(policy)
        }
        if len(others) < len(policies):
            foreign |= {(other, key) for other in others}
    return foreign
