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

_POLICIES = option("--policy", "policies")
_HINTS_FOR_RESERVED_KEYS = {
    **dict.fromkeys(["policy", "policy.name"], "list the policies with " + _POLICIES),
    "run": "vary its keys one by one",
    **dict.fromkeys(["seed", "run.seed"], "use " + option("--seeds") + " and " + option("--seed")),
}


@dataclass(frozen=True)
class Combination:
    policy: str
    values: dict[str, Label]
    load: Callable[[], Scenario]

    @property
    def scenario(self) -> Scenario | InputError:
        """The scenario, or the error that these values cause. It is not cached, to save memory."""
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
    """A combination that loads without an error."""


def describe(policy: str, values: Mapping[str, Label]) -> str:
    return f"{policy}, {describe_values(values)}" if values else policy


def describe_values(values: Mapping[str, Label]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def make_grid(
    source: Source,
    policies: Sequence[str],
    vary: Mapping[str, Iterable[Any]],
    seeds: int,
    fixed: Mapping[str, Any],
) -> Grid:
    """List the combinations, in which the policy changes fastest and then the last varied key."""
    if type(seeds) is not int or seeds < 1:
        raise InputError(option("--seeds") + f" is {seeds!r}; give a whole number from 1")
    _refuse_repeats(_POLICIES, map(_policy_label, policies))
    axes = {key: axis(key, values, fixed) for key, values in vary.items()}
    if (cells := prod(map(len, axes.values())) * (len(policies) or 1) * seeds) > MAX_CELLS:
        raise InputError(
            f"this sweep has {cells:,} runs, and the limit is {MAX_CELLS:,}; "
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
        hint = "give a lower " + option("--seed")
        raise InputError(f"the last of {seeds} seeds would pass 2^63 - 1", hint=hint)
    if not policies:
        combinations = [
            replace(each, policy=_policy_label(first.policy.name)) for each in combinations
        ]
    return Grid(first.origin, combinations, range(first.run.seed, first.run.seed + seeds), valid)


def _policy_label(name: str) -> str:
    return objects.label(name) if objects.is_object(name) else name


def _find_valid(combinations: list[Combination]) -> tuple[Combination, Scenario]:
    """Return a combination that loads, and its scenario. If none does, raise the first error."""
    errors: list[InputError] = []
    rest = combinations[_SAMPLE:]
    sample = combinations[:_SAMPLE] + Random(0).sample(rest, min(_SAMPLE, len(rest)))
    for tried, combination in enumerate(sample + rest if len(rest) > _SAMPLE else sample):
        if tried == len(sample):
            # A mistake in a key, in the file or in a fixed value reads the same whatever is varied.
            all_alike = len(set(map(str, errors))) == 1
            if all_alike and not _concerns_a_varied_key(errors[0], combination):
                break
            log.warning("%s. Trying all %s combinations.", errors[0], f"{len(combinations):,}")
        if isinstance(scenario := combination.scenario, Scenario):
            return combination, scenario
        if tried < len(sample):
            errors.append(scenario)
    raise errors[0]


def _concerns_a_varied_key(error: InputError, combination: Combination) -> bool:
    """A key counts as varied if its table has a varied key, since keys constrain each other."""
    varied = {part for key in combination.values for part in key.split(".")} - {"plants"}
    is_varied = error.key in combination.values or not varied.isdisjoint(error.key.split("."))
    return is_varied and not error.key_is_unknown


def axis(key: str, given: Iterable[Any], fixed: Mapping[str, Any]) -> list[tuple[Label, Any]]:
    """Return a label and a value for each value of one key."""
    where = option("--vary") + f" {key}"
    if hint := _HINTS_FOR_RESERVED_KEYS.get(key):
        raise InputError("cannot be varied so", key=where, hint=hint)
    if key in fixed:
        raise InputError("is also given one fixed value", key=where, hint="keep one of the two")
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = [_plain(value) for value in given] if is_list else []
    if not values:
        raise InputError("has no list of values", key=where, hint="give one or more")
    labels = _labels(values)
    _refuse_repeats(where, labels)
    return list(zip(labels, values, strict=True))


def _labels(values: list[Any]) -> list[Label]:
    """Return labels of one type, as a column needs: the values themselves, or else text."""
    kinds = {type(value) for value in values}
    if kinds <= {int, float} and all(abs(value) < 2**63 for value in values):
        return values if kinds == {int} else [float(value) for value in values]
    if kinds == {bool}:
        return values
    texts: list[Label] = [_text(value) for value in values]
    if all(map(callable, values)) and len(set(map(id, values))) > len(set(texts)):
        return [
            f"{text} {place}" for place, text in enumerate(texts, start=1)
        ]  # lambdas share a name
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
    """Return each policy and key such that only other policies take the key."""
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
