"""Joins get the merged index, and give the rows of a stock context."""

import random

import datafusion
import datafusion_merged_index
import pyarrow as pa
import pytest
from datafusion import col, functions, lit, udf
from helpers import JOIN, is_merged, rows


def test_the_context_and_its_frames_are_datafusions(ctx):
    frame = ctx.sql(f"SELECT customer, item FROM {JOIN}")
    assert isinstance(ctx, datafusion.SessionContext) and isinstance(frame, datafusion.DataFrame)
    assert is_merged(frame)
    assert rows(frame) == [("Ada", "milk"), ("Ada", "tea"), ("Bo", "jam")]
    assert frame.count() == 3


def test_a_frame_reads_the_database_as_it_is_when_collected(ctx):
    frames = [ctx.sql("SELECT id FROM orders"), ctx.table("orders").select("id")]
    ctx.sql("DELETE FROM orders WHERE id > 1")
    assert [rows(frame) for frame in frames] == [[(1,)], [(1,)]]


def test_a_query_keeps_its_qualifiers_and_repeated_names(ctx):
    frame = ctx.sql("SELECT a.id, b.id FROM orders a JOIN orders b ON a.id + 1 = b.id")
    assert frame.schema().names == ["id", "id"]
    assert rows(frame) == [(1, 2), (2, 3)]
    assert rows(frame.filter(col("b.id") == lit(3)).select(col("a.id"))) == [(2,)]


def test_queries_views_and_aliases_join_through_the_index(ctx):
    ctx.register_view("dear", ctx.table("lines").filter(col("cents") > lit(200)))
    ctx.sql("CREATE VIEW named AS SELECT id, customer FROM orders")
    frames = [
        ctx.sql("SELECT customer, item FROM named JOIN dear ON id = order_id"),
        ctx.sql("SELECT customer, item FROM named JOIN $lines ON id = order_id", lines=ctx.table("dear")),
        ctx.table("named").join_on(ctx.table("dear"), col("id") == col("order_id")).select("customer", "item"),
        ctx.sql("SELECT * FROM orders")
        .join(ctx.sql("SELECT * FROM lines WHERE cents > 200"), left_on="id", right_on="order_id")
        .select("customer", "item"),
    ]
    for frame in frames:
        assert is_merged(frame)
        assert rows(frame) == [("Ada", "tea"), ("Bo", "jam")]


def test_the_setting_turns_merged_joins_off(ctx):
    ctx.sql("SET merged_index.enabled = false")
    assert not is_merged(ctx.sql(f"SELECT * FROM {JOIN}"))


def test_queries_are_accelerated_unless_that_is_turned_off(ctx):
    query = "SELECT customer, sum(cents) FROM orders JOIN lines ON id = cents % 3 GROUP BY customer"
    answers = []
    for accelerate in [True, False]:
        ctx.sql(f"SET merged_index.accelerate = {accelerate}")
        plan = ctx.sql(query).execution_plan().display_indent()
        assert ("NarrowHashJoinExec" in plan and "NarrowAggregateExec" in plan) == accelerate
        answers.append(rows(ctx.sql(query)))
    assert answers[0] and answers[0] == answers[1]


STEPS = [
    lambda frame: frame.filter(col("x") % lit(3) != lit(0)),
    lambda frame: frame.filter(col("k").is_not_null() | (col("x") > lit(10))),
    lambda frame: frame.filter(col("x") > lit(1000)),
    lambda frame: frame.with_column("x", functions.coalesce(col("x"), lit(0)) + lit(1)),
    lambda frame: frame.with_column(
        "x", udf(pa.compute.negate, [pa.int64()], pa.int64(), "immutable", "flip")(col("x"))
    ),
    lambda frame: frame.select("k", "x").distinct(),
    lambda frame: frame.select("k", "x").sort("k", "x").limit(25, 3),
    lambda frame: frame.aggregate(["k"], [functions.sum(col("x"), distinct=True).alias("x")]),
    lambda frame: frame.with_column("x", functions.rank(partition_by=["k"], order_by=["x"]).cast(pa.int64())),
    lambda frame: frame.select("k", "x").union(frame.select("k", "x")),
]


@pytest.mark.parametrize("how", ["inner", "left", "right", "full", "semi", "anti"])
def test_random_frames_agree_with_a_stock_context(how, folder):
    chance, stock = random.Random(how), datafusion.SessionContext()
    with datafusion_merged_index.connect(folder) as ctx:
        for name, columns in [("a", "kx"), ("b", "jy")]:
            table = pa.table({column: chance.choices([None, *range(30)], k=60) for column in columns})
            ctx.create_table(name, table)
            stock.from_arrow(table, name)
        ctx.sql("CREATE MERGED INDEX ab ON a (k), b (j)")
        for _ in range(8):
            frames = [one.table("a").join(one.table("b"), left_on="k", right_on="j", how=how) for one in (ctx, stock)]
            for step in chance.sample(STEPS, chance.randrange(4)):
                frames = [*map(step, frames)]
            assert frames[0].schema().names == frames[1].schema().names
            assert rows(frames[0]) == rows(frames[1])
            plan = frames[0].execution_plan().display_indent()
            assert "MergedIndexQuery" in plan and "HashJoinExec" not in plan
