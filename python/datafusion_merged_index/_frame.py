"""A data frame that hands its plan to the database when it is run."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

from datafusion import DataFrame, DataFrameWriteOptions, RecordBatch, RecordBatchStream, functions

from . import _native
from ._errors import Error, QueryError
from ._fork import check_process
from ._set_operations import aligned, counting_copies
from ._snapshots import at_one_snapshot
from ._transport import from_host, to_host

if TYPE_CHECKING:
    from ._context import Context

Result = TypeVar("Result")

_STARTED: ContextVar[list[_native.Relation]] = ContextVar("started")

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

    def describe(self) -> DataFrame:
        """Return the count, mean, extremes and the like of each column."""
        check_process()
        return Frame(self._run_in_host(DataFrame.describe), self._context)

    def intersect(self, other: DataFrame, distinct: bool = False) -> DataFrame:
        """Return the rows that are in both frames. Without `distinct`, as often as both have them."""
        return self._combined(DataFrame.intersect, other, distinct)

    def except_all(self, other: DataFrame, distinct: bool = False) -> DataFrame:
        """Return the rows that `other` lacks. Without `distinct`, each of its rows removes one copy."""
        return self._combined(DataFrame.except_all, other, distinct)

    def union_by_name(self, other: DataFrame, distinct: bool = False) -> DataFrame:
        """Return the rows of both frames, with columns matched by name and missing ones NULL."""
        left, right = aligned(self, other)
        return left.union(right, distinct)

    def _combined(self, operation: Callable[..., DataFrame], other: DataFrame, distinct: bool) -> DataFrame:
        return Frame(
            operation(self, other, True) if distinct else counting_copies(operation, self, other), self._context
        )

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
        return relation or database.stream(_HostRows(self), self.schema())

    def _planned(self) -> _native.Relation | None:
        if self._relation is not None:
            return self._relation.planned() if self.schema() else None
        relation = from_host(self, self._context._database, only_ours=True)
        return relation and relation.planned()

    def _run(self, action: Callable[[DataFrame], Result]) -> Result:
        check_process()
        planned = self._planned()
        if planned is None:
            return _with_host_errors(lambda: self._run_in_host(action))
        _STARTED.get([]).append(planned)
        result = _with_our_errors(planned, lambda: action(to_host(planned, self._context)))
        streams = result if isinstance(result, list) else [result]
        for stream in streams:
            if isinstance(stream, RecordBatchStream):
                stream.__class__ = _Stream
                vars(stream)["planned"] = planned
        return result

    def _run_in_host(self, action: Callable[[DataFrame], Result]) -> Result:
        with at_one_snapshot(DataFrame(self.df), self._context) as frame:
            return action(frame)


class _HostRows:
    """A frame that the host runs, each time that its stream is asked for."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame._run_in_host(lambda frame: frame.__arrow_c_stream__(requested_schema))


class _Stream(RecordBatchStream):
    planned: _native.Relation

    def __next__(self) -> RecordBatch:
        check_process()
        return _with_our_errors(self.planned, super().__next__)

    async def __anext__(self) -> RecordBatch:
        check_process()
        return await super().__anext__()


def _with_host_errors(action: Callable[[], Result]) -> Result:
    try:
        return action()
    except Exception as error:
        if type(error) is Exception:
            raise QueryError(str(error)) from error
        raise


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
        finally:
            planned.stop()
        raise
    except BaseException:
        planned.stop()
        raise


@contextlib.contextmanager
def stopping_queries_on_failure() -> Iterator[None]:
    """For a write that reads frames: it does so on another thread, which Ctrl-C does not reach."""
    started: list[_native.Relation] = []
    token = _STARTED.set(started)
    try:
        yield
    except BaseException:
        for planned in started:
            planned.stop()
        raise
    finally:
        _STARTED.reset(token)


def keeping_context(result: Any, context: Context) -> Any:
    return Frame(result, context) if type(result) is DataFrame else result


def _derives(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def derive(self: Frame, /, *arguments: Any, **keywords: Any) -> Any:
        check_process()
        result = method(self, *arguments, **keywords)
        # `select_exprs` returns the frame without its Python wrapper.
        return keeping_context(DataFrame(result) if type(result) is type(self.df) else result, self._context)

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
