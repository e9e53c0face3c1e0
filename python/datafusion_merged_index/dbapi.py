"""The database as a PEP 249 module, for programs that send SQL as they would to `sqlite3`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from . import _native
from ._cursor import Column, Cursor
from ._errors import (
    DatabaseError,
    DataError,
    Error,
    IntegrityError,
    InterfaceError,
    InternalError,
    NotSupportedError,
    OperationalError,
    ProgrammingError,
    QueryError,
    Warning,
)
from ._fork import claim_process
from ._link import Closed, Link, Parameters
from ._notes import report
from ._settings import native_settings
from ._type_objects import (
    BINARY,
    DATETIME,
    NUMBER,
    ROWID,
    STRING,
    Binary,
    Date,
    DateFromTicks,
    Time,
    TimeFromTicks,
    Timestamp,
    TimestampFromTicks,
)

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = [
    "BINARY",
    "DATETIME",
    "NUMBER",
    "ROWID",
    "STRING",
    "Binary",
    "Column",
    "Connection",
    "Cursor",
    "DataError",
    "DatabaseError",
    "Date",
    "DateFromTicks",
    "Error",
    "IntegrityError",
    "InterfaceError",
    "InternalError",
    "NotSupportedError",
    "OperationalError",
    "ProgrammingError",
    "Time",
    "TimeFromTicks",
    "Timestamp",
    "TimestampFromTicks",
    "Warning",
    "apilevel",
    "connect",
    "paramstyle",
    "threadsafety",
]

apilevel = "2.0"
paramstyle = "qmark"
# Threads may share a connection, and with it its transaction, but not a cursor.
threadsafety = 2

_CLOSED: Any = Closed("connection")


def connect(path: str | os.PathLike[str], autocommit: bool = False, **settings: Any) -> Connection:
    """Open a database, or create one if there is nothing at `path`.

    Connections to one path in one process share the open database.

    Args:
        path: A folder, a URL of object storage, or ":memory:".
        autocommit: Whether each statement commits by itself. If not, the first opens a transaction.
        settings: The keywords of `datafusion_merged_index.connect`, but for `config` and `runtime`.
    """
    settings = native_settings(**settings)
    claim_process()
    link = _native.Link(path, settings, bool(autocommit))
    report(link.warnings())
    return Connection(link)


class Connection:
    """A session with at most one open transaction. Get one from `connect`.

    As in `sqlite3`, a `with` block commits, or rolls back if it raises, and leaves the connection open.
    """

    __slots__ = ("__dict__", "__weakref__", "_link")

    Warning = Warning
    Error = Error
    InterfaceError = InterfaceError
    DatabaseError = DatabaseError
    DataError = DataError
    OperationalError = OperationalError
    IntegrityError = IntegrityError
    InternalError = InternalError
    ProgrammingError = ProgrammingError
    NotSupportedError = NotSupportedError

    def __init__(self, link: Link) -> None:
        self._link = link

    def cursor(self) -> Cursor:
        """A new cursor."""
        if self._link is _CLOSED:
            raise QueryError("the connection is closed")
        return Cursor(self)

    def execute(self, sql: str, parameters: Parameters = ()) -> Cursor:
        """Run one statement on a new cursor, and return that."""
        return Cursor(self).execute(sql, parameters)

    def executemany(self, sql: str, rows: Iterable[Parameters]) -> Cursor:
        """Run a write once for each row of parameters, on a new cursor, and return that."""
        return Cursor(self).executemany(sql, rows)

    def commit(self) -> None:
        """Commit the open transaction, if there is one."""
        self._link.commit()

    def rollback(self) -> None:
        """Undo the open transaction, if there is one."""
        self._link.rollback()

    def close(self) -> None:
        """Roll back any open transaction, stop running queries, and release the database."""
        link, self._link = self._link, _CLOSED
        if link is not _CLOSED:
            link.close()

    @property
    def autocommit(self) -> bool:
        """Whether each statement outside `BEGIN` commits by itself."""
        return self._link.autocommit

    @autocommit.setter
    def autocommit(self, is_on: bool) -> None:
        self._link.autocommit = bool(is_on)

    @property
    def in_transaction(self) -> bool:
        """Whether a transaction is open."""
        return self._link.in_transaction

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None:
            self.commit()
        elif self._link is not _CLOSED:
            self.rollback()
