"""Reads what `SHOW CREATE TABLE` prints, which has one spelling for everything.

It tells what `information_schema` does not: indexes, the options of identities, the labels of enums,
and which of two constraints with one name is a table's.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ._errors import InternalError

_TOKEN = re.compile(r"""(?s)'(?:[^']|'')*'|"(?:[^"]|"")*"|.""")
_NAME = r'(?:"(?:[^"]|"")*"|[^\s".(),]+)'
_FULL_NAME = rf"{_NAME}(?:\.{_NAME})?"
_NAMES = rf"(?:{_NAME}(?:, {_NAME})*)?"
_TEXTS = r"'(?:[^']|'')*'"

_TABLE = re.compile(rf"(?s)CREATE TABLE {_FULL_NAME} \((.*)\)")
_ADDED = re.compile(rf"(?s)ALTER TABLE {_FULL_NAME} ADD (.*)")
_ENUM = re.compile(rf"(?s)CREATE TYPE ({_FULL_NAME}) AS ENUM (.*)")
_INDEX = re.compile(rf"(?s)CREATE (UNIQUE )?INDEX ({_NAME}) ON {_FULL_NAME} (.*)")
_INDEX_OPTIONS = re.compile(rf"(?s)(?: INCLUDE \(({_NAMES})\))?( NULLS NOT DISTINCT)?(?: WHERE (.*))?")
_CONSTRAINT = re.compile(
    rf"(?s)(?:CONSTRAINT ({_NAME}) )?(PRIMARY KEY|UNIQUE|CHECK|FOREIGN KEY)( NULLS NOT DISTINCT)? (.*)"
)
_REFERENCE = re.compile(rf" REFERENCES ({_FULL_NAME}) \(({_NAMES})\)")
_ACTION = re.compile(rf" ON (UPDATE|DELETE) (CASCADE|RESTRICT|SET (?:NULL|DEFAULT)(?: \({_NAMES}\))?)")
_COLUMN = re.compile(
    rf"""(?s)({_NAME}) ((?:{_TEXTS}|"(?:[^"]|"")*"|[^'"])+?)( NOT NULL)?"""
    r"(?: DEFAULT (?P<default>.*)| GENERATED ALWAYS AS \((?P<computed>.*)\) STORED|(?P<numbered> AUTOINCREMENT)"
    r"| GENERATED (?P<identity>ALWAYS|BY DEFAULT) AS IDENTITY(?P<options>.*))?"
)
_SEQUENCE = re.compile(r"START WITH (\S+) INCREMENT BY (\S+) MINVALUE (\S+) MAXVALUE (-?\d+)( CYCLE)?\)$")
_OPTIONS: dict[str, dict[str, object]] = {
    " MATCH FULL": {"match": "FULL"},
    " DEFERRABLE": {"deferrable": True},
    " INITIALLY DEFERRED": {"initially": "DEFERRED"},
}


@dataclass
class Column:
    name: str
    type: str
    is_nullable: bool
    default: str | None = None
    computed: str | None = None
    is_numbered: bool = False
    identity: dict[str, int] | None = None


@dataclass
class Constraint:
    name: str | None
    kind: str
    body: str
    """Its columns, or its condition."""
    nulls_are_equal: bool
    parent: list[str] = field(default_factory=list)
    parent_columns: list[str] = field(default_factory=list)
    options: dict[str, object] = field(default_factory=dict)


@dataclass
class Index:
    name: str
    is_unique: bool
    key: list[str]
    """As SQL."""
    include: list[str]
    nulls_are_equal: bool
    condition: str | None


@dataclass
class Definition:
    columns: list[Column] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    indexes: list[Index] = field(default_factory=list)
    """Those on this table alone."""
    enums: dict[str, list[str]] = field(default_factory=dict)


def read_definition(statements: str) -> Definition:
    definition = Definition()
    for statement in _split(statements, ";"):
        if match := _ENUM.fullmatch(statement):
            definition.enums[match[1]] = texts_in(match[2])
        elif match := _INDEX.fullmatch(statement):
            definition.indexes.append(_index(match))
        elif match := _TABLE.fullmatch(statement) or _ADDED.fullmatch(statement):
            for part in _split(match[1], ","):
                if constraint := _CONSTRAINT.fullmatch(part):
                    definition.constraints.append(_constraint(constraint))
                else:
                    definition.columns.append(_column(part))
    return definition


def texts_in(sql: str) -> list[str]:
    return [text[1:-1].replace("''", "'") for text in re.findall(_TEXTS, sql)]


def names_in(sql: str) -> list[str]:
    return [name[1:-1].replace('""', '"') if name[0] == '"' else name for name in re.findall(_NAME, sql)]


def column_of(expression: str) -> str | None:
    """The column's name, if the expression is no more than that."""
    return names_in(expression)[0] if re.fullmatch(_NAME, expression) else None


def _column(text: str) -> Column:
    match = _matched(_COLUMN, text)
    column = Column(names_in(match[1])[0], match[2], not match[3], match["default"], match["computed"])
    column.is_numbered = bool(match["numbered"] or match["identity"] or (column.default or "").startswith("nextval("))
    if match["identity"]:
        column.identity = {"always": match["identity"] == "ALWAYS"}
        if options := _SEQUENCE.search(match["options"]):
            column.identity |= zip(("start", "increment", "minvalue", "maxvalue"), map(int, options.groups()[:4]))
            column.identity["cycle"] = bool(options[5])
    return column


def _constraint(match: re.Match[str]) -> Constraint:
    body, rest = _first_brackets(match[4])
    constraint = Constraint(match[1] and names_in(match[1])[0], match[2], body, bool(match[3]))
    if reference := _REFERENCE.match(rest):
        constraint.parent, constraint.parent_columns = names_in(reference[1]), names_in(reference[2])
        rest = rest[reference.end() :]
    constraint.options = {f"on{event.lower()}": action for event, action in _ACTION.findall(rest)}
    for words, option in _OPTIONS.items():
        if words in _ACTION.sub("", rest):
            constraint.options |= option
    return constraint


def _index(match: re.Match[str]) -> Index:
    key, rest = _first_brackets(match[3])
    options = _matched(_INDEX_OPTIONS, rest)
    name, include = names_in(match[2])[0], names_in(options[1] or "")
    return Index(name, bool(match[1]), _split(key, ","), include, bool(options[2]), options[3])


def _matched(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    if (match := pattern.fullmatch(text)) is None:
        raise InternalError(f"a table's definition cannot be read at: {text}")
    return match


def _outermost(sql: str) -> Iterator[re.Match[str]]:
    """The tokens that no brackets enclose, closing brackets among them."""
    depth = angles = 0
    for token in _TOKEN.finditer(sql):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        # Elsewhere these compare.
        if token[0] == "<" and sql.endswith("STRUCT", 0, token.start()):
            angles += 1
        elif token[0] == ">" and angles:
            angles -= 1
        if depth == angles == 0:
            yield token


def _split(sql: str, separator: str) -> list[str]:
    ends = [token.start() for token in _outermost(sql) if token[0] == separator]
    return [sql[start + 1 : end].strip() for start, end in zip([-1, *ends], [*ends, len(sql)])]


def _first_brackets(sql: str) -> tuple[str, str]:
    """What is in the brackets that it starts with, and what follows them."""
    closing = next(_outermost(sql))
    return sql[1 : closing.start()], sql[closing.end() :]
