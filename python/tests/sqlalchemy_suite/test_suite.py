"""SQLAlchemy's own tests of a dialect, from the installed package."""

from sqlalchemy.testing.suite import *
