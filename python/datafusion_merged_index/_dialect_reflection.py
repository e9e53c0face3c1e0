"""How SQLAlchemy's inspector learns what a database holds."""

from __future__ import annotations

import contextlib
import re
from typing import Any

from sqlalchemy import Connection, exc, text
from sqlalchemy.engine import reflection
from sqlalchemy.engine.default import DefaultDialect

from ._definitions import Column, Constraint, Definition, Index, column_of, names_in, read_definition
from ._dialect_types import type_named

_DEFAULT_SCHEMA = "public"
_OUR_TABLE = "table_schema = :schema AND table_name = :name"
_VIEW_HEAD = re.compile(r'(?is)CREATE (?:OR REPLACE )?(?:TEMP\w* )?VIEW (?:"(?:[^"]|"")*"|[^"])+? AS ')


class ReflectingDialect(DefaultDialect):
    """Each method takes the inspector's cache in `kw`, and hands it on."""

    def _get_default_schema_name(self, connection: Connection) -> str:
        return _DEFAULT_SCHEMA

    @reflection.cache
    def get_schema_names(self, connection: Connection, **kw: Any) -> list[str]:
        names = _values(connection, "SELECT schema_name FROM information_schema.schemata")
        return sorted({*names} - {"merged_index"})

    @reflection.cache
    def get_table_names(self, connection: Connection, schema: str | None = None, **kw: Any) -> list[str]:
        stored = {*_values(connection, "SELECT table_name FROM merged_index.tables")}
        return [name for name in _names(connection, schema, "BASE TABLE") if _stored_name(schema, name) in stored]

    @reflection.cache
    def get_temp_table_names(self, connection: Connection, schema: str | None = None, **kw: Any) -> list[str]:
        return sorted({*_names(connection, schema, "BASE TABLE")} - {*self.get_table_names(connection, schema)})

    @reflection.cache
    def get_view_names(self, connection: Connection, schema: str | None = None, **kw: Any) -> list[str]:
        return _names(connection, schema, "VIEW")

    @reflection.cache
    def get_sequence_names(self, connection: Connection, schema: str | None = None, **kw: Any) -> list[str]:
        query = "SELECT sequence_name FROM information_schema.sequences WHERE sequence_schema = :schema"
        return sorted(_values(connection, query, schema=schema or _DEFAULT_SCHEMA))

    @reflection.cache
    def has_sequence(self, connection: Connection, sequence_name: str, schema: str | None = None, **kw: Any) -> bool:
        return sequence_name in self.get_sequence_names(connection, schema)

    @reflection.cache
    def has_table(self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any) -> bool:
        self._ensure_has_table_connection(connection)
        query = f"SELECT table_name FROM information_schema.tables WHERE {_OUR_TABLE}"
        return bool(_values(connection, query, schema=schema or _DEFAULT_SCHEMA, name=table_name))

    def has_type(self, connection: Connection, type_name: str, schema: str | None = None, **kw: Any) -> bool:
        # No table lists the types, and a statement that fails leaves its transaction open.
        try:
            connection.exec_driver_sql(f"SELECT CAST(NULL AS {self._full_name(schema, type_name)})").close()
        except exc.ProgrammingError:
            return False
        return True

    @reflection.cache
    def get_view_definition(self, connection: Connection, view_name: str, schema: str | None = None, **kw: Any) -> str:
        query = f"SELECT definition FROM information_schema.views WHERE {_OUR_TABLE} AND definition IS NOT NULL"
        found = _values(connection, query, schema=schema or _DEFAULT_SCHEMA, name=view_name)
        if not found:
            raise exc.NoSuchTableError(_stored_name(schema, view_name))
        return _VIEW_HEAD.sub("", found[0], count=1)

    @reflection.cache
    def get_columns(self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any) -> list[Any]:
        definition = self._definition(connection, table_name, schema, info_cache=kw.get("info_cache"))
        return [_reflected_column(column, definition) for column in definition.columns]

    @reflection.cache
    def get_pk_constraint(self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any) -> Any:
        keys = self._constraints("PRIMARY KEY", connection, table_name, schema, kw)
        if not keys:
            return {"name": None, "constrained_columns": []}
        # A definition leaves out the name that the database chooses.
        return {"name": keys[0].name or f"{table_name}_pkey", "constrained_columns": names_in(keys[0].body)}

    @reflection.cache
    def get_foreign_keys(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> list[Any]:
        unnamed_schema = schema if schema == _DEFAULT_SCHEMA else None
        return [
            {
                "name": key.name,
                "constrained_columns": names_in(key.body),
                "referred_schema": key.parent[0] if len(key.parent) > 1 else unnamed_schema,
                "referred_table": key.parent[-1],
                "referred_columns": key.parent_columns,
                "options": dict(key.options),
            }
            for key in self._constraints("FOREIGN KEY", connection, table_name, schema, kw)
        ]

    @reflection.cache
    def get_unique_constraints(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> list[Any]:
        return [
            {"name": key.name, "column_names": names_in(key.body), **_options(nulls_not_distinct=key.nulls_are_equal)}
            for key in self._constraints("UNIQUE", connection, table_name, schema, kw)
        ]

    @reflection.cache
    def get_check_constraints(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> list[Any]:
        checks = self._constraints("CHECK", connection, table_name, schema, kw)
        return [{"name": check.name, "sqltext": check.body} for check in checks]

    @reflection.cache
    def get_indexes(self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any) -> list[Any]:
        indexes = self._definition(connection, table_name, schema, info_cache=kw.get("info_cache")).indexes
        return [_reflected_index(index) for index in sorted(indexes, key=lambda index: index.name)]

    def _full_name(self, schema: str | None, name: str) -> str:
        return ".".join(map(self.identifier_preparer.quote_identifier, (schema or _DEFAULT_SCHEMA, name)))

    def _constraints(
        self, kind: str, connection: Connection, name: str, schema: str | None, kw: dict[str, Any]
    ) -> list[Constraint]:
        constraints = self._definition(connection, name, schema, info_cache=kw.get("info_cache")).constraints
        return sorted((own for own in constraints if own.kind == kind), key=lambda own: own.name or "")

    @reflection.cache
    def _definition(self, connection: Connection, name: str, schema: str | None, **kw: Any) -> Definition:
        with contextlib.suppress(exc.ProgrammingError):
            shown = connection.exec_driver_sql(f"SHOW CREATE TABLE {self._full_name(schema, name)}").all()
            if shown and (definition := read_definition(shown[0].definition or "")).columns:
                return definition
        # A view, a table of the session, or nothing.
        query = (
            "SELECT column_name, data_type, is_nullable = 'YES' FROM information_schema.columns "
            f"WHERE {_OUR_TABLE} ORDER BY ordinal_position"
        )
        rows = connection.execute(text(query), {"schema": schema or _DEFAULT_SCHEMA, "name": name}).all()
        if not rows:
            raise exc.NoSuchTableError(_stored_name(schema, name))
        return Definition([Column(*row) for row in rows])


def _values(connection: Connection, query: str, **parameters: str) -> list[str]:
    return list(connection.scalars(text(query), parameters))


def _names(connection: Connection, schema: str | None, kind: str) -> list[str]:
    query = "SELECT table_name FROM information_schema.tables WHERE table_schema = :schema AND table_type = :kind"
    return sorted(_values(connection, query, schema=schema or _DEFAULT_SCHEMA, kind=kind))


def _stored_name(schema: str | None, name: str) -> str:
    return name if (schema or _DEFAULT_SCHEMA) == _DEFAULT_SCHEMA else f"{schema}.{name}"


def _reflected_column(column: Column, definition: Definition) -> dict[str, Any]:
    reflected = {
        "name": column.name,
        "type": type_named(column.type, definition.enums),
        "nullable": column.is_nullable,
        "default": column.default,
        "autoincrement": column.is_numbered,
    }
    if column.computed is not None:
        reflected["computed"] = {"sqltext": column.computed, "persisted": True}
    if column.identity is not None:
        reflected["identity"] = {**column.identity, "cache": 1}
    return reflected


def _reflected_index(index: Index) -> dict[str, Any]:
    columns = [*map(column_of, index.key)]
    reflected = {"name": index.name, "column_names": columns, "unique": index.is_unique}
    if None in columns:
        reflected["expressions"] = [column or expression for column, expression in zip(columns, index.key)]
    return reflected | _options(include=index.include, nulls_not_distinct=index.nulls_are_equal, where=index.condition)


def _options(**options: object) -> dict[str, Any]:
    """Under PostgreSQL's name, since SQLAlchemy would cut ours at its underscore."""
    given = {f"postgresql_{name}": value for name, value in options.items() if value}
    return {"dialect_options": given} if given else {}
