"""Constraints, stored views and schemas, dumps and exports."""

import datetime
import decimal
import sqlite3

import datafusion_merged_index as dmi
import duckdb
import pyarrow as pa
import pytest

SHOP = """
CREATE SCHEMA sales;
CREATE TYPE size AS ENUM ('small', 'large');
CREATE TABLE customer (id SERIAL PRIMARY KEY, email TEXT NOT NULL UNIQUE, boss INT REFERENCES customer, "Odd ""name" UUID);
CREATE TABLE orders (
    id INT PRIMARY KEY, customer INT REFERENCES customer ON DELETE CASCADE, total DECIMAL(9, 2) CHECK (total > 0),
    size size, placed TIMESTAMPTZ, due TIMESTAMP(6), wait INTERVAL, tags TEXT[], doc JSONB, n INT UNSIGNED);
CREATE TABLE sales.empty (orders INT REFERENCES orders);
CREATE MERGED INDEX customer_orders ON customer (id), orders (customer);
CREATE VIEW sales.totals AS SELECT email, sum(total) AS total FROM customer c JOIN orders ON c.id = customer GROUP BY 1;
CREATE VIEW aged AS SELECT age(due) FROM orders;
INSERT INTO customer VALUES (DEFAULT, 'a', 2, gen_random_uuid()), (DEFAULT, 'b', NULL, NULL);
INSERT INTO orders VALUES (1, 1, 2.50, 'large', '2024-01-01', '9999-12-31', '1 day 2 hours', ['x'], '{"a": 1}', 7);
"""


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "shop.sql").write_text(SHOP)
    with dmi.connect(tmp_path / "shop") as connection:
        assert connection.run_script(tmp_path / "shop.sql") == []
        yield connection


@pytest.mark.parametrize(
    ("table", "row", "error", "name"),
    [
        ("customer", {"email": "a"}, dmi.UniqueError, "customer_email_key"),
        ("customer", {"boss": 1}, dmi.NotNullError, "email"),
        ("orders", {"id": 2, "customer": 9}, dmi.ForeignKeyError, "orders_customer_fkey"),
        ("orders", {"id": 2, "total": 0}, dmi.CheckError, "orders_total_check"),
    ],
)
def test_an_error_says_which_constraint_is_broken(shop, table, row, error, name):
    with pytest.raises(error) as caught:
        shop.insert(table, pa.Table.from_pylist([row]))
    assert isinstance(caught.value, dmi.ConstraintError)
    assert (caught.value.table, caught.value.constraint) == (table, name)


def test_views_and_schemas_are_there_for_the_next_connection(shop):
    other = shop.new_session()
    assert other.table("sales.totals").to_pylist() == [{"email": "a", "total": decimal.Decimal("2.50")}]
    other.sql("CREATE SCHEMA sales")
    other.sql("CREATE SCHEMA more")
    other.sql("CREATE TABLE more.t (id INT GENERATED ALWAYS AS IDENTITY, v INT)")
    assert shop.sql("INSERT INTO more.t (v) VALUES (5) RETURNING *").to_pylist() == [{"id": 1, "v": 5}]
    keys = "SELECT count(*) AS n FROM information_schema.referential_constraints"
    assert shop.sql(keys).to_pylist() == [{"n": 3}]
    shop.sql("DROP SCHEMA more CASCADE")
    assert "more" not in other.catalog().schema_names()


def test_duckdb_imports_an_export(shop, tmp_path):
    shop.sql(f"EXPORT DATABASE '{tmp_path / 'out'}'")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    peer = duckdb.connect()
    peer.execute(f"IMPORT DATABASE '{moved}'")
    assert peer.sql("SELECT * FROM sales.totals").fetchall() == [("a", decimal.Decimal("2.50"))]
    (row,) = peer.sql("SELECT size, epoch(placed), due::DATE, wait, tags, doc, n FROM orders LIMIT 1").fetchall()
    assert row == ("large", 1704067200, datetime.date.max, datetime.timedelta(1, 7200), ["x"], '{"a": 1}', 7)
    assert peer.sql("INSERT INTO customer (email) VALUES ('c') RETURNING id").fetchall() == [(3,)]
    with pytest.raises(duckdb.ConstraintException):
        peer.execute("INSERT INTO orders (id, customer) VALUES (2, 9)")


def test_a_dump_of_the_standard_library_loads(tmp_path):
    source = sqlite3.connect(":memory:")
    source.executescript(
        "CREATE TABLE Note (Id INTEGER PRIMARY KEY, Body TEXT); INSERT INTO Note VALUES (4000000000, 'a;\nb');"
        "CREATE TRIGGER tidy AFTER INSERT ON Note BEGIN DELETE FROM Note; END;"
    )
    (tmp_path / "dump.sql").write_text("\n".join(["PRAGMA foreign_keys=OFF;", *source.iterdump()]))
    with dmi.connect(tmp_path / "db") as connection:
        (note,) = connection.run_script(tmp_path / "dump.sql")
        assert "trigger tidy" in note
        assert connection.table("note").to_pylist() == [{"id": 4000000000, "body": "a;\nb"}]
