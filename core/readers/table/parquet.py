"""Converts a Parquet file to CSV, with the column names on line 1."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from ..text import Limits

_CELLS_IN_A_BATCH = 2**18


def parquet_as_csv(content: bytes, path: Path, limits: Limits) -> bytes:
    file = parquet.ParquetFile(pa.BufferReader(content))
    metadata = file.metadata
    fields = [field for field in file.schema_arrow if _is_scalar(field.type)]
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    limits.check(path, max(size, metadata.num_rows * len(fields)), metadata.num_rows)

    # Parquet stores a repeated string once, so its full size is checked before it is expanded.
    names = [field.name for field in fields]
    file = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=names, pre_buffer=False)
    rows, text = max(1, _CELLS_IN_A_BATCH // max(1, len(names))), io.BytesIO()
    for batch in file.iter_batches(rows, columns=names, use_threads=False):
        limits.check(path, text.tell() + sum(map(_repeated_size, batch.columns)))
        table = pa.table(list(map(_for_csv, batch.columns)), list(map(_heading, fields)))
        csv.write_csv(table, text, csv.WriteOptions(include_header=not text.tell()))
    limits.check(path, text.tell())
    return text.getvalue()


def _is_scalar(kind: Any) -> bool:
    return (
        not pa.types.is_nested(kind) and "binary" not in str(kind) and "extension" not in str(kind)
    )


def _repeated_size(column: Any) -> int:
    """Return the number of characters that a dictionary-encoded column expands to."""
    if not pa.types.is_dictionary(column.type):
        return 0
    lengths = np.array([len(str(value)) for value in column.dictionary.to_pylist()], np.int64)
    return int(lengths[column.indices.drop_null().to_numpy()].sum())


def _for_csv(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        # Dropping the zone writes the times in UTC, which needs no time zone database.
        return column.cast(pa.timestamp(column.type.unit))
    if column.null_count and (
        pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    ):
        return column.cast(pa.string()).fill_null("NaN")  # A blank line would be skipped.
    return column.cast(pa.int64()) if pa.types.is_duration(column.type) else column


def _heading(field: Any) -> str:
    metadata = field.metadata or {}
    unit = metadata.get(b"unit", metadata.get(b"units", b"")).decode(errors="replace")
    if pa.types.is_duration(field.type):
        unit = field.type.unit
    elif pa.types.is_timestamp(field.type) and field.type.tz:
        unit = "UTC"
    return f"{field.name} ({unit})" if unit else field.name
