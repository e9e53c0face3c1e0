"""A data frame that hands its plan to the database when it is run."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from datafusion import DataFrame, DataFrameWriteOptions, RecordBatch, RecordBatchStream, functions

from . import _native
from ._errors import Error, QueryError
from ._transport import from_host, to_host

if TYPE_CHECKING:
    from ._context import Context

Result = TypeVar("Result")

_RUNS_THE_PLAN = (
    "__arrow_c_stream__",
    "__repr__",
    "_repr_html_",
    "cache",
    "collect",
    "collect_column",
    "collect_partitioned",
    "execute_stream",
    "execute_stream_partitioned",
    "execution_plan",
    "explain",
    "show",
    "to_arrow_table",
    "to_pandas",
    "to_polars",
    "to_pydict",
    "to_pylist",
    "write_csv",
    "write_json",
    "write_parquet",
    "write_parquet_with_options",
)


class Frame(DataFrame):
    """A `datafusion.DataFrame` whose joins can use merged indexes."""

    def __init__(self, frame: DataFrame, context: Context, relation: _native.Relation | None = None) -> None:
        super().__init__(frame.df)
        self._context = context
        self._relation = relation

    def count(self) -> int:
        """Return the number of rows."""
        return int(self.aggregate([], [functions.count_star()]).collect_partitioned()[0][0][0][0].as_py())

    def write_table(self, table_name: str, write_options: DataFrameWriteOptions | None = None) -> None:
        """Append the rows to a table, column by column in order."""
        if not self._context._database.owns(table_name):
            self._run(lambda frame: frame.write_table(table_name, write_options))
        elif write_options is not None:
            raise QueryError(f"{table_name} is a stored table, which takes no write options: use upsert() or SQL")
        else:
            self._context._run_with_rows(f"INSERT INTO {table_name} SELECT * FROM ", self._as_relation())

    def _as_relation(self) -> _native.Relation:
        """These rows on the database's side: as a plan if they can be, and otherwise as a stream."""
        database = self._context._database
        relation = self._relation or from_host(self, database, only_ours=False)
        return relation or database.stream(DataFrame(self.df), self.schema())

    def _planned(self) -> _native.Relation | None:
        if self._relation is not None:
            return self._relation.planned() if self.schema() else None
        relation = from_host(self, self._context._database, only_ours=True)
        try:
            return relation and relation.planned()
        except QueryError:
            # The host may have what the plan needs. If not, it reports the same fault.
            return None

    def _run(self, action: Callable[[DataFrame], Result]) -> Result:
        planned = self._planned()
        if planned is None:
            return action(DataFrame(self.df))
        result = _with_our_errors(planned, lambda: action(to_host(planned, self._context)))
        streams = result if isinstance(result, list) else [result]
        for stream in streams:
            if isinstance(stream, RecordBatchStream):
                stream.__class__ = _Stream
                vars(stream)["planned"] = planned
        return result


class _Stream(RecordBatchStream):
    planned: _native.Relation

    def __next__(self) -> RecordBatch:
        return _with_our_errors(self.planned, super().__next__)


def _with_our_errors(planned: _native.Relation, action: Callable[[], Result]) -> Result:
    try:
        return action()
    except (StopIteration, Error):
        raise
    except Exception:
        try:
            planned.raise_failure()
        except Error as failure:
            raise failure from None
        raise


def keeping_context(result: Any, context: Context) -> Any:
    return Frame(result, context) if type(result) is DataFrame else result


def _derives(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def derive(self: Frame, /, *arguments: Any, **keywords: Any) -> Any:
        return keeping_context(method(self, *arguments, **keywords), self._context)

    return derive


def _runs(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def run(self: Frame, /, *arguments: Any, **keywords: Any) -> Any:
        return keeping_context(self._run(lambda frame: method(frame, *arguments, **keywords)), self._context)

    return run


# Each stock method builds a plain DataFrame, which would forget the database.
for _name, _method in vars(DataFrame).items():
    if _name in _RUNS_THE_PLAN:
        setattr(Frame, _name, _runs(_method))
    elif inspect.isfunction(_method) and _name not in vars(Frame):
        setattr(Frame, _name, _derives(_method))
