"""The SQLAlchemy dialect behind `merged_index:///shop.db`. Nothing else in the package imports SQLAlchemy."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import Any

from sqlalchemy import URL, exc, pool, util
from sqlalchemy.dialects import registry
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.engine.interfaces import IsolationLevel
from sqlalchemy.sql.compiler import InsertmanyvaluesSentinelOpts

from . import _native
from . import dbapi as driver
from ._dialect_compilers import DefinitionCompiler, Preparer, StatementCompiler
from ._dialect_reflection import ReflectingDialect
from ._dialect_types import ADAPTED_TYPES, TypeCompiler
from ._errors import FencedError, QueryError

_IN_MEMORY = ":memory:"
_SETTINGS: dict[str, Callable[[str], object]] = {
    "store": str,
    "layout": str,
    "cache_bytes": int,
    "memory_limit": int,
    "sync_commits": util.asbool,
    "write_timeout": float,
    "read_only": util.asbool,
    "checkpoint_interval": float,
    "reader_grace": float,
    "local_folder": str,
}


class _ExecutionContext(DefaultExecutionContext):
    def fire_sequence(self, seq: Any, type_: Any) -> Any:
        name = self.identifier_preparer.format_sequence(seq).replace("'", "''")
        return self._execute_scalar(f"SELECT nextval('{name}')", type_)


class MergedIndexDialect(ReflectingDialect):
    """PostgreSQL's statements, on an embedded database."""

    name = "merged_index"
    driver = "dbapi"
    supports_statement_cache = True

    statement_compiler = StatementCompiler
    ddl_compiler = DefinitionCompiler
    type_compiler_cls = TypeCompiler
    preparer = Preparer
    execution_ctx_cls = _ExecutionContext
    colspecs = ADAPTED_TYPES

    supports_native_boolean = True
    supports_native_decimal = True
    supports_native_enum = True
    supports_native_uuid = True
    returns_native_bytes = True

    supports_sequences = True
    sequences_optional = True
    supports_identity_columns = True
    supports_default_values = True
    supports_default_metavalue = True
    supports_empty_insert = False
    supports_multivalues_insert = True

    insert_returning = True
    update_returning = True
    delete_returning = True
    update_returning_multifrom = True
    delete_returning_multifrom = True
    use_insertmanyvalues = True
    insertmanyvalues_implicit_sentinel = InsertmanyvaluesSentinelOpts.ANY_AUTOINCREMENT

    # PostgreSQL's compiler reads these.
    _backslash_escapes = False
    _supports_jsonb_subscripting = False

    def __init__(
        self,
        json_serializer: Callable[[Any], str] | None = None,
        json_deserializer: Callable[[str], Any] | None = None,
        **options: Any,
    ) -> None:
        # With `?`, the two of `SELECT x + ? … GROUP BY x + ?` would be different expressions.
        super().__init__(**{**options, "paramstyle": options.get("paramstyle") or "numeric_dollar"})
        self._json_serializer, self._json_deserializer = json_serializer, json_deserializer

    @classmethod
    def import_dbapi(cls) -> Any:
        return driver

    @classmethod
    def get_pool_class(cls, url: URL) -> type[pool.Pool]:
        # Each connection to it is another database, so a thread keeps its one, as with SQLite.
        return pool.SingletonThreadPool if (url.database or _IN_MEMORY) == _IN_MEMORY else pool.QueuePool

    def create_connect_args(self, url: URL) -> tuple[list[str], dict[str, Any]]:
        if url.host or url.port or url.username or url.password:
            raise exc.ArgumentError(
                f"{url} names a server: write merged_index:///relative/path or merged_index:////absolute/path"
            )
        return [url.database or _IN_MEMORY], {name: _setting(name, text) for name, text in url.query.items()}

    def _get_server_version_info(self, connection: Any) -> tuple[int, ...]:
        return tuple(int(part) for part in _native.VERSION.split("-")[0].split("."))

    def get_isolation_level_values(self, dbapi_conn: Any) -> list[IsolationLevel]:
        return ["SERIALIZABLE", "AUTOCOMMIT"]

    def get_isolation_level(self, dbapi_connection: Any) -> IsolationLevel:
        return "SERIALIZABLE"

    def set_isolation_level(self, dbapi_connection: Any, level: IsolationLevel) -> None:
        dbapi_connection.autocommit = level == "AUTOCOMMIT"

    def detect_autocommit_setting(self, dbapi_conn: Any) -> bool:
        return bool(dbapi_conn.autocommit)

    def do_ping(self, dbapi_connection: Any) -> bool:
        # A statement would leave a transaction open, and its snapshot would be the next user's.
        dbapi_connection.rollback()
        return True

    def is_disconnect(self, e: Exception, connection: Any, cursor: Any) -> bool:
        return isinstance(e, FencedError) or (isinstance(e, QueryError) and str(e).endswith("the connection is closed"))


def _setting(name: str, text: str | tuple[str, ...]) -> object:
    if name not in _SETTINGS:
        raise exc.ArgumentError(f"a URL has no setting {name}: it takes {', '.join(_SETTINGS)}")
    if not isinstance(text, str):
        raise exc.ArgumentError(f"the URL sets {name} twice")
    try:
        return _SETTINGS[name](text)
    except ValueError:
        raise exc.ArgumentError(f"{text!r} is no value for {name}") from None


# For a checkout, which has no entry points.
for _name in "merged_index", "merged_index.dbapi":
    registry.register(_name, __name__, MergedIndexDialect.__name__)

# Alembic knows a dialect only by a class that has been imported.
if importlib.util.find_spec("alembic") is not None:
    from . import _dialect_alembic  # noqa: F401
