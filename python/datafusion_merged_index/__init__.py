"""Merged indexes for Apache DataFusion: joined tables that stay fresh and fast.

`connect` returns a `datafusion.SessionContext` with a database's tables in it. `dbapi` is the PEP 249 module.
"""

import datafusion as _datafusion

# The two libraries share structures whose layout holds within one major version.
_DATAFUSION_MAJOR = "55"
if _datafusion.__version__.split(".")[0] != _DATAFUSION_MAJOR:
    raise ImportError(
        f"datafusion_merged_index needs datafusion {_DATAFUSION_MAJOR}, and {_datafusion.__version__} is installed: "
        f"run pip install 'datafusion=={_DATAFUSION_MAJOR}.*'"
    )

from . import dbapi
from ._connection import Connection, connect
from ._errors import (
    BusyError,
    CheckError,
    ConstraintError,
    DamagedError,
    DataError,
    Error,
    FencedError,
    ForeignKeyError,
    NotNullError,
    QueryError,
    StorageError,
    UniqueError,
)
from ._native import VERSION as __version__

__all__ = [
    "BusyError",
    "CheckError",
    "Connection",
    "ConstraintError",
    "DamagedError",
    "DataError",
    "Error",
    "FencedError",
    "ForeignKeyError",
    "NotNullError",
    "QueryError",
    "StorageError",
    "UniqueError",
    "__version__",
    "connect",
    "dbapi",
]
