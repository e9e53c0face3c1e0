"""Moves plans between the `datafusion` package and the database's own copy of DataFusion."""

import functools

from datafusion import DataFrame, LogicalPlan, SessionContext

from . import _native
from ._errors import QueryError

_CODEC = _native.Codec()


@functools.cache
def _wire() -> tuple[SessionContext, object]:
    """A context with DataFusion's own functions and no others, and its codec."""
    context = SessionContext().with_logical_extension_codec(_CODEC).with_python_udf_inlining(enabled=False)
    return context, context.__datafusion_logical_extension_codec__()


def to_host(relation: _native.Relation, context: SessionContext) -> DataFrame:
    """A plain data frame that reads the relation."""
    wire, codec = _wire()
    try:
        plan = LogicalPlan.from_bytes(wire, _CODEC.encode(relation, codec))
    finally:
        _CODEC.clear()
    return SessionContext.create_dataframe_from_logical_plan(context, plan)


def may_read_database(frame: DataFrame) -> bool:
    """False only if it provably reads none of the database's tables or queries."""
    try:
        frame.logical_plan().to_bytes(_wire()[0])
        return _CODEC.carries_relation()
    except Exception:  # noqa: BLE001 (its class for what protobuf cannot hold)
        return True
    finally:
        _CODEC.clear()


def from_host(frame: DataFrame, database: _native.Connection, *, only_ours: bool) -> _native.Relation | None:
    """The frame's plan on the database's side, if it provably gets there unchanged.

    With `only_ours`, a plan that does not read the database stays where it is.
    """
    wire, codec = _wire()
    plan = frame.logical_plan()
    try:
        try:
            encoded = plan.to_bytes(wire)
            if only_ours and not _CODEC.carries_relation():
                return None
            # Protobuf drops some details in silence, and takes a function for the built-in of its name.
            if LogicalPlan.from_bytes(wire, encoded) != plan:
                return None
        except Exception:  # noqa: BLE001 (its class for what protobuf cannot hold)
            return None
        relation, reads_host = database.decode(encoded, codec), _CODEC.carries_host_table()
    finally:
        _CODEC.clear()
    if relation is not None and reads_host:
        # Only its scan shows whether a table can be read from outside the host.
        try:
            relation.planned()
        except QueryError:
            return None
    return relation
