"""Sets up SQLAlchemy's test plugin, on a database in a temporary folder."""

import tempfile

import datafusion_merged_index.dialect  # noqa: F401
import pytest

pytest.register_assert_rewrite("sqlalchemy.testing.assertions")

from requirements import EXCLUDED
from sqlalchemy import Pool, event
from sqlalchemy.testing import provision
from sqlalchemy.testing.plugin import pytestplugin
from sqlalchemy.testing.plugin.pytestplugin import *


def pytest_configure(config):
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    config.option.dburi = [f"merged_index:///{folder.name}/suite.db?sync_commits=false"]
    pytestplugin.pytest_configure(config)


def pytest_collection_modifyitems(session, config, items):
    pytestplugin.pytest_collection_modifyitems(session, config, items)
    for item in items:
        for name, reason in EXCLUDED.items():
            if item.name == name or ("[" in name and item.name.startswith(name)):
                item.add_marker(pytest.mark.skip(reason=reason))


@event.listens_for(Pool, "connect")
def keep_rows_in_order(connection, record):
    """Some tests expect an order without asking for it."""
    with connection:
        connection.execute("SET datafusion.execution.target_partitions = 1")


@provision.post_configure_engine.for_db("merged_index")
def create_schemas(url, engine, follower_ident):
    with engine.begin() as connection:
        for schema in "test_schema", "test_schema_2":
            connection.exec_driver_sql(f"CREATE SCHEMA {schema}")


@provision.temp_table_keyword_args.for_db("merged_index")
def temporary(config, engine):
    return {"prefixes": ["TEMPORARY"]}
