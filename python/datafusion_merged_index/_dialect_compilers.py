"""How the SQLAlchemy dialect writes names, statements and definitions."""

from typing import Any

from sqlalchemy import Column, ColumnClause, Double, Index, Sequence, UnaryExpression, cast, exc, types
from sqlalchemy.dialects.postgresql.base import RESERVED_WORDS, PGCompiler, PGIdentifierPreparer
from sqlalchemy.sql import coercions, compiler, roles

from ._dialect_types import enum_of

# What the parser takes for syntax where PostgreSQL's would see a name.
_OTHER_KEYWORDS = """
    anti asof cluster connect distribute exclude exists explain format fulltext global index interval key
    match_condition match_recognize minus open output partition pivot prewhere qualify sample semi set settings sort
    spatial start struct top trim unpivot values view
"""


class Preparer(PGIdentifierPreparer):
    reserved_words = RESERVED_WORDS | {*_OTHER_KEYWORDS.split()}


class StatementCompiler(PGCompiler):
    def for_update_clause(self, select: Any, **kw: Any) -> str:
        # Transactions are serializable, so no row needs a lock.
        return ""

    def limit_clause(self, select: Any, **kw: Any) -> str:
        return self._limits(select._limit_clause, select._offset_clause, **kw)

    def fetch_clause(self, select: Any, *arguments: Any, **kw: Any) -> str:
        if any(select._fetch_clause_options.values()):
            raise exc.CompileError("FETCH takes neither PERCENT nor WITH TIES here")
        return self._limits(select._fetch_clause, select._offset_clause, **kw)

    def _limits(self, limit: Any, offset: Any, **kw: Any) -> str:
        parts = (("LIMIT", limit), ("OFFSET", offset))
        return "".join(f"\n {word} {self.process(count, **kw)}" for word, count in parts if count is not None)

    def visit_truediv_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        # Integers that were divided as decimals would keep only four digits of their fraction.
        are_integers = all(side.type._type_affinity is types.Integer for side in (binary.left, binary.right))
        divisor = cast(binary.right, Double) if are_integers else binary.right
        return f"{self.process(binary.left, **kw)} / {self.process(divisor, **kw)}"

    def visit_bitwise_xor_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._generate_generic_binary(binary, " ^ ", **kw)

    def visit_bitwise_not_op_unary_operator(self, element: Any, operator: Any, **kw: Any) -> str:
        return f"({self.process(element.element, **kw)} ^ -1)"

    def visit_custom_op_binary(self, element: Any, operator: Any, **kw: Any) -> str:
        if operator.opstring == "?":
            # It would be taken for a parameter.
            return f"jsonb_exists({self.process(element.left, **kw)}, {self.process(element.right, **kw)})"
        return str(super().visit_custom_op_binary(element, operator, **kw))

    def visit_frame_clause(self, frameclause: Any, **kw: Any) -> str:
        # An interval cannot be a parameter there.
        return str(super().visit_frame_clause(frameclause, **{**kw, "literal_execute": not kw.get("literal_binds")}))

    def visit_like_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._like(binary, "LIKE", **kw)

    def visit_not_like_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._like(binary, "NOT LIKE", **kw)

    def visit_ilike_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._like(binary, "ILIKE", **kw)

    def visit_not_ilike_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._like(binary, "NOT ILIKE", **kw)

    def _like(self, binary: Any, words: str, **kw: Any) -> str:
        text, pattern = self.process(binary.left, **kw), self.process(binary.right, **kw)
        if (escape := binary.modifiers.get("escape")) not in (None, "\\"):
            # DataFusion escapes with a backslash only, so the pattern is rewritten to that.
            escaped = "".join(rf"|\x{{{ord(character):x}}}(.)" for character in escape)
            pattern = rf"regexp_replace({pattern}, '(?s)(\\){escaped}', '\${{1}}${{2}}', 'g')"
        return f"{text} {words} {pattern}"


class DefinitionCompiler(compiler.DDLCompiler):
    def get_column_specification(self, column: Column[Any], **kwargs: Any) -> str:
        text = super().get_column_specification(column, **kwargs)
        return f"{text} AUTOINCREMENT" if _is_numbered(column) else text

    def visit_computed_column(self, generated: Any, **kw: Any) -> str:
        if generated.persisted is False:
            raise exc.CompileError("a computed column is always stored: leave out persisted=False")
        return f"GENERATED ALWAYS AS ({self._expression(generated.sqltext)}) STORED"

    def visit_create_enum_type(self, create: Any, **kw: Any) -> str:
        return f"CREATE TYPE {create.element.compile(self.dialect)} AS {enum_of(create.element.enums)}"

    def visit_drop_enum_type(self, drop: Any, **kw: Any) -> str:
        return f"DROP TYPE {drop.element.compile(self.dialect)}"

    def define_unique_constraint_distinct(self, constraint: Any, **kw: Any) -> str:
        return "NULLS NOT DISTINCT " if constraint.dialect_kwargs.get("postgresql_nulls_not_distinct") else ""

    def visit_create_index(self, create: Any, *arguments: Any, **kw: Any) -> str:
        text, options = super().visit_create_index(create, *arguments, **kw), create.element.dialect_kwargs
        if method := options.get("postgresql_using"):
            table = f" ON {self.preparer.format_table(create.element.table)} "
            text = text.replace(table, f"{table}USING {self.preparer.quote(method.lower())} ", 1)
        if create.element.unique:
            text += " NULLS NOT DISTINCT" if options.get("postgresql_nulls_not_distinct") else ""
        else:
            # With no INCLUDE the rows would move into it, and a later merged index would hold only a copy.
            names = (own if isinstance(own, str) else own.name for own in options.get("postgresql_include") or ())
            text += f" INCLUDE ({', '.join(map(self.preparer.quote, names))})"
        if (condition := options.get("postgresql_where")) is not None:
            text += f" WHERE {self._expression(coercions.expect(roles.DDLExpressionRole, condition))}"
        return str(text)

    def visit_drop_index(self, drop: Any, **kw: Any) -> str:
        text = str(super().visit_drop_index(drop, **kw))
        return text if drop.if_exists or is_built(drop.element) else text.replace("INDEX", "INDEX IF EXISTS", 1)

    def _expression(self, expression: Any) -> str:
        return self.sql_compiler.process(expression, include_table=False, literal_binds=True)


def is_built(index: Index) -> bool:
    """The database takes one on an expression, or of an unordered method, with a note, and keeps nothing of it."""
    parts = (
        part.element if isinstance(part, UnaryExpression) and part.modifier else part for part in index.expressions
    )
    method = index.dialect_kwargs.get("postgresql_using") or "btree"
    is_plain = all(isinstance(part, ColumnClause) and not part.is_literal for part in parts)
    return bool(index.unique) or (is_plain and method.lower() in ("btree", "hash", "brin"))


def _is_numbered(column: Column[Any]) -> bool:
    if not column.primary_key or column is not column.table.autoincrement_column or column.server_default is not None:
        return False
    return column.default is None or (isinstance(column.default, Sequence) and column.default.optional)
