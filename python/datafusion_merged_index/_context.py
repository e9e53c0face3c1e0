"""A session context that shares its statements between DataFusion and the database."""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from datafusion import DataFrame, SessionContext, SQLOptions
from datafusion.user_defined import AggregateUDF, ScalarUDF, TableFunction, WindowUDF

from . import _native
from ._arrow import value_of
from ._errors import Error, QueryError
from ._frame import Frame, keeping_context
from ._transport import to_host

# SQLOptions cannot be read, so each is tried on a statement of the kind that does nothing.
_PROBES = {
    "defines": "DROP VIEW IF EXISTS absent",
    "writes": "COPY (SELECT 1) TO 'never written.csv'",
    "controls": "SET datafusion.execution.batch_size = 1",
}


class _Shared:
    """What the contexts that are derived from one another have in common."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.borrowing = threading.RLock()
        self.shown_tables: set[str] = set()
        self.has_table_functions = False
        self.has_spark_functions = False


class Context(SessionContext):
    """Runs what reads or changes the database there, and all else as a stock context does."""

    _database: _native.Connection

    def _attach(self, connect: Callable[[object], _native.Connection]) -> None:
        self._shared = _Shared()
        self._database = connect(self.ctx.__datafusion_task_context_provider__())

    def sql(
        self,
        query: str,
        options: SQLOptions | None = None,
        param_values: dict[str, Any] | None = None,
        **named_params: Any,
    ) -> DataFrame:
        """Run one statement: any of DataFusion's, or of those in the SQL reference.

        A change to the database has been made when this returns. A query runs when its frame is
        collected. `param_values` are values for `$name` parameters. As in DataFusion, other
        keywords replace their `$name` as text, so use them only for text that you trust.
        """
        self._show_tables()
        if named_params:
            texts = {name: self._as_text(value) for name, value in named_params.items()}
            query = self._database.substitute(query, texts)
        route = self._database.route(query)

        def in_host() -> DataFrame:
            return Frame(SessionContext.sql(self, query, options, param_values), self)

        def in_database() -> DataFrame:
            if options is not None and route.effect in _PROBES:
                _check_allowed(route.effect, options)
            values = {name: value_of(value) for name, value in (param_values or {}).items()}
            borrowed = filter(self._is_in_host, route.foreign_tables)
            with self._borrowing({name: Frame(self.table(name), self)._as_relation() for name in borrowed}):
                relation = self._database.sql(query, values)
            return Frame(to_host(relation, self), self, relation)

        if route.engine == "both":
            result = in_database()
            return result if "merged_index." in query.lower() else in_host()
        if route.engine == "database" or (route.engine == "reads" and not self._needs_host(route)):
            return in_database()
        try:
            return in_host()
        except Error:
            raise
        except Exception as error:
            # A name that the host lacks may be a file's, which the shell takes as a table.
            if route.foreign_targets or self._needs_host(route) or all(map(self._is_in_host, route.foreign_tables)):
                raise QueryError(str(error)) from error
        return in_database()

    def deregister_table(self, name: str) -> None:
        """Remove a table or view of the session. A stored table needs DROP TABLE."""
        self._show_tables()
        if not self._database.owns(name):
            super().deregister_table(name)
        elif self.table_provider(name).kind == "view":
            self.sql(f"DROP VIEW {name}")
        else:
            raise QueryError(f"table {name} is in the database: remove it with DROP TABLE")

    def register_udf(self, udf: ScalarUDF) -> None:
        """Register a scalar function, for all statements."""
        super().register_udf(udf)
        self._adopt(udf.name)

    def register_udaf(self, udaf: AggregateUDF) -> None:
        """Register an aggregate function, for all statements."""
        super().register_udaf(udaf)
        self._adopt(udaf.name)

    def register_udwf(self, udwf: WindowUDF) -> None:
        """Register a window function, for all statements."""
        super().register_udwf(udwf)
        self._adopt(udwf.name)

    def deregister_udf(self, name: str) -> None:
        """Remove a scalar function."""
        super().deregister_udf(name)
        self._adopt(name)

    def deregister_udaf(self, name: str) -> None:
        """Remove an aggregate function."""
        super().deregister_udaf(name)
        self._adopt(name)

    def deregister_udwf(self, name: str) -> None:
        """Remove a window function."""
        super().deregister_udwf(name)
        self._adopt(name)

    def register_udtf(self, func: TableFunction) -> None:
        """Register a table function, for queries."""
        super().register_udtf(func)
        self._shared.has_table_functions = True

    def enable_spark_functions(self) -> None:
        """Register Spark's functions, for queries."""
        super().enable_spark_functions()
        self._shared.has_spark_functions = True

    def _adopt(self, name: str) -> None:
        self._database.adopt_functions([name], self.ctx.__datafusion_task_context_provider__())

    def _is_in_host(self, name: str) -> bool:
        try:
            return bool(self.ctx.table_exist(name))
        except Exception:  # noqa: BLE001 (its class for a missing schema)
            return False

    def _needs_host(self, route: _native.Route) -> bool:
        if any(map(self._is_in_host, route.foreign_targets)):
            return True
        may_call_function = self._shared.has_table_functions and not all(map(self._is_in_host, route.foreign_tables))
        return route.effect == "reads" and (self._shared.has_spark_functions or may_call_function)

    def _as_text(self, value: object) -> str:
        if not isinstance(value, DataFrame):
            return str(value)
        name = f"view_{uuid.uuid4().hex}"
        self.register_view(name, value)
        return name

    @contextlib.contextmanager
    def _borrowing(self, tables: dict[str, _native.Relation]) -> Iterator[None]:
        if not tables:
            yield
            return
        with self._shared.borrowing:
            try:
                for name, rows in tables.items():
                    self._database.borrow(name, rows)
                yield
            finally:
                self._database.give_back()

    def _run_with_rows(self, statement_up_to_table: str, rows: _native.Relation) -> None:
        name = f"rows_{uuid.uuid4().hex}"
        with self._borrowing({name: rows}):
            self._database.sql(statement_up_to_table + name, {})

    def _show_tables(self) -> None:
        with self._shared.lock:
            tables = self._database.changed_tables()
            if tables is None:
                return
            for name in self._shared.shown_tables | tables.keys():
                self.ctx.deregister_table(name)
                if name in tables:
                    self.ctx.register_table(name, tables[name])
            self._shared.shown_tables = set(tables)


def _check_allowed(effect: str, options: SQLOptions) -> None:
    try:
        SessionContext().sql(_PROBES[effect], options)
    except ValueError:
        raise QueryError(f"the SQLOptions do not allow a statement that {effect}") from None


def _keeps_context(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Context, /, *arguments: Any, **keywords: Any) -> Any:
        self._show_tables()
        result = method(self, *arguments, **keywords)
        if not isinstance(result, SessionContext):
            return keeping_context(result, self)
        derived = copy.copy(self)
        derived.ctx = result.ctx
        return derived

    return call


# Each stock method builds a plain frame or context, which would forget the database.
for _name, _method in vars(SessionContext).items():
    if inspect.isfunction(_method) and not _name.startswith("_") and _name not in vars(Context):
        setattr(Context, _name, _keeps_context(_method))
