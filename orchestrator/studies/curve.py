"""A sizing curve: the answer of `size` at each value of other keys, as a table and a folder."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ...analysis.presentation.html import notebook_html
from ...analysis.presentation.tables import Table
from ...core.errors import RunError, printable
from ...core.files import Folder, public_fields, replacing
from ..recording.archive import claim_folder
from .grid import Label, describe_values
from .search import Sizing
from .table import escaped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLE, _FIGURES = "curve.csv", "figures"


@dataclass(frozen=True)
class Point:
    values: dict[str, Label]
    """The value of each varied key."""
    value: float | None
    reason: str | None
    """Why it has no value."""
    sizing: Sizing | None
    """The whole search. None if the scenario is invalid at these values."""

    @classmethod
    def of(cls, values: dict[str, Label], sizing: Sizing) -> Self:
        reason = " ".join(sizing.verdict()) if sizing.value is None else None
        return cls(values, sizing.value, reason, sizing)

    @property
    def status(self) -> str:
        return self.sizing.status if self.sizing else "invalid"

    @property
    def edge(self) -> str | None:
        """Whether its value is the least or the greatest that works."""
        easy_end = self.sizing and self.sizing.easy_end
        return easy_end and ("least" if easy_end == "high" else "greatest")


@dataclass(frozen=True)
class SizingCurve:
    key: str
    units: dict[str, str | None]
    """The unit of the key, and of each varied key."""
    points: list[Point]
    folder: str

    def heading(self, key: str) -> str:
        return f"{key} ({self.units[key]})" if self.units[key] else key

    def verdict(self) -> list[str]:
        """Return the result in plain sentences, with what each point's search has to add."""
        answered = [point for point in self.points if point.value is not None]
        places = defaultdict[str, list[Point]](list)
        for point in self.points:
            for remark in _remarks(point):
                places[remark].append(point)
        return [
            f"{self.key} has an answer at {len(answered)} of {len(self.points)} points.",
            *(
                remark if at == answered else f"With {_places(at)}: {remark}"
                for remark, at in places.items()
            ),
            f"The table and the figure are in {self.folder}",
        ]

    def as_dict(self) -> dict[str, Any]:
        return public_fields(self)

    def figure(self) -> "Figure":
        from .curve_figure import curve_figure  # only now, since matplotlib is slow to load

        lines = [(point.values, point.value) for point in self.points]
        return curve_figure(self.key, lines, self.heading)

    def _repr_html_(self) -> str:
        return notebook_html(self.verdict(), [curve_table(self)])


def _places(points: list[Point]) -> str:
    return printable("; ".join(describe_values(point.values) for point in points))


def _remarks(point: Point) -> list[str]:
    if not point.sizing or point.value is None:
        return [point.reason or ""]
    return [*point.sizing.caveats(), *(f"Warning: {each}" for each in point.sizing.warnings)]


def curve_table(curve: SizingCurve) -> Table:
    rows = [
        [
            *(printable(str(label)) for label in point.values.values()),
            "-" if point.value is None else f"{point.value:.10g}",
            point.edge if point.status == "found" else point.status,
        ]
        for point in curve.points
    ]
    return Table([*map(curve.heading, (*curve.points[0].values, curve.key)), "result"], rows)


@contextmanager
def curve_folder(out: Folder | None) -> Iterator[Path]:
    """Claim a folder, and give it up if nothing was written to it."""
    folder = claim_folder(out, _FIGURES)
    try:
        yield folder
    finally:
        with suppress(OSError):
            (folder / _FIGURES).rmdir()
            if not out:
                folder.rmdir()


def write_curve(curve: SizingCurve) -> None:
    from ...analysis.reporting.page import save_figure

    folder = Path(curve.folder)
    rows: list[list[Any]] = [
        [*curve.points[0].values, curve.key, "unit", "edge", "status", "remarks"]
    ]
    for point in curve.points:
        unit, remarks = point.sizing and point.sizing.unit, " ".join(_remarks(point))
        rows.append([*point.values.values(), point.value, unit, point.edge, point.status, remarks])
    try:
        with (
            replacing(folder / _TABLE) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file).writerows(map(escaped, row) for row in rows)
    except OSError as error:
        cause = f"{folder}: the curve cannot be written ({error.strerror or error})"
        raise RunError(cause, hint="check the disk") from None
    save_figure(curve.figure(), folder / _FIGURES, "curve")
