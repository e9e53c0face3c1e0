"""Statements, Arrow writes, transactions, lookups and the change feed."""

import datetime
import decimal

import datafusion_merged_index
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from datafusion_merged_index import BusyError, ConstraintError, QueryError
from helpers import JOIN, is_merged, rows


def test_the_shells_statements_work(ctx, tmp_path):
    (tmp_path / "lines.csv").write_text("Item;Order_ID;cents\nrye;3;210\n")
    assert ctx.sql(f"COPY lines FROM '{tmp_path}/lines.csv'").to_pylist() == [{"count": 1}]
    for statement in "ALTER TABLE lines ADD COLUMN note TEXT", "CHECKPOINT", "OPTIMIZE", f"BACKUP TO '{tmp_path}/copy'":
        assert ctx.sql(statement).collect() == []
    assert ctx.table("lines").schema().names[-1] == "note"
    assert rows(ctx.sql("VERIFY")) == [("lines", "5", "ok"), ("orders", "3", "ok")]
    assert "order_lines" in str(ctx.sql(f"EXPLAIN MERGED SELECT * FROM {JOIN}").to_pylist())
    assert "PRIMARY KEY" in str(ctx.sql("SHOW CREATE TABLE orders").to_pylist())
    assert rows(ctx.sql("SELECT id, customer FROM orders WHERE id = 1 GROUP BY id")) == [(1, "Ada")]
    with datafusion_merged_index.connect(tmp_path / "copy") as copy:
        assert copy.table("lines").count() == 5


def test_parameters_are_values(ctx):
    text = "'); DROP TABLE orders; --"
    ctx.sql("INSERT INTO orders VALUES ($id, $name, $none)", param_values={"id": 4, "name": text, "none": None})
    ctx.sql("INSERT INTO lines VALUES ($1, $2, $1)", param_values={"1": 4, "2": "oats"})
    ctx.sql("UPDATE lines SET cents = cents + $more WHERE item = $item", param_values={"more": 1, "item": "oats"})
    query = ctx.sql(f"SELECT customer, status, cents FROM {JOIN} WHERE id = $id", param_values={"id": pa.scalar(4)})
    assert is_merged(query) and rows(query) == [(text, None, 5)]
    values = {"day": datetime.date(2025, 3, 4), "price": decimal.Decimal("1.50")}
    ctx.sql("CREATE TABLE kept AS SELECT $day AS day, $price AS price", param_values=values)
    assert ctx.table("kept").to_pylist() == [values]
    assert rows(ctx.sql("SELECT 'it''s $table' FROM $table WHERE id = 1", table="orders")) == [("it's $table",)]
    with pytest.raises(QueryError, match="absent"):
        ctx.sql("DELETE FROM orders WHERE id = $absent", param_values={"id": 1})


def test_prepared_statements(ctx):
    ctx.sql("PREPARE remove (BIGINT) AS DELETE FROM lines WHERE order_id = $1")
    ctx.sql("PREPARE add (BIGINT) AS SELECT $1 + 1")
    assert rows(ctx.sql("EXECUTE remove (1)")) == rows(ctx.sql("EXECUTE add (1)")) == [(2,)]
    ctx.sql("DEALLOCATE remove")
    with pytest.raises(QueryError, match="remove"):
        ctx.sql("EXECUTE remove (2)")


def filtered_pandas(columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis([n * n + 5 for n in range(len(frame))])


@pytest.mark.parametrize("make", [pa.table, pa.record_batch, pd.DataFrame, filtered_pandas, pl.DataFrame])
def test_rows_come_from_any_arrow_source(ctx, make):
    ctx.create_table('Odd "name"', make({"Id": [1, 2, 3], "word": ["a", None, "c"]}), primary_key="Id")
    assert ctx.insert('Odd "name"', make({"word": ["d"], "Id": [4]})) == 1
    assert ctx.upsert('Odd "name"', make({"Id": [1, 5], "word": ["z", "e"]})) == 2
    assert ctx.delete('Odd "name"', make({"Id": [3, 8, 9]})) == 1
    assert rows(ctx.sql('SELECT "Id", word FROM "Odd ""name"""')) == [(1, "z"), (2, None), (4, "d"), (5, "e")]


def test_rows_come_from_the_databases_own_frames(ctx):
    assert ctx.insert("orders", ctx.sql("SELECT id + 10 AS id, customer FROM orders")) == 3
    ctx.create_table("copied", ctx.table("orders"))
    ctx.table("orders").write_table("copied")
    assert ctx.table("copied").count() == 12
    assert ctx.get("orders", 11) == {"id": 11, "customer": "Ada", "status": "new"}


def test_a_write_that_fails_midway_changes_nothing(ctx):
    first = pa.record_batch({"id": [7], "customer": ["Di"]})

    def batches():
        yield first
        raise RuntimeError("the source broke")

    with pytest.raises(datafusion_merged_index.Error, match="the source broke"):
        ctx.insert("orders", pa.RecordBatchReader.from_batches(first.schema, batches()))
    with pytest.raises(datafusion_merged_index.Error, match="the source broke"):
        ctx.create_table("more", pa.RecordBatchReader.from_batches(first.schema, batches()))
    with pytest.raises(ConstraintError, match="orders"):
        ctx.insert("orders", pa.table({"id": [7, 1], "customer": ["Di", "Ed"]}))
    with pytest.raises(QueryError, match="colour"):
        ctx.insert("orders", pa.table({"id": [7], "colour": ["red"]}))
    with pytest.raises(TypeError, match="pyarrow.table"):
        ctx.insert("orders", [{"id": 7}])
    assert ctx.table("orders").count() == 3 and not ctx.table_exist("more")


def test_a_transaction_commits_whole_or_not_at_all(ctx):
    other = ctx.new_session()
    with pytest.raises(ZeroDivisionError), ctx.transaction():
        ctx.sql("CREATE TABLE draft (n INT)")
        ctx.delete("orders", pa.table({"id": [1]}))
        assert ctx.in_transaction and ctx.table_exist("draft") and not other.table_exist("draft")
        assert (ctx.get("orders", 1), ctx.sql(f"SELECT * FROM {JOIN}").count()) == (None, 1)
        raise ZeroDivisionError
    assert not ctx.in_transaction and not ctx.table_exist("draft") and ctx.table("orders").count() == 3

    with other.transaction(read_only=True):
        with ctx.transaction():
            ctx.insert("orders", pa.table({"id": [9], "customer": ["Di"]}))
            ctx.sql("DELETE FROM lines WHERE order_id < 9")
        assert other.sql(f"SELECT * FROM {JOIN}").count() == 3
    assert rows(other.sql(f"SELECT customer, item FROM {JOIN}")) == [("Di", "salt")]


def test_a_writer_that_waits_too_long_is_told(folder):
    with datafusion_merged_index.connect(folder, write_timeout=0.05) as ctx, ctx.transaction():
        other = ctx.new_session()
        with pytest.raises(BusyError, match="timed out"):
            other.sql("CREATE TABLE t (n INT)")


def test_lookups(ctx):
    assert ctx.get("orders", 2) == {"id": 2, "customer": "Bo", "status": "new"}
    assert ctx.get("orders", 8) is None
    assert ctx.join_key("order_lines", 1)["lines.item"].to_pylist() == ["tea", "milk"]
    assert ctx.join_key("order_lines", 3).num_rows == 0
    assert ctx.join_key("order_lines", 3, how="left")["orders.customer"].to_pylist() == ["Cy"]
    assert ctx.join_range("order_lines", 1, 2)["orders.id"].to_pylist() == [1, 1]
    assert ctx.join_range("order_lines", (2,), how="right")["lines.item"].to_pylist() == ["jam", "salt"]
    assert ctx.join_range("order_lines", how="full").num_rows == 5
    for lookup in lambda: ctx.get("lines", 1), lambda: ctx.get("orders", object()), lambda: ctx.get("orders", 2**70):
        with pytest.raises(QueryError):
            lookup()
    with pytest.raises(QueryError, match="sideways"):
        ctx.join_key("order_lines", 1, how="sideways")


def test_a_hierarchy_gives_a_whole_tree_and_one_scan(ctx):
    ctx.create_table("people", pa.table({"name": ["Ada", "Di"], "town": ["Ely", "Rye"]}))
    ctx.sql("CREATE MERGED INDEX sales ON people JOIN orders ON customer = name JOIN lines ON order_id = id")
    ctx.upsert("orders", pa.table({"id": [1], "customer": ["Di"], "status": ["new"]}))
    assert ctx.join_key("sales", "Di", how="left")["lines.item"].to_pylist() == ["tea", "milk"]
    assert ctx.join_key("sales", "Ada", how="left")["lines.item"].to_pylist() == [None]
    query = "SELECT town, count(item) AS n FROM people JOIN orders ON customer = name JOIN lines ON order_id = id"
    assert ctx.sql(f"{query} GROUP BY town").to_pylist() == [{"town": "Rye", "n": 2}]
    assert "HashJoinExec" not in str(ctx.sql(f"EXPLAIN {query} GROUP BY town").to_pylist())


def test_a_feed_resumes_with_nothing_doubled(ctx, folder):
    changes = [
        ("upsert", "orders", pa.table({"id": [9], "customer": ["Di"]})),
        ("insert", "lines", pl.DataFrame({"order_id": [9], "item": ["rye"]})),
        ("delete", "orders", pd.DataFrame({"id": [1, 2]})),
    ]
    assert ctx.feed_offset("till") is None
    assert ctx.apply_changes("till", 41, changes)
    ctx.close()
    with datafusion_merged_index.connect(str(folder)) as reopened:
        assert reopened.feed_offset("till") == 41
        assert not reopened.apply_changes("till", 41, changes)
        assert rows(reopened.sql(f"SELECT item FROM {JOIN}")) == [("rye",), ("salt",)]
        with pytest.raises(QueryError, match="transaction"), reopened.transaction():
            reopened.apply_changes("till", 42, changes)


def test_a_stored_table_is_not_lost_to_the_catalog_api(ctx):
    for attempt in (
        lambda: ctx.deregister_table("orders"),
        lambda: ctx.sql("CREATE OR REPLACE VIEW orders AS SELECT 1"),
        lambda: ctx.from_pydict({"n": [1]}, "orders"),
    ):
        with pytest.raises(Exception, match="orders"):
            attempt()
    assert ctx.table("orders").count() == 3
