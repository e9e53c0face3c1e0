import itertools

import pytest
from servers import Cluster, Ours, Source, eventually

NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def cluster():
    cluster = Cluster()
    yield cluster
    cluster.remove()


@pytest.fixture
def source(cluster):
    """A new database, which publishes all its tables."""
    name, main = f"source{next(NUMBERS)}", Source(cluster, "postgres")
    main.sql(f"CREATE DATABASE {name}")
    source = Source(cluster, name)
    source.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    yield source
    eventually(lambda: main.value("SELECT count(*) FROM pg_replication_slots WHERE active"), 0)
    main.sql("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots")


@pytest.fixture
def stopped(source, tmp_path):
    ours = Ours(tmp_path)
    yield ours
    ours.stop()


@pytest.fixture
def ours(stopped):
    return stopped.start()
