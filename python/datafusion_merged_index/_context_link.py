"""The link behind `ctx.cursor()`, which leaves to `ctx.sql` the statements that need the host."""

import re
import uuid
from collections.abc import Iterable

import pyarrow as pa

from . import _native
from ._context import Context
from ._errors import NotSupportedError, QueryError
from ._link import NoRows, Outcome, Parameters

# Each engine has its own settings and prepared statements, and `ctx.sql` knows whose are meant.
_OF_BOTH_ENGINES = re.compile(r"(?is)(?:\s|--[^\n]*\n|/\*.*?\*/)*(?:SET|RESET|SHOW|PREPARE|EXECUTE|DEALLOCATE)\b")
_MOST_KNOWN = 1000


class ContextLink:
    __slots__ = ("_context", "_known", "_link", "commit", "rollback", "take_notes")

    def __init__(self, context: Context, link: _native.Link) -> None:
        self._context, self._link, self._known = context, link, context._shared.known_statements
        self.commit, self.rollback, self.take_notes = link.commit, link.rollback, link.take_notes

    @property
    def autocommit(self) -> bool:
        return True

    @autocommit.setter
    def autocommit(self, is_on: bool) -> None:
        if not is_on:
            raise NotSupportedError("a context's cursor shares its transaction: open one with ctx.transaction()")

    @property
    def in_transaction(self) -> bool:
        return self._link.in_transaction

    def execute(self, sql: str, parameters: Parameters) -> Outcome:
        if sql in self._known or self._is_ours(sql):
            try:
                return self._link.execute(sql, parameters)
            except QueryError:
                # A table of the host's may have taken the name of one of ours.
                if self._is_ours(sql):
                    raise
        return self._in_context(self._link.numbered(sql), parameters)

    def execute_many(self, sql: str, rows: Iterable[Parameters]) -> int:
        if self._is_ours(sql):
            return self._link.execute_many(sql, rows)
        sql = self._link.numbered(sql)
        return sum(max(self._in_context(sql, row).row_count, 0) for row in rows)

    def close(self) -> None:
        """The session is the context's, and stays open."""

    def _is_ours(self, sql: str) -> bool:
        """It is remembered, since asking takes much longer than a small statement does."""
        context = self._context
        self._known.discard(sql)
        if _OF_BOTH_ENGINES.match(sql) or not self._link.knows(sql):
            return False
        if context._shared.has_spark_functions and context._needs_host(
            context._database.route(self._link.numbered(sql))
        ):
            return False
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        self._known.add(sql)
        return True

    def _in_context(self, sql: str, parameters: Parameters) -> Outcome:
        values = {str(n): str(own) if isinstance(own, uuid.UUID) else own for n, own in enumerate(parameters, 1)}
        effect = self._context._database.route(sql).effect
        frame = self._context.sql(sql, param_values=values)
        names = frame.schema().names
        if not names:
            return NoRows()
        if effect == "writes" and names == ["count"]:
            # The host writes only when the frame is collected.
            return NoRows(sum(frame.to_pydict()["count"]))
        return _native.Outcome.of_rows(pa.RecordBatchReader.from_stream(frame))
