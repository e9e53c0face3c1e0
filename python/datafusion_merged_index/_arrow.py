"""Users' rows and values, as Arrow."""

import re
import sys
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import pyarrow as pa

from ._errors import QueryError

_PANDAS_ROW_LABELS = re.compile(r"__index_level_\d+__")


class Rows(Protocol):
    """A pyarrow table, batch or reader, a pandas, polars or DataFusion frame, or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def reader_of(rows: Rows, takes_labels: Callable[[str], bool] = lambda _: True) -> pa.RecordBatchReader:
    """`takes_labels` says whether a column of this name is wanted for a pandas frame's row labels."""
    if not hasattr(rows, "__arrow_c_stream__"):
        raise TypeError(
            f"rows must have __arrow_c_stream__, as pyarrow, pandas and polars tables do, and {type(rows).__name__} "
            "does not: use pyarrow.table() or pyarrow.Table.from_pylist()"
        )
    reader = pa.RecordBatchReader.from_stream(_with_index_as_columns(rows, takes_labels))
    kept = [place for place, name in enumerate(reader.schema.names) if not _PANDAS_ROW_LABELS.fullmatch(name)]
    if len(kept) == len(reader.schema) and not any(_has_inner_struct(field.type) for field in reader.schema):
        return reader
    schema = pa.schema([reader.schema.field(place) for place in kept])
    return pa.RecordBatchReader.from_batches(schema, (_unsliced(batch.select(kept)) for batch in reader))


def _with_index_as_columns(rows: Any, takes_labels: Callable[[str], bool]) -> Any:
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(rows, pandas.DataFrame):
        return rows
    index, rows = rows.index, rows.reset_index(drop=True)
    if index.names == [None] and index.equals(rows.index):
        return rows
    for level, given in reversed(list(enumerate(index.names))):
        labels = index.get_level_values(level)
        # These are the names that pandas itself gives.
        name = str(given) if given is not None else "index" if index.nlevels == 1 else f"level_{level}"
        if name in rows.columns and given is not None and labels.equals(pandas.Index(rows[name])):
            continue
        while name in rows.columns:
            name += "_"
        # A name may be what the rows are about, and a table that lacks it is then an error.
        if takes_labels(name) or (given is not None and not isinstance(labels, pandas.RangeIndex)):
            rows.insert(0, name, labels)
    return rows


def importable(rows: Any) -> Any:
    """What was given, but with pyarrow's rows, alone or in lists, in a form that the host can import."""
    if isinstance(rows, list):
        return [importable(part) for part in rows]
    if isinstance(rows, pa.RecordBatchReader):
        return importable(rows.read_all())
    if isinstance(rows, pa.RecordBatch):
        return _unsliced(rows)
    if isinstance(rows, pa.Table) and any(_has_inner_struct(field.type) for field in rows.schema):
        return pa.Table.from_batches(map(_unsliced, rows.to_batches()), rows.schema)
    return rows


def _has_inner_struct(kind: pa.DataType, *, is_inner: bool = False) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return _has_inner_struct(kind.storage_type, is_inner=is_inner)
    if pa.types.is_dictionary(kind):
        return _has_inner_struct(kind.value_type, is_inner=is_inner)
    if pa.types.is_struct(kind) and is_inner:
        return True
    slices_children = pa.types.is_struct(kind) or pa.types.is_fixed_size_list(kind) or pa.types.is_union(kind)
    children = (kind.field(place).type for place in range(kind.num_fields))
    return any(_has_inner_struct(child, is_inner=slices_children) for child in children)


def _unsliced(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Rust's Arrow applies a slice's offset twice to a struct in it, and panics. A copy has no offset."""
    if not any(_has_inner_struct(field.type) for field in batch.schema):
        return batch
    columns = [_copied(column) if _has_inner_struct(column.type) else column for column in batch.columns]
    return pa.RecordBatch.from_arrays(columns, schema=batch.schema)


def _copied(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return pa.DictionaryArray.from_arrays(column.indices, _copied(column.dictionary), ordered=column.type.ordered)
    return pa.concat_arrays([column])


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
