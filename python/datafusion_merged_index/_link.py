"""What a PEP 249 connection and its cursors need of the database, and what stands in once they are closed."""

from collections.abc import Iterable, Sequence
from typing import Any, NoReturn, Protocol

import pyarrow as pa

from ._errors import QueryError

Row = tuple[Any, ...]
Parameters = Sequence[Any]


class Outcome(Protocol):
    """What one statement gave. Its rows can be read once."""

    @property
    def has_rows(self) -> bool: ...
    @property
    def row_count(self) -> int: ...
    @property
    def last_row_id(self) -> int | None: ...
    def schema(self) -> pa.Schema: ...
    def fetch(self, most: int | None = None, /) -> list[Row]: ...
    def fetch_batch(self) -> pa.RecordBatch | None: ...


class Link(Protocol):
    """A session that runs statements."""

    autocommit: bool

    @property
    def in_transaction(self) -> bool: ...
    def execute(self, sql: str, parameters: Parameters, /) -> Outcome: ...
    def execute_many(self, sql: str, rows: Iterable[Parameters], /) -> int: ...
    def take_notes(self) -> list[str]: ...
    def commit(self) -> None: ...
    def rollback(self) -> None: ...
    def close(self) -> None: ...


class NoRows:
    """The outcome of a statement that gave at most a count."""

    __slots__ = ("row_count",)
    has_rows = False
    last_row_id = None

    def __init__(self, row_count: int = -1) -> None:
        self.row_count = row_count

    def schema(self) -> pa.Schema:
        return pa.schema([])

    def fetch(self, most: int | None = None, /) -> list[Row]:
        return []

    def fetch_batch(self) -> None:
        return None


class Closed:
    """Takes the place of a link, so that no statement has to ask whether it is open."""

    __slots__ = ("_what",)

    def __init__(self, what: str) -> None:
        object.__setattr__(self, "_what", what)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("__") else QueryError(f"the {self._what} is closed")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        self.__getattr__(name)
