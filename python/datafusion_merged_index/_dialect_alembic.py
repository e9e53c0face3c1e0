"""Alembic's operations and comparisons, where ours differ from its defaults."""

import re
from typing import Any

from alembic.ddl import base
from alembic.ddl.impl import ComparisonResult, DefaultImpl
from alembic.ddl.postgresql import PostgresqlColumnType
from sqlalchemy import Column, Index, types
from sqlalchemy.ext.compiler import compiles

from ._dialect_compilers import is_built

_DIALECT = "merged_index"
_SPELLING = re.compile(r'(?i) (?:ASC|DESC|NULLS FIRST|NULLS LAST)\b|[\s"()]')


class MergedIndexImpl(DefaultImpl):
    __dialect__ = _DIALECT
    transactional_ddl = True

    def alter_column(self, table_name: str, column_name: str, **kw: Any) -> None:
        if (using := kw.pop("postgresql_using", None)) is not None:
            if kw.get("type_") is None:
                raise ValueError("postgresql_using needs a type_")
            new_type, schema = kw.pop("type_"), kw.get("schema")
            self._exec(PostgresqlColumnType(table_name, column_name, new_type, schema=schema, using=using))
        super().alter_column(table_name, column_name, **kw)

    def prep_table_for_batch(self, batch_impl: Any, table: Any) -> None:
        """The copy that replaces a table needs the names of its unique keys, which are a schema's."""
        for constraint in table.constraints:
            if constraint.name in batch_impl.named_constraints:
                self.drop_constraint(constraint)

    def correct_for_autogen_constraints(
        self,
        conn_uniques: Any,
        conn_indexes: set[Index],
        metadata_unique_constraints: Any,
        metadata_indexes: set[Index],
    ) -> None:
        """An index that is never built would be missing after each migration."""
        found = {index.name for index in conn_indexes}
        metadata_indexes -= {index for index in metadata_indexes if not is_built(index) and index.name not in found}

    def compare_indexes(self, metadata_index: Index, reflected_index: Index) -> ComparisonResult:
        found, wanted = self._outline(reflected_index), self._outline(metadata_index)
        return ComparisonResult.Equal() if found == wanted else ComparisonResult.Different(f"{found} to {wanted}")

    def _outline(self, index: Any) -> str:
        """Without what the database spells in its own way, or does not keep."""
        options = {"include_table": False, "literal_binds": True}
        key = ",".join(str(part.compile(dialect=self.dialect, compile_kwargs=options)) for part in index.expressions)
        return ("unique " if index.unique else "") + _SPELLING.sub("", key).lower()

    def compare_type(self, inspector_column: Column[Any], metadata_column: Column[Any]) -> bool:
        found, wanted = inspector_column.type, metadata_column.type
        if isinstance(wanted, types.UserDefinedType):
            return super().compare_type(inspector_column, metadata_column)
        if isinstance(found, types.Enum) and isinstance(wanted, types.Enum) and wanted.native_enum:
            return found.enums != wanted.enums
        return found.compile(self.dialect) != wanted.compile(self.dialect)

    def compare_server_default(
        self,
        inspector_column: Column[Any],
        metadata_column: Column[Any],
        rendered_metadata_default: str | None,
        rendered_inspector_default: str | None,
    ) -> bool:
        if rendered_metadata_default is None and metadata_column is metadata_column.table.autoincrement_column:
            return False
        return _bare(rendered_metadata_default) != _bare(rendered_inspector_default)


def _bare(default: str | None) -> str | None:
    """Without its quotes, which a model's text may lack."""
    if default is None:
        return None
    if text := re.fullmatch(r"(?s)'((?:[^']|'')*)'", default):
        return text[1].replace("''", "'")
    return default


@compiles(base.RenameTable, _DIALECT)
def _rename_table(element: base.RenameTable, compiler: Any, **kw: Any) -> str:
    new_name = base.format_table_name(compiler, element.new_table_name, None)
    return f"{base.alter_table(compiler, element.table_name, element.schema)} RENAME TO {new_name}"


@compiles(PostgresqlColumnType, _DIALECT)
def _change_type(element: Any, compiler: Any, **kw: Any) -> str:
    return f"{base.visit_column_type(element, compiler)} USING {element.using}"
