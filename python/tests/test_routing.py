"""Our engine, which mends DataFusion's wrong answers, runs all that it can."""

import datafusion
import datafusion_merged_index
import pyarrow as pa
import pytest
from datafusion import col, udtf
from datafusion_merged_index import ConstraintError, QueryError
from helpers import is_ours, rows

THREE = "SELECT * FROM (VALUES (1), (2), (3)) v(n)"


@pytest.fixture(params=["temporary", "schema", "python", "python schema"])
def numbers(request, ctx):
    """The name of a table in memory, with 1, 2 and 3."""
    if request.param == "temporary":
        ctx.sql(f"CREATE TEMP TABLE numbers AS {THREE}")
    elif request.param == "python":
        ctx.from_pydict({"n": [1, 2, 3]}, "numbers")
    else:
        if request.param == "schema":
            ctx.sql("CREATE SCHEMA other")
        else:
            ctx.catalog().register_schema("other", datafusion.catalog.Schema.memory_schema())
        ctx.sql(f"CREATE TABLE other.numbers AS {THREE}")
        return "other.numbers"
    return "numbers"


@pytest.mark.parametrize("query", ["SELECT 1", "VALUES (1)", "SELECT * FROM range(1, 2)", "SELECT unnest([1])"])
def test_a_query_without_tables_is_ours(ctx, query):
    ctx.register_udtf(udtf(lambda: ctx.empty_table().into_view(), "unused"))
    frame = ctx.sql(query)
    assert is_ours(frame) and is_ours(frame.limit(1)) and rows(frame) == [(1,)]


def test_overflow_without_a_stored_table_is_an_error(ctx, numbers):
    for sql in "SELECT 9223372036854775807 + 1", f"SELECT 9223372036854775807 + n FROM {numbers}":
        with pytest.raises(QueryError, match="(?i)overflow|range"):
            ctx.sql(sql).collect()


def test_writes_to_a_table_in_memory_change_only_their_rows(ctx, numbers):
    earlier = ctx.table(numbers)
    assert is_ours(ctx.sql(f"SELECT * FROM {numbers}"))
    for condition in "1 = 0", "n = NULL", "n IN (SELECT id FROM orders WHERE id > 5)":
        assert rows(ctx.sql(f"DELETE FROM {numbers} WHERE {condition}")) == [(0,)]
        assert rows(ctx.sql(f"UPDATE {numbers} SET n = 0 WHERE {condition}")) == [(0,)]
    ctx.sql(f"EXPLAIN DELETE FROM {numbers}").collect()
    assert rows(ctx.sql(f"DELETE FROM {numbers} WHERE n IN (SELECT min(id) FROM orders)")) == [(1,)]
    assert rows(ctx.table(numbers)) == rows(earlier) == [(2,), (3,)]


def test_a_table_in_memory_is_written_in_place(ctx, numbers, request):
    earlier = ctx.table(numbers)
    ctx.sql(f"UPDATE {numbers} SET n = n + $more WHERE n = 3", param_values={"more": 1}).collect()
    ctx.sql(f"INSERT INTO {numbers} SELECT max(n) + 1 FROM {numbers}").collect()
    ctx.sql(f"INSERT INTO {numbers} VALUES (6)").collect()
    with pytest.raises(QueryError, match="zero"):
        ctx.sql(f"UPDATE {numbers} SET n = 1 / (n - 4)").collect()
    assert rows(earlier) == [(1,), (2,), (4,), (5,), (6,)]
    assert rows(ctx.sql(f"DELETE FROM {numbers}")) == [(5,)] and rows(earlier) == []
    if request.node.callspec.id == "schema":
        # A schema from SQL is stored, and so are its tables.
        ctx.sql(f"DROP TABLE {numbers}")
    else:
        ctx.deregister_table(numbers)
    assert not ctx.table_exist(numbers)


def test_a_write_that_a_registered_table_cannot_take_changes_nothing(ctx):
    ctx.from_arrow(pa.table({"n": [1]}, pa.schema([pa.field("n", pa.int64(), nullable=False)])), "numbers")
    with pytest.raises((ConstraintError, QueryError), match="(?i)null"):
        ctx.sql("UPDATE numbers SET n = NULL")
    with pytest.raises(QueryError, match="PREPARE"):
        ctx.sql("PREPARE remove AS DELETE FROM numbers WHERE 1 = 0")
    with pytest.raises(QueryError, match="SQLOptions"):
        ctx.sql_with_options("DELETE FROM numbers", datafusion.SQLOptions().with_allow_dml(False))
    assert rows(ctx.table("numbers")) == [(1,)]


def test_a_schema_comes_and_goes_with_its_tables(ctx):
    ctx.sql("CREATE SCHEMA other")
    ctx.sql("CREATE TABLE other.t AS SELECT id FROM orders")
    assert ctx.catalog().schema("other").names() == {"t"} and is_ours(ctx.table("other.t"))
    with pytest.raises(QueryError, match="other"):
        ctx.sql("DROP SCHEMA other")
    ctx.sql("DROP SCHEMA other CASCADE")
    with pytest.raises(QueryError, match="other"):
        ctx.sql("CREATE TABLE other.t (n INT)")
    ctx.sql("CREATE SCHEMA other")
    assert not ctx.table_exist("other.t")


def test_a_runtime_of_the_users_keeps_its_tables_in_the_wheel(folder):
    with datafusion_merged_index.connect(folder, runtime=datafusion.RuntimeEnvBuilder()) as ctx:
        ctx.from_pydict({"n": [1]}, "numbers")
        assert not is_ours(ctx.sql("SELECT * FROM numbers")) and is_ours(ctx.sql("SELECT 1"))
        assert rows(ctx.sql("DELETE FROM numbers WHERE n = 2")) == [(0,)]


def test_frames_of_stored_tables_are_ours(ctx):
    orders, lines = ctx.table("orders"), ctx.table("lines")
    for frame in orders.select_exprs("id + 1"), orders.union_by_name(lines), orders.intersect(orders):
        assert frame.execution_plan().display_indent().count("MergedIndexQuery") == 1


def test_a_frames_set_operations_count_copies(ctx):
    ctx.create_table("a", pa.table({"N": [1, 1, 1, 2, None, None]}))
    ctx.create_table("b", pa.table({"m": [1, 1, None, 3]}))
    a, b = ctx.table("a"), ctx.table("b")
    assert rows(a.intersect(b)) == [(1,), (1,), (None,)]
    assert rows(a.except_all(b).select(col('a."N"'))) == [(1,), (2,), (None,)]
    assert rows(a.intersect(b, distinct=True)) == [(1,), (None,)]
    assert rows(a.except_all(b, distinct=True)) == [(2,)]
