"""The exceptions that the database raises."""


class Error(Exception):
    """The base of them all."""


class QueryError(Error, ValueError):
    """The request cannot be carried out as written. Change it."""


class ConstraintError(Error, ValueError):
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


class BusyError(Error):
    """Another writer or process holds the database. Try again later."""


class FencedError(BusyError):
    """The database has been taken over, removed or replaced. Trying again cannot help: connect again."""


class StorageError(Error, OSError):
    """A read or write failed. Mend the cause, a full disk for instance, and try again."""


class DamagedError(Error):
    """A file is damaged or missing. Restore it from a backup."""
