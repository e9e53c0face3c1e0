"""PEP 249's type objects and constructors."""

import datetime
from collections.abc import Callable

import pyarrow as pa


class TypeObject:
    """Equal to each type code of its kind. A type code is a `pyarrow.DataType`."""

    def __init__(self, name: str, *tests: Callable[[pa.DataType], bool]) -> None:
        self._name, self._tests = name, tests

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, pa.DataType):
            return self is other
        kind = other.value_type if pa.types.is_dictionary(other) else other
        return any(test(kind) for test in self._tests)

    def __hash__(self) -> int:
        return hash(self._name)

    def __repr__(self) -> str:
        return self._name


STRING = TypeObject("STRING", pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view)
BINARY = TypeObject(
    "BINARY", pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view, pa.types.is_fixed_size_binary
)
NUMBER = TypeObject("NUMBER", pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
DATETIME = TypeObject("DATETIME", pa.types.is_temporal)
# No query shows a row's id.
ROWID = TypeObject("ROWID")

Date = datetime.date
Time = datetime.time
Timestamp = datetime.datetime
Binary = bytes


def DateFromTicks(ticks: float) -> datetime.date:
    """The local date, this many seconds after 1970."""
    return TimestampFromTicks(ticks).date()


def TimeFromTicks(ticks: float) -> datetime.time:
    """The local time of day, this many seconds after 1970."""
    return TimestampFromTicks(ticks).time()


def TimestampFromTicks(ticks: float) -> datetime.datetime:
    """The local date and time, this many seconds after 1970."""
    return datetime.datetime.fromtimestamp(ticks)
