"""Opening a database, and reading and writing it without SQL."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa
from datafusion import RuntimeEnvBuilder, SessionConfig

from . import _native, dbapi
from ._arrow import Rows, reader_of, values_of
from ._context import Context
from ._context_link import ContextLink
from ._errors import Error
from ._fork import claim_process
from ._frame import stopping_queries_on_failure
from ._notes import report
from ._settings import native_settings

if TYPE_CHECKING:
    from typing_extensions import Self

How = Literal["inner", "left", "right", "full"]
Action = Literal["insert", "upsert", "delete"]


def connect(
    path: str | os.PathLike[str],
    *,
    store: Literal["fjall", "sled"] | None = None,
    layout: Literal["columns", "rows"] | None = None,
    cache_bytes: int | None = None,
    memory_limit: int | None = None,
    sync_commits: bool = True,
    write_timeout: float | None = None,
    read_only: bool = False,
    checkpoint_interval: float | None = 10,
    reader_grace: float | None = None,
    local_folder: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, str] | None = None,
    config: SessionConfig | None = None,
    runtime: RuntimeEnvBuilder | None = None,
) -> Connection:
    """Open a database, or create one if there is nothing at `path`.

    Connections to one folder in one process share the open database.

    Args:
        path: A folder, or an s3://, gs:// or az:// URL. At a URL, a writer takes over from any other.
            ":memory:" is a new database that goes when it is closed.
        store: The store of a new database. An existing one remembers its own.
        layout: The layout of a new database. An existing one remembers its own.
        cache_bytes: The most that decoded blocks may take in memory. 1 GiB by default.
        memory_limit: The most bytes for the cache, recent changes and the statements of all sessions together.
        sync_commits: Whether a commit waits for the disk. If not, a crash may lose the last ones.
        write_timeout: The seconds that a writer waits for its turn. 30 by default.
        read_only: Open it beside its writer, with no lock and no write, and see its checkpoints.
        checkpoint_interval: The most seconds that a commit waits for a checkpoint.
        reader_grace: The seconds that replaced files are kept for readers. 900 at a URL by default.
        local_folder: Where the writer at a URL keeps its commits until they are checkpointed.
        storage_options: Settings of the object store, such as aws_endpoint, over the environment's.
        config: As for `datafusion.SessionContext`.
        runtime: As for `datafusion.SessionContext`. It governs the queries that name no table of the database.
    """
    settings = native_settings(
        store=store,
        layout=layout,
        cache_bytes=cache_bytes,
        memory_limit=memory_limit,
        sync_commits=sync_commits,
        write_timeout=write_timeout,
        read_only=read_only,
        checkpoint_interval=checkpoint_interval,
        reader_grace=reader_grace,
        local_folder=local_folder,
        storage_options=storage_options,
    )
    claim_process()
    connection = Connection(config, runtime)
    connection._attach(lambda host: _native.Connection(path, settings, host))
    report(connection._database.warnings())
    connection._shared.is_customized = runtime is not None
    return connection


class Connection(Context):
    """A `datafusion.SessionContext` with a database in it. Get one from `connect`.

    It has at most one open transaction, so give each thread that needs one a `new_session`.
    Outside SQL, names of tables, indexes and columns are taken as they are, letter case included.
    """

    def close(self) -> None:
        """Roll back any open transaction, stop running queries, and release the database."""
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def new_session(self) -> Connection:
        """Another connection to the same database, with its own transaction, settings and functions."""
        session = Connection(self.copied_config())
        session._attach(self._database.new_session)
        return session

    def cursor(self) -> dbapi.Cursor:
        """A PEP 249 cursor that shares this connection's transaction, tables and functions.

        It takes `?` parameters, and runs small statements much faster than `sql` does.
        """
        return dbapi.Connection(ContextLink(self, self._link)).cursor()

    @functools.cached_property
    def _link(self) -> _native.Link:
        return self._database.link()

    @property
    def in_transaction(self) -> bool:
        """Whether a transaction is open."""
        return self._database.in_transaction()

    @contextlib.contextmanager
    def transaction(self, *, read_only: bool = False) -> Iterator[Connection]:
        """Commit the block's changes together when it ends, or none of them if it raises.

        All reads in the block see one state of the database, with the block's own changes.
        """
        self.sql("BEGIN READ ONLY" if read_only else "BEGIN")
        try:
            yield self
        except BaseException:
            # The block may have ended the transaction, or closed the connection.
            with contextlib.suppress(Error):
                self.sql("ROLLBACK")
            raise
        self.sql("COMMIT")

    def run_script(self, path: str | os.PathLike[str]) -> list[str]:
        """Run the statements in a file, which may be a plain dump of `pg_dump` or `sqlite3`.

        A dump loads whole or not at all. Returns, and logs, the notes on what was passed over.
        """
        self._show_tables()
        try:
            self._database.run_script(path)
        finally:
            notes = self._database.take_notes()
            report(notes)
        return notes

    @stopping_queries_on_failure()
    def create_table(self, name: str, rows: Rows, *, primary_key: str | Sequence[str] = ()) -> None:
        """Store `rows` as a new table, with their columns and types."""
        columns = [primary_key] if isinstance(primary_key, str) else primary_key
        key = f"(PRIMARY KEY ({', '.join(map(_quoted, columns))}))" if columns else ""
        reader = reader_of(rows)
        statement = f"CREATE TABLE {_quoted(name)} {key} AS SELECT * FROM "
        self._run_with_rows(statement, self._database.stream(reader, reader.schema))

    @stopping_queries_on_failure()
    def insert(self, table: str, rows: Rows) -> int:
        """Add rows, and return their number. Columns match by name; a missing one takes its default."""
        return self._database.write("insert", table, self._reader_for(table, rows))

    @stopping_queries_on_failure()
    def upsert(self, table: str, rows: Rows) -> int:
        """Add rows, or replace those with the same primary keys, and return their number."""
        return self._database.write("upsert", table, self._reader_for(table, rows))

    @stopping_queries_on_failure()
    def delete(self, table: str, keys: Rows) -> int:
        """Remove the rows with these primary keys, and return how many there were."""
        return self._database.write("delete", table, self._reader_for(table, keys))

    def get(self, table: str, *primary_key: object) -> dict[str, Any] | None:
        """The row with this primary key, if there is one."""
        row = self._database.get(table, values_of(primary_key))
        return None if row is None else dict(row.to_pylist()[0])

    def join_key(self, index: str, *key: object, how: How = "inner") -> pa.Table:
        """The joined rows of one key of a merged index, or of all keys that start with these values.

        The key is that of the index's first table, and each later table is the right side of a join.
        Columns are named `table.column`.
        """
        values = values_of(key)
        return self._database.join_range(index, how, values, values, True)

    def join_range(self, index: str, start: object = None, stop: object = None, *, how: How = "inner") -> pa.Table:
        """The joined rows of the keys from `start` up to, but without, `stop`.

        A bound is a value, a tuple of the key's leading values, or None for no bound.
        """
        return self._database.join_range(index, how, _bound(start) or [], _bound(stop), False)

    @stopping_queries_on_failure()
    def apply_changes(self, source: str, offset: int, changes: Iterable[tuple[Action, str, Rows]]) -> bool:
        """Apply changes, each an action, a table and rows, and record `offset`, in one transaction.

        After a crash, resume from `feed_offset`. A batch whose offset is not past that is taken for
        a repeat: it is skipped, and the result is False.
        """
        readers: list[tuple[str, str, Any]] = [
            (action, table, self._reader_for(table, rows)) for action, table, rows in changes
        ]
        return self._database.apply_changes(source, offset, readers)

    def feed_offset(self, source: str) -> int | None:
        """The offset of the last batch applied from `source`, if any."""
        return self._database.feed_offset(source)

    def _reader_for(self, table: str, rows: Rows) -> pa.RecordBatchReader:
        def has_column(name: str) -> bool:
            return self._database.is_stored(_quoted(table)) and name in self.table(_quoted(table)).schema().names

        return reader_of(rows, has_column)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _bound(bound: object) -> list[pa.Array] | None:
    return None if bound is None else values_of(bound if isinstance(bound, tuple) else [bound])
