"""Makes a query that the host runs read all the database's tables at one moment."""

import contextlib
import uuid
from collections.abc import Iterator

from datafusion import DataFrame, SessionContext

from . import _native
from ._transport import may_read_database


@contextlib.contextmanager
def at_one_snapshot(frame: DataFrame, context: SessionContext) -> Iterator[DataFrame]:
    """The same frame, whose scans share a snapshot if they are planned within the block.

    The host scans each table by itself, on any thread, and only its settings reach them all. So the
    run is named in a setting that DataFusion reads only when it makes a context.
    """
    if not may_read_database(frame):
        yield frame
        return
    name = uuid.uuid4().hex
    # No other method gives a copy whose settings are its own.
    private = SessionContext.__new__(SessionContext)
    private.ctx = context.ctx.enable_url_table()
    private.sql(f"SET datafusion.catalog.location = '{name}'")
    _native.Relation.begin_run(name)
    try:
        yield private.create_dataframe_from_logical_plan(frame.logical_plan())
    finally:
        _native.Relation.end_run(name)
