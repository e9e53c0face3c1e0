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

import pyarrow as pa
from datafusion import DataFrame, SessionContext, SQLOptions
from datafusion.catalog import Schema
from datafusion.user_defined import AggregateUDF, ScalarUDF, TableFunction, WindowUDF

from . import _memory_tables, _native
from ._arrow import importable, value_of
from ._errors import Error, QueryError
from ._fork import check_process
from ._frame import Frame, keeping_context
from ._notes import report
from ._transport import from_host, to_host

# SQLOptions cannot be read, so each is tried on a statement of the kind that does nothing.
_PROBES = {
    "defines": "DROP VIEW IF EXISTS absent",
    "writes": "COPY (SELECT 1) TO 'never written.csv'",
    "controls": "SET datafusion.execution.batch_size = 1",
}
# Stock methods that change how the host plans, in ways that the database cannot copy.
_CUSTOMIZERS = {"add_physical_optimizer_rule", "remove_optimizer_rule", "set_query_planner", "with_extensions"}
# Stock methods that import pyarrow's rows.
_IMPORTERS = {"create_dataframe", "from_arrow", "read_batches", "register_batch", "register_record_batches"}


class _Shared:
    """What the contexts that are derived from one another have in common."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.borrowing = threading.RLock()
        self.shown_tables: set[str] = set()
        self.schemas_from_sql: set[str] = set()
        self.stored_schemas: set[str] = set()
        self.table_functions: set[str] = set()
        self.known_statements: set[str] = set()
        self.has_spark_functions = False
        self.has_object_stores = False
        self.is_customized = False


class Context(SessionContext):
    """Runs in the database each statement that it can serve, and all else as a stock context does."""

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

        def in_database(copied: str | None = None) -> DataFrame:
            if options is not None and route.effect in _PROBES:
                _check_allowed(route.effect, options)
            values = {name: value_of(value) for name, value in (param_values or {}).items()}
            borrowed = (name for name in route.foreign_tables if name != copied and self._is_in_host(name))
            tables = {name: Frame(self.table(name), self)._as_relation() for name in borrowed}
            with self._borrowing(tables) if copied is None else self._writing_copy(copied, route, tables):
                relation = self._database.sql(query, values)
            report(self._database.take_notes())
            return Frame(to_host(relation, self), self, relation)

        if (target := self._target_in_memory(route)) is not None:
            return in_database(target)
        if route.engine == "both":
            result = in_database()
            return result if "merged_index." in query.lower() else in_host()
        if route.engine == "database" or (route.engine != "host" and not self._needs_host(route)):
            return in_database()
        try:
            with self._following_schemas() if route.effect == "defines" else contextlib.nullcontext():
                return in_host()
        except Error:
            raise
        except Exception as error:
            # A name that the host lacks may be a file's, which the shell takes as a table.
            if route.foreign_targets or self._needs_host(route) or all(map(self._is_in_host, route.foreign_tables)):
                raise QueryError(str(error)) from error
        return in_database()

    def from_pandas(self, data: Any, name: str | None = None) -> DataFrame:
        """Create a frame, and a table in memory, from a pandas frame."""
        return self.from_arrow(pa.Table.from_pandas(data), name)

    def from_pydict(self, data: dict[str, list[Any]], name: str | None = None) -> DataFrame:
        """Create a frame, and a table in memory, from a dictionary of columns."""
        return self.from_arrow(pa.Table.from_pydict(data), name)

    def deregister_table(self, name: str) -> None:
        """Remove a table or view of the session. A stored table needs DROP TABLE."""
        self._show_tables()
        if not self._database.owns(name):
            super().deregister_table(name)
        elif self._database.is_stored(name):
            raise QueryError(f"table {name} is in the database: remove it with DROP TABLE")
        else:
            self.sql(f"DROP {'VIEW' if self.table_provider(name).kind == 'view' else 'TABLE'} {name}")

    def register_object_store(self, schema: str, store: Any, host: str | None = None) -> None:
        """Register an object store, for the tables and files that the context reads or writes there."""
        super().register_object_store(schema, store, host)
        self._shared.has_object_stores = True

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
        # Its name is to be had in no other way.
        self._shared.table_functions.add(repr(func).removeprefix("TableUDF(").removesuffix(")").lower())

    def enable_spark_functions(self) -> None:
        """Register Spark's functions, for queries."""
        super().enable_spark_functions()
        self._shared.has_spark_functions = True
        self._shared.known_statements.clear()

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
        shared, hosts = self._shared, [*filter(self._is_in_host, route.foreign_tables)]
        # Files, table functions and mistakes.
        others = [name.rpartition('."')[2][:-1].lower() for name in route.foreign_tables if name not in hosts]
        needs_functions = shared.has_spark_functions or not shared.table_functions.isdisjoint(others)
        if route.engine != "either":
            return route.effect == "reads" and needs_functions
        if needs_functions or (route.foreign_tables and shared.is_customized):
            return True
        if any("://" in name or name.endswith(".avro") for name in others):
            return True
        # The database could read a remote table only whole.
        return shared.has_object_stores and not all(
            from_host(self.table(name), self._database, only_ours=False) for name in hosts
        )

    def _target_in_memory(self, route: _native.Route) -> str | None:
        """The host's table in memory that the statement writes, unless the host can be left to do so."""
        if route.effect == "defines" or not route.foreign_targets:
            return None
        target, *others = route.foreign_targets
        if route.only_appends and (
            route.effect == "controls" or route.engine == "host" or self._shared.has_spark_functions
        ):
            return None
        if not any(self._is_in_host(name) and _memory_tables.is_in_memory(self, name) for name in (target, *others)):
            return None
        if others or route.effect == "controls":
            raise QueryError(
                f"table {target} was registered from Python: change it alone and without PREPARE, "
                "or copy it with CREATE TEMPORARY TABLE"
            )
        return target

    @contextlib.contextmanager
    def _writing_copy(self, name: str, route: _native.Route, others: dict[str, _native.Relation]) -> Iterator[None]:
        with self._shared.borrowing, self._borrowing(others):
            rows = _memory_tables.rows_of(self, name, only_columns=route.only_appends)
            try:
                self._database.borrow_copy(name, rows.to_reader())
                yield
                written = self._database.sql(f"SELECT * FROM {name}", {})
                rows = Frame(to_host(written, self), self, written).to_arrow_table()
            finally:
                self._database.give_back()
            _memory_tables.write_back(self, name, rows, replace=not route.only_appends)

    @contextlib.contextmanager
    def _following_schemas(self) -> Iterator[None]:
        """Gives the database the schemas that a statement creates, and takes those that it drops."""
        catalog = self._database.catalog_name()

        def schemas() -> set[str]:
            return self.catalog(catalog).schema_names() if catalog in self.catalog_names() else set()

        before = schemas()
        yield
        with self._shared.lock:
            after = schemas()
            if after != before:
                self._shared.schemas_from_sql = (self._shared.schemas_from_sql & before & after) | (after - before)
                self._database.set_other_schemas(self._shared.schemas_from_sql)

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
        check_process()
        with self._shared.lock:
            tables = self._database.changed_tables()
            if tables is None:
                return
            self._show_schemas()
            for name in self._shared.shown_tables | tables.keys():
                # Its schema may have been dropped.
                if self._is_in_host(name):
                    self.ctx.deregister_table(name)
                if name in tables:
                    self.ctx.register_table(name, tables[name])
            self._shared.shown_tables = set(tables)

    def _show_schemas(self) -> None:
        stored, shown = self._database.stored_schemas(), self._shared.stored_schemas
        if stored == shown:
            return
        catalog = self.ctx.catalog(self._database.catalog_name())
        for name in (shown - stored) & set(catalog.schema_names()):
            catalog.deregister_schema(name, True)
        for name in stored - set(catalog.schema_names()):
            catalog.register_schema(name, Schema.memory_schema(self)._raw_schema)
        self._shared.stored_schemas = stored


def _check_allowed(effect: str, options: SQLOptions) -> None:
    try:
        SessionContext().sql(_PROBES[effect], options)
    except ValueError:
        raise QueryError(f"the SQLOptions do not allow a statement that {effect}") from None


def _keeps_context(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Context, /, *arguments: Any, **keywords: Any) -> Any:
        self._show_tables()
        if method.__name__ in _IMPORTERS:
            arguments, keywords = (*map(importable, arguments),), {key: importable(keywords[key]) for key in keywords}
        result = method(self, *arguments, **keywords)
        self._shared.is_customized |= method.__name__ in _CUSTOMIZERS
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
