"""The one type of table. It has the columns that apply, and copies of a plant share a row."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import countOf
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ...core.scenario.names import classes_of
from ...core.wording import spell_number

MOST_ROWS = 24
_MOST_NUMBERED = 4
COST = "Cost is the sum over the sensors of the mean squared chance of sending."
GAP_AND_AGE = "A gap is a time in which no packet arrived, and the age is the time since one did."
OUTAGE = "In an outage a sensor lacks the energy for a packet."
LQG_COST = "The LQG cost is the mean of xᵀQx + uᵀRu."
V_BOUND = "V is xᵀPx, and a plant's decay puts the bound on its mean."
USES_MEANING = {
    "acknowledge": "Acknowledge is receiving the access point's answer.",
    "listen": "Listen is overhearing other sensors.",
    "sense": "Sense is measuring the channel.",
    "sample": "Sample is measuring the plant.",
}


class Judged(str):
    """A verdict such as "met" or "2 missed", which is shown in its colour."""

    @property
    def verdict(self) -> str:
        return self.rpartition(" ")[2]


class Alarming(str):
    """A figure on the wrong side of its limit, which is shown as a miss is."""


@dataclass
class Table:
    """What the terminal, a notebook and a report each lay out in their own way."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    text_columns: int = 1
    """So many columns are set to the left, and the others to the right."""
    legend: str = ""
    """What the columns mean."""


class Column(NamedTuple):
    header: str
    cell: Callable[[Any], str | None]
    """It is given a row, and returns None if the column does not apply to that."""
    meaning: str = ""


def table_of(rows: Sequence[Any], *columns: Column, text_columns: int = 1) -> Table:
    """Return a table without the columns that apply to no row."""
    filled = [(column, [column.cell(row) for row in rows]) for column in columns]
    shown = [(column, cells) for column, cells in filled if any(cells)]
    body = zip(*(["-" if c is None else c for c in cells] for _, cells in shown), strict=True)
    return Table(
        [column.header for column, _ in shown],
        list(body),
        text_columns=text_columns,
        legend=" ".join(dict.fromkeys(column.meaning for column, _ in shown if column.meaning)),
    )


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Plant = TypeVar("Plant", bound=_Named)


@dataclass(frozen=True)
class Copies(Generic[Plant]):
    """The plants that share a row."""

    label: str
    plants: list[Plant]

    @property
    def first(self) -> Plant:
        return self.plants[0]


def in_copies(
    plants: Sequence[Plant], kind: Callable[[Plant], Hashable], left_out: Sequence[str] = ()
) -> list[Copies[Plant]]:
    """Group the plants of one class and one kind. In a long list, the kind alone will do."""
    classes = classes_of([*(plant.name for plant in plants), *left_out])
    stems = [classes.get(p.name, p.name) for p in plants]
    kinds = list(map(kind, plants))
    keys = list(zip(stems, kinds, strict=True))
    groups = defaultdict[Hashable, list[Plant]](list)
    for plant, key in zip(plants, keys if len(set(keys)) <= MOST_ROWS else kinds, strict=True):
        groups[key].append(plant)

    return [Copies(label_of([p.name for p in own], classes), own) for own in groups.values()]


def label_of(names: Sequence[str], classes: Mapping[str, str]) -> str:
    """Name plants that share a row: "room ×20" for a class, "room-0,2" or "room-0 ×9" for some."""
    stem, *others = {classes.get(name) for name in names}
    if stem and not others:
        if len(names) == countOf(classes.values(), stem):
            return f"{stem} ×{len(names)}"
        if len(names) <= _MOST_NUMBERED:
            return f"{stem}-{','.join(name.rpartition('-')[2] for name in names)}"
    return f"{names[0]} ×{len(names)}" if len(names) > 1 else names[0]


def with_copies(table: Table, rows: Sequence[Copies[Any]]) -> Table:
    """Add to the caption what a shared row means, if there is one."""
    if any(len(row.plants) > 1 for row in rows):
        shared = "Copies of a plant share a row, which has the worst of them."
        table.caption = f"{table.caption} {shared}".strip()
    return table


class StateRow(NamedTuple):
    copies: Copies[Any]
    state: str
    is_first: bool = True


def by_state(rows: Sequence[Copies[Any]], field: str) -> list[StateRow]:
    """Return a row for each state that the plants have in this field."""
    return [
        StateRow(row, state, not place)
        for row in rows
        for place, state in enumerate(getattr(row.first, field))
    ]


def once(cell: Callable[[Copies[Any]], str | None]) -> Callable[[StateRow], str | None]:
    """Return a cell of a plant for a table of states, where it fills the plant's first row."""
    return lambda row: cell(row.copies) if row.is_first else ""


PLANT = Column("plant", lambda row: row.label)
PLANT_AND_STATE = Column("plant", once(PLANT.cell)), Column("state", lambda row: row.state)


def policy_column(rows: Sequence[Copies[Any]]) -> Column:
    is_mixed = len({row.first.policy for row in rows}) > 1
    return Column("policy", lambda row: row.first.policy if is_mixed else None)


def worst(values: Iterable[float | None], of: Callable[..., float] = max) -> float | None:
    """Return the greatest of the values, or None if one is unknown."""
    values = list(values)
    return None if None in values else of(values)


def figure(value: float | None, digits: int = 4) -> str | None:
    if value is None:
        return None
    return spell_number(value, digits) if abs(value) < 1e6 else f"{value:.{digits}g}"


def percent(share: float | None, decimals: int = 1) -> str | None:
    if share is None:
        return None
    return f"{100 * share:.2g}%" if 1e-6 < share < 0.01 else f"{share:.{decimals}%}"
