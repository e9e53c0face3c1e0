"""Users' rows and values, as Arrow."""

import re
from collections.abc import Iterable
from typing import Any, Protocol

import pyarrow as pa

from ._errors import QueryError

_PANDAS_ROW_LABELS = re.compile(r"__index_level_\d+__")


class Rows(Protocol):
    """A pyarrow table, batch or reader, a pandas, polars or DataFusion frame, or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def reader_of(rows: Rows) -> pa.RecordBatchReader:
    if not hasattr(rows, "__arrow_c_stream__"):
        raise TypeError(
            f"rows must have __arrow_c_stream__, as pyarrow, pandas and polars tables do, and {type(rows).__name__} "
            "does not: use pyarrow.table() or pyarrow.Table.from_pylist()"
        )
    reader = pa.RecordBatchReader.from_stream(rows)
    kept = [place for place, name in enumerate(reader.schema.names) if not _PANDAS_ROW_LABELS.fullmatch(name)]
    if len(kept) == len(reader.schema):
        return reader
    schema = pa.schema([reader.schema.field(place) for place in kept])
    return pa.RecordBatchReader.from_batches(schema, (batch.select(kept) for batch in reader))


def value_of(value: object) -> pa.Array:
    try:
        return pa.repeat(value, 1) if isinstance(value, pa.Scalar) else pa.array([value])
    except OverflowError:
        return _unsigned(value)
    except pa.ArrowException as error:
        raise QueryError(f"{value!r} is no SQL value: {error}") from None


def values_of(values: Iterable[object]) -> list[pa.Array]:
    return [value_of(value) for value in values]


def _unsigned(value: object) -> pa.Array:
    try:
        return pa.array([value], pa.uint64())
    except (OverflowError, pa.ArrowException):
        raise QueryError(f"{value!r} does not fit in 64 bits: pass a decimal.Decimal") from None
