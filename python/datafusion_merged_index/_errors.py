"""The exceptions that the database raises, each under the class that PEP 249 has for it."""


class Error(Exception):
    """The base of them all."""


class Warning(Exception):
    """PEP 249 asks for it. It is never raised: notes are logged."""


class InterfaceError(Error):
    """PEP 249's class for a fault of the interface. A misuse of it is a `ProgrammingError`, as in `sqlite3`."""


class DatabaseError(Error):
    """PEP 249's class for all that the database reports."""


class ProgrammingError(DatabaseError):
    """PEP 249's class for a wrong statement or call."""


class IntegrityError(DatabaseError):
    """PEP 249's class for a broken constraint."""


class OperationalError(DatabaseError):
    """PEP 249's class for a failure that is not the request's fault."""


class InternalError(DatabaseError):
    """A bug in the database."""


class QueryError(ProgrammingError, ValueError):
    """The request cannot be carried out as written. Change it."""


class DataError(QueryError):
    """A value is out of range, or does not fit its type, or is divided by zero."""


class NotSupportedError(QueryError):
    """The database does not do this."""


class ConstraintError(IntegrityError, ValueError):
    """The rows break a constraint. Change them."""

    table: str
    """The table that has the constraint."""
    constraint: str
    """Its name. For NOT NULL, that of the column."""


class NotNullError(ConstraintError):
    """A NULL in a NOT NULL column, or in a primary key."""


class UniqueError(ConstraintError):
    """Two rows with one primary key, or one UNIQUE key."""


class ForeignKeyError(ConstraintError):
    """A row whose parent is missing."""


class CheckError(ConstraintError):
    """A row for which a CHECK is false."""


class BusyError(OperationalError):
    """Another writer or process holds the database. Try again later."""


class FencedError(BusyError):
    """The database has been taken over, removed or replaced. Trying again cannot help: connect again."""


class StorageError(OperationalError, OSError):
    """A read or write failed. Mend the cause, a full disk for instance, and try again."""


class DamagedError(DatabaseError):
    """A file is damaged or missing. Restore it from a backup."""
