"""The rows that `where` keeps."""

from collections.abc import Sequence
from functools import lru_cache

from ..errors import suggest
from ..section import BadKey
from .query import TraceQuery
from .shape import Row
from .table import Cells, Table
from .tokens import parse_number

_MAX_SUGGESTIONS = 1000


def filter_columns(table: Table, query: TraceQuery) -> list[int]:
    return [table.find(column, "where") for column in query.where or {}]


def filtered(
    table: Table, query: TraceQuery, indexes: Sequence[int], notes: list[str]
) -> list[Cells]:
    """Some columns of the rows that are kept. The others may be damaged, as they are not read."""
    if not query.where:
        return table.select(indexes)
    columns, wanted = filter_columns(table, query), list(query.where.values())
    tests = [(column, str(value).strip()) for column, value in zip(columns, wanted, strict=True)]
    refused: list[dict[str, None]] = [{} for _ in tests]
    short: list[int] = []

    def keeps(line: int, row: Row) -> bool:
        is_short = not table.layout.shape.is_complete(row)
        for (column, value), others in zip(tests, refused, strict=True):
            if is_short and column >= len(row):
                break  # Nothing tells whose row it is, so the table refuses it.
            cell = row[column].strip() if column < len(row) else ""
            if not _is_same(cell, value):
                if len(others) < _MAX_SUGGESTIONS:
                    others[cell] = None
                if is_short:
                    short.append(line)
                return False
        return True

    found = table.select(indexes, keeps)
    if not found[0].lines:
        last = max(position for position, others in enumerate(refused) if others)
        among = " among those that the keys before it leave" if last else ""
        raise BadKey(
            "where",
            f"no row of {table.path} has {wanted[last]!r} in {table.title(columns[last])}{among}; "
            + suggest(str(wanted[last]), refused[last]),
        )
    if short:
        more = f" and {len(short) - 1:,} more" if len(short) > 1 else ""
        notes.append(f"line {short[0]}{more}: a row has too few cells, and where leaves it out")
    return found


@lru_cache(maxsize=4096)
def _is_same(cell: str, wanted: str) -> bool:
    """7 is 7.0, but an id such as 0007, 7e00 or one too long for a float is only itself."""
    if cell.casefold() == wanted.casefold():
        return True
    for text in (cell, wanted):
        if len(text) > 15 or "e" in text.lower() or (text[:1] == "0" and text[1:2].isdigit()):
            return False
    number = parse_number(wanted, ".")
    return number is not None and number == parse_number(cell.replace(",", "."), ".")
