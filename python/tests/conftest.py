import datafusion_merged_index
import datafusion_merged_index.dialect
import pytest
import sqlalchemy


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "shop.db"


@pytest.fixture
def ctx(folder):
    with datafusion_merged_index.connect(folder) as ctx:
        ctx.sql("CREATE TABLE orders (id BIGINT PRIMARY KEY, customer TEXT NOT NULL, status TEXT DEFAULT 'new')")
        ctx.sql("CREATE TABLE lines (order_id BIGINT, item TEXT, cents BIGINT)")
        ctx.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)")
        ctx.sql("INSERT INTO orders (id, customer) VALUES (1, 'Ada'), (2, 'Bo'), (3, 'Cy')")
        ctx.sql("INSERT INTO lines VALUES (1, 'tea', 350), (1, 'milk', 125), (2, 'jam', 400), (9, 'salt', 80)")
        yield ctx


@pytest.fixture
def engine(folder):
    engine = sqlalchemy.create_engine(f"merged_index:///{folder}")
    yield engine
    engine.dispose()
