"""SQLAlchemy's types: their names in SQL, their values, and the way back from a name.

Each type is written as the database reports it, so that a model and its table compare equal.
"""

import decimal
import re
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import pyarrow as pa
from sqlalchemy import sql, types, util
from sqlalchemy.dialects import postgresql
from sqlalchemy.dialects.postgresql.json import JSONPathType
from sqlalchemy.sql import compiler

from ._definitions import names_in, texts_in

Type = types.TypeEngine[Any]
Processor = Callable[[Any], Any]

_PLAIN_DECIMAL = 38, 10
_BITS_OF_REAL = 24


class TypeCompiler(compiler.GenericTypeCompiler):
    def visit_FLOAT(self, type_: types.Float[Any], **kw: Any) -> str:
        return "REAL" if type_.precision is not None and type_.precision <= _BITS_OF_REAL else "DOUBLE"

    def visit_DOUBLE_PRECISION(self, type_: Any, **kw: Any) -> str:
        return "DOUBLE"

    def visit_DECIMAL(self, type_: Any, **kw: Any) -> str:
        precision, scale = _PLAIN_DECIMAL if type_.precision is None else (type_.precision, 0)
        return f"DECIMAL({precision}, {scale if type_.scale is None else type_.scale})"

    visit_NUMERIC = visit_DECIMAL

    def visit_TIMESTAMP(self, type_: Any, **kw: Any) -> str:
        # Python's range and unit. A plain TIMESTAMP ends in 2262.
        return "TIMESTAMP(6) WITH TIME ZONE" if type_.timezone else "TIMESTAMP(6)"

    visit_DATETIME = visit_TIMESTAMP

    def visit_INTERVAL(self, type_: Any, **kw: Any) -> str:
        return "INTERVAL"

    def visit_VARCHAR(self, type_: Any, **kw: Any) -> str:
        # VARCHAR(n) would neither hold to its length nor remember it.
        return f"CHARACTER VARYING({type_.length})" if type_.length else "TEXT"

    visit_NVARCHAR = visit_VARCHAR

    def visit_CHAR(self, type_: Any, **kw: Any) -> str:
        return f"CHARACTER({type_.length or 1})"

    visit_NCHAR = visit_CHAR

    def visit_TEXT(self, type_: Any, **kw: Any) -> str:
        return "TEXT"

    visit_CLOB = visit_NCLOB = visit_TEXT

    def visit_BLOB(self, type_: Any, **kw: Any) -> str:
        return "BYTEA"

    visit_BINARY = visit_VARBINARY = visit_BYTEA = visit_BLOB

    def visit_JSON(self, type_: Any, **kw: Any) -> str:
        return "JSON"

    def visit_JSONB(self, type_: Any, **kw: Any) -> str:
        return "JSONB"

    def visit_enum(self, type_: types.Enum, **kw: Any) -> str:
        if not type_.native_enum:
            return self.visit_VARCHAR(type_)
        if isinstance(type_, postgresql.ENUM):
            return self.dialect.identifier_preparer.format_table(sql.table(type_.name or "", schema=type_.schema))
        # With its labels in the column, no named type has to be made, changed and dropped with the table.
        return enum_of(type_.enums)

    def visit_ARRAY(self, type_: types.ARRAY[Any], **kw: Any) -> str:
        return self.process(type_.item_type, **kw) + "[]" * (type_.dimensions or 1)


def enum_of(labels: list[str]) -> str:
    return "ENUM({})".format(", ".join("'" + label.replace("'", "''") + "'" for label in labels))


class _Interval(postgresql.INTERVAL):
    @classmethod
    def adapt_emulated_to_native(cls, interval: Any, **kw: Any) -> Any:  # type: ignore[override]
        return cls()

    def literal_processor(self, dialect: Any) -> Processor:
        return lambda span: f"INTERVAL '{span.days} days {span.seconds} seconds {span.microseconds} microseconds'"


class _Numeric(types.Numeric[Any]):
    """An expression that SQLAlchemy takes for a decimal, such as an average, may be a float here."""

    def result_processor(self, dialect: Any, coltype: Any) -> Processor | None:
        if not self.asdecimal:
            return None if pa.types.is_floating(coltype) else _unless_null(float)
        return None if pa.types.is_decimal(coltype) else _unless_null(lambda value: decimal.Decimal(str(value)))


class _Uuid(types.Uuid[Any]):
    """The database gives it as text."""

    def result_processor(self, dialect: Any, coltype: Any) -> Processor | None:
        if not self.native_uuid:
            return super().result_processor(dialect, coltype)  # type: ignore[no-any-return]
        return _unless_null(uuid.UUID) if self.as_uuid else None


def _unless_null(convert: Processor) -> Processor:
    return lambda value: None if value is None else convert(value)


ADAPTED_TYPES: dict[type[Type], type[Type]] = {
    types.Numeric: _Numeric,
    # SQLAlchemy 2.0 has it under Numeric.
    types.Float: types.Float,
    types.Uuid: _Uuid,
    types.Interval: _Interval,
    postgresql.INTERVAL: _Interval,
    types.ARRAY: postgresql.ARRAY,
    types.JSON.JSONPathType: JSONPathType,
}

# By SQL's name, or by Arrow's, which a view's columns have. An unsigned integer gets a type that holds it.
_NAMES: dict[str, Callable[..., Type]] = {
    "BOOLEAN": types.BOOLEAN,
    "TINYINT, SMALLINT, TINYINT UNSIGNED, INT8, INT16, UINT8": types.SMALLINT,
    "INT, SMALLINT UNSIGNED, INT32, UINT16": types.INTEGER,
    "BIGINT, INT UNSIGNED, BIGINT UNSIGNED, INT64, UINT32, UINT64": types.BIGINT,
    "REAL, FLOAT16, FLOAT32": types.REAL,
    "DOUBLE, FLOAT64": types.DOUBLE,
    "DECIMAL, DECIMAL32, DECIMAL64, DECIMAL128, DECIMAL256": types.NUMERIC,
    "TEXT, UTF8, LARGEUTF8, UTF8VIEW": types.TEXT,
    "CHARACTER VARYING": types.VARCHAR,
    "CHARACTER": types.CHAR,
    "BYTEA, BINARY, LARGEBINARY, BINARYVIEW, FIXEDSIZEBINARY": lambda *_: types.LargeBinary(),
    "DATE, DATE32, DATE64": types.DATE,
    "TIME, TIME32, TIME64": types.TIME,
    "INTERVAL, DURATION": postgresql.INTERVAL,
    "UUID": types.UUID,
    "JSON": types.JSON,
    "JSONB": postgresql.JSONB,
    "NULL": types.NullType,
}
_BY_NAME = {name: make for names, make in _NAMES.items() for name in names.split(", ")}
_LIST = re.compile(r"(?s)(.+)\[\d*\]|(?:Large)?List\((?:non-null )?(.+?)(?:, field: '.*')?\)")
_ZONED = re.compile(r'WITH TIME ZONE|, "')


def type_named(text: str, enums: Mapping[str, list[str]]) -> Type:
    """`enums` has the labels of the named enums, by their names in SQL."""
    if text in enums:
        *schema, name = names_in(text)
        return postgresql.ENUM(*enums[text], name=name, schema=schema[0] if schema else None)
    if text.startswith("ARROW("):
        return type_named(texts_in(text)[0], enums)
    if match := _LIST.fullmatch(text):
        item = type_named(match[1] or match[2], enums)
        if isinstance(item, types.ARRAY):
            return types.ARRAY(item.item_type, dimensions=(item.dimensions or 1) + 1)
        return types.ARRAY(item)
    name, _, arguments = text.upper().partition("(")
    if name == "ENUM":
        return types.Enum(*texts_in(text))
    if name.startswith("TIMESTAMP"):
        return types.TIMESTAMP(timezone=bool(_ZONED.search(text)))
    if name not in _BY_NAME:
        util.warn(f"SQLAlchemy has no type for {text}")
        return types.NullType()
    return _BY_NAME[name](*map(int, re.findall(r"-?\d+", arguments)))
