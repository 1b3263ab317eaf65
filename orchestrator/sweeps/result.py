"""What a sweep returns."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from ...analysis.presentation.html import notebook_html
from ...analysis.presentation.tables import Table
from .cells import Cell
from .comparison import Comparison, compare
from .tidy import tabulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_MOST_SETBACKS = 10


@dataclass(frozen=True)
class Sweep:
    status: Literal["finished", "interrupted"]
    origin: str
    """The scenario's file or built-in name."""
    folder: Path
    seeds: range
    total: int
    """The number of cells asked for."""
    reused: int
    """How many of them the folder already held."""
    cells: list[Cell]
    """In the order of the table. After an interruption, only those that were done."""

    @cached_property
    def table(self) -> pa.Table:
        """A row for each cell and plant. `to_pandas()` makes a data frame of it."""
        return tabulate(self.cells)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """One for each combination. There are none after an interruption."""
        return compare(self.cells) if self.status == "finished" else []

    @property
    def missed(self) -> bool:
        """Whether any verdict is "missed"."""
        return any(cell.summary and cell.summary.missed for cell in self.cells)

    @property
    def unclear(self) -> bool:
        """Whether any verdict is "unclear"."""
        return any(cell.summary and cell.summary.unclear for cell in self.cells)

    def as_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "status": self.status,
            "folder": str(self.folder),
            "seeds": list(self.seeds),
            "total": self.total,
            "done": len(self.cells),
            "reused": self.reused,
            "comparisons": [asdict(comparison) for comparison in self.comparisons],
        }

    def figures(self) -> dict[str, "Figure"]:
        """Those of its report, by their titles."""
        from .report import figures_of

        return figures_of(self)

    def _repr_html_(self) -> str:
        from .wording import headline, listings, setbacks

        if self.status == "interrupted":
            return notebook_html(
                [f"Interrupted after {len(self.cells):,} of {self.total:,} cells."], []
            )
        tables = [Table(headers, rows, title) for title, headers, rows in listings(self)]
        return notebook_html([headline(self), *setbacks(self)[:_MOST_SETBACKS]], tables)

    def __repr__(self) -> str:
        return f"<Sweep {self.status}: {len(self.cells)} of {self.total} cells in {self.folder}>"
