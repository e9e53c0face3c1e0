"""The exceptions that the database raises."""


class Error(Exception):
    """The base of them all."""


class QueryError(Error, ValueError):
    """The request cannot be carried out as written. Change it."""


class ConstraintError(Error, ValueError):
    """The rows break a PRIMARY KEY or NOT NULL constraint. Change them."""


class BusyError(Error):
    """Another writer or process holds the database. Try again later."""


class FencedError(BusyError):
    """The database has been taken over, removed or replaced. Trying again cannot help: connect again."""


class StorageError(Error, OSError):
    """A read or write failed. Mend the cause, a full disk for instance, and try again."""


class DamagedError(Error):
    """A file is damaged or missing. Restore it from a backup."""
