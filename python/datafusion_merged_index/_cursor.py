"""PEP 249's cursor.

A small statement takes a few microseconds, so `execute` and the `fetch` methods call no Python on their usual path.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from ._errors import QueryError
from ._link import Closed, Link, NoRows, Outcome, Parameters, Row
from ._notes import report

if TYPE_CHECKING:
    import pandas
    import polars
    from typing_extensions import Self

    from .dbapi import Connection

_NOTHING = NoRows()
_CLOSED: Any = Closed("cursor")


class Column(NamedTuple):
    """An item of `Cursor.description`."""

    name: str
    type_code: pa.DataType
    display_size: None
    internal_size: None
    precision: int | None
    scale: int | None
    null_ok: bool


class Cursor:
    """Runs statements, and holds the rows of the last. Get one from a connection's or a context's `cursor`."""

    __slots__ = ("__weakref__", "_description", "_link", "_outcome", "arraysize", "connection")

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.arraysize = 1
        self._link: Link = connection._link
        self._outcome: Outcome = _NOTHING
        self._description: tuple[Column, ...] | None = None

    def execute(self, sql: str, parameters: Parameters = ()) -> Self:
        """Run one statement, with a value for each `?` in it, and return the cursor."""
        link = self._link
        self._outcome, self._description = _NOTHING, None
        if link is not self.connection._link:
            self._check_open()
        self._outcome = link.execute(sql, parameters if type(parameters) is tuple else _as_tuple(parameters))
        if notes := link.take_notes():
            report(notes)
        return self

    def executemany(self, sql: str, rows: Iterable[Parameters]) -> Self:
        """Run a write once for each row of parameters, and return the cursor. `rowcount` is the sum."""
        self._check_open()
        self._outcome, self._description = _NOTHING, None
        rows = rows if type(rows) is list else list(rows)
        if not {*map(type, rows)} <= {tuple, list}:
            rows = [*map(_as_tuple, rows)]
        self._outcome = NoRows(self._link.execute_many(sql, rows))
        report(self._link.take_notes())
        return self

    def fetchone(self) -> Row | None:
        """The next row, or None after the last."""
        if self._link is self.connection._link and (rows := self._outcome.fetch(1)):
            return rows[0]
        self._check_rows()
        return None

    def fetchmany(self, size: int | None = None) -> list[Row]:
        """The next `size` rows, or `arraysize` of them, or as many as are left."""
        size = self.arraysize if size is None else size
        if size < 0:
            raise QueryError(f"cannot fetch {size} rows")
        self._check_rows()
        return self._outcome.fetch(size)

    def fetchall(self) -> list[Row]:
        """The rows that are left."""
        if self._link is self.connection._link and (rows := self._outcome.fetch()):
            return rows
        self._check_rows()
        return []

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Row:
        if self._link is self.connection._link and (rows := self._outcome.fetch(1)):
            return rows[0]
        self._check_rows()
        raise StopIteration

    def fetch_record_batch(self) -> pa.RecordBatchReader:
        """The rows that are left, as a stream of Arrow batches. It goes on when the cursor runs another statement."""
        self._check_rows()
        return pa.RecordBatchReader.from_batches(self._outcome.schema(), iter(self._outcome.fetch_batch, None))

    def fetch_arrow_table(self) -> pa.Table:
        """The rows that are left, as an Arrow table."""
        self._check_rows()
        return pa.Table.from_batches([*iter(self._outcome.fetch_batch, None)], self._outcome.schema())

    def fetch_df(self) -> pandas.DataFrame:
        """The rows that are left, as a pandas frame."""
        return self.fetch_arrow_table().to_pandas()

    def fetch_polars(self) -> polars.DataFrame:
        """The rows that are left, as a polars frame."""
        import polars

        return polars.DataFrame(self.fetch_arrow_table())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.fetch_record_batch().__arrow_c_stream__(requested_schema)

    @property
    def description(self) -> tuple[Column, ...] | None:
        """The columns of the last statement's rows, or None if it is not one that gives rows."""
        if self._description is None and self._outcome.has_rows:
            self._description = tuple(map(_column, self._outcome.schema()))
        return self._description

    @property
    def rowcount(self) -> int:
        """The number of rows that the last statement wrote, or -1 if it is no write."""
        return self._outcome.row_count

    @property
    def lastrowid(self) -> int | None:
        """The number that the last statement gave its last row, if it was an INSERT into a numbered column."""
        return self._outcome.last_row_id

    def setinputsizes(self, sizes: object) -> None:
        """Do nothing, as PEP 249 allows."""

    def setoutputsize(self, size: int, column: int | None = None) -> None:
        """Do nothing, as PEP 249 allows."""

    def close(self) -> None:
        """Drop the rows that are left, which stops their query, and refuse further use."""
        outcome, self._link, self._description = self._outcome, _CLOSED, None
        self._outcome = NoRows(outcome.row_count) if outcome.has_rows else outcome

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._link is not self.connection._link:
            raise QueryError(f"the {'cursor' if self._link is _CLOSED else 'connection'} is closed")

    def _check_rows(self) -> None:
        self._check_open()
        if not self._outcome.has_rows:
            raise QueryError("there are no rows to fetch: run a query, or a write with RETURNING")


def _as_tuple(parameters: Any) -> Row:
    """Text, sets and mappings can be iterated too, but not into what their caller means."""
    if type(parameters) is list:
        return tuple(parameters)
    if parameters is None or (isinstance(parameters, Mapping) and not parameters):
        return ()
    if isinstance(parameters, (str, bytes, bytearray, Mapping, set)) or not isinstance(parameters, Iterable):
        raise QueryError(f"parameters must be a sequence with a value for each ?, not {type(parameters).__name__}")
    return tuple(parameters)


def _column(field: pa.Field) -> Column:
    kind = field.type
    precision, scale = (kind.precision, kind.scale) if pa.types.is_decimal(kind) else (None, None)
    return Column(field.name, kind, None, None, precision, scale, field.nullable)
