"""How plants are named: one by its name or index, and a class of copies by their common stem."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import takewhile

from ..errors import BadKey, suggest
from ..wording import listed

_UNNAMED = "plant"  # the stem of plants that state no name


def find_plants(plant: str | int, names: Sequence[str]) -> list[int]:
    """Return the indices of the plants that are given by a name, an index, or a class of copies."""
    if isinstance(plant, str) and plant in names:
        return [names.index(plant)]
    if str(plant).removeprefix("-").isdecimal():
        if not 0 <= int(plant) < len(names):
            hint = f"give 0 to {len(names) - 1}, or a name"
            raise BadKey("plant", f"there is no plant {plant}; {hint}")
        return [int(plant)]
    if copies := copies_of(str(plant), names):
        return copies
    classes = [name.removesuffix("-0") for name in names if name.endswith("-0")]
    hint = suggest(str(plant), [*classes, *names])
    raise BadKey("plant", f"no plant is named {plant!r}; {hint} (An index from 0 will do too.)")


def copies_of(name: str, names: Sequence[str]) -> list[int]:
    """Return the indices of NAME-0, NAME-1 and so on, up to the first number that is missing.

    It goes by the names alone, since a saved scenario has its copies written out.
    """
    places = {each: index for index, each in enumerate(names) if isinstance(each, str)}
    copies = (f"{name}-{number}" for number in range(len(names)))
    # Plants without a name are numbered by their place, so their numbers may have gaps.
    present = filter if name == _UNNAMED else takewhile
    return [places[copy] for copy in present(places.__contains__, copies)]


def find_plant(plant: str | int, names: Sequence[str]) -> int:
    """Return the index of a plant, where only one will do."""
    first, *others = find_plants(plant, names)
    if others:
        raise BadKey("plant", f"{plant!r} has copies; name one, such as {names[first]!r}")
    return first


def classes_of(names: Sequence[str]) -> dict[str, str]:
    """Return the class of each plant that has copies, by the plant's name."""
    stems = {name.removesuffix("-0") for name in names if name.endswith("-0")} | {_UNNAMED}
    copies = {stem: copies_of(stem, names) for stem in stems.difference(names)}
    return {names[index]: stem for stem, own in copies.items() if len(own) > 1 for index in own}


def in_classes(some: Collection[str], names: Sequence[str]) -> str:
    """List some of the plants in words, with a whole class as in "room ×20"."""
    whole = _whole_classes(some, names)
    sizes = Counter(whole.values())
    if _UNNAMED in sizes:  # these are no copies of each other
        return f"all {len(names):,} plants" if len(some) == len(names) > 4 else listed([*some])
    labels = (f"{whole[name]} ×{sizes[whole[name]]}" if name in whole else name for name in some)
    return listed([*dict.fromkeys(labels)])


def key_path(name: str, some: Collection[str], names: Sequence[str]) -> str:
    """Return how a dotted key reaches a plant, or its class if all of that is among `some`."""
    stem = _whole_classes(some, names).get(name, name)
    if stem == _UNNAMED and len(some) == len(names):
        return "plants"
    return f"plants.{stem if fits_in_a_key(stem) else names.index(name)}"


def fits_in_a_key(name: str) -> bool:
    """Return whether a plant's name can stand for it in a dotted key, as in plants.pump.decay."""
    return bool(re.fullmatch(r"[^.=\[]{1,100}", name)) and name.isprintable() and not name.isdigit()


def with_plant_label(key: str, labels: Sequence[str]) -> str:
    """Return a key such as plants.3.decay with the label of that plant in place of its index."""
    found = re.fullmatch(r"plants\.(\d+)(\..*|)", key, re.DOTALL)
    return f"plants.{labels[int(found[1])]}{found[2]}" if found and labels else key


def _whole_classes(some: Collection[str], names: Sequence[str]) -> dict[str, str]:
    classes = classes_of(names)
    broken = {classes[name] for name in classes.keys() - set(some)}
    return {name: stem for name, stem in classes.items() if stem not in broken}
