"""What works in a stock context works beside a database, and on its tables."""

import asyncio

import datafusion
import datafusion_merged_index
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from datafusion import Accumulator, col, functions, lit, udaf, udf, udtf, udwf
from datafusion.user_defined import WindowEvaluator
from helpers import JOIN, is_merged, rows

CITIES = pa.table({"name": ["Ada", "Bo"], "city": ["Oslo", "Lima"]})


def register(kind, ctx, folder):
    pq.write_table(CITIES, folder / "cities.parquet")
    (folder / "cities.csv").write_text("name|city\nAda|Oslo\nBo|Lima\n")
    {
        "memory": lambda: ctx.from_arrow(CITIES, "cities"),
        "parquet": lambda: ctx.register_parquet("cities", folder / "cities.parquet"),
        "csv": lambda: ctx.register_csv("cities", folder / "cities.csv", delimiter="|"),
        "dataset": lambda: ctx.register_dataset("cities", pyarrow.dataset.dataset(folder / "cities.parquet")),
        "external": lambda: ctx.sql(
            f"CREATE EXTERNAL TABLE cities STORED AS PARQUET LOCATION '{folder}/cities.parquet'"
        ),
        "view": lambda: ctx.sql("CREATE VIEW cities (name, city) AS VALUES ('Ada', 'Oslo'), ('Bo', 'Lima')"),
        "temporary": lambda: ctx.sql(f"CREATE TEMPORARY TABLE cities AS SELECT * FROM '{folder}/cities.parquet'"),
    }[kind]()


@pytest.mark.parametrize("kind", ["memory", "parquet", "csv", "dataset", "external", "view", "temporary"])
def test_other_tables_join_with_ours(kind, ctx, tmp_path):
    register(kind, ctx, tmp_path)
    expected = [("Lima", "jam"), ("Oslo", "milk"), ("Oslo", "tea")]
    assert rows(ctx.sql("SELECT * FROM cities")) == [("Ada", "Oslo"), ("Bo", "Lima")]

    query = ctx.sql(f"SELECT city, item FROM {JOIN} JOIN cities ON name = customer")
    assert is_merged(query) and rows(query) == rows(query) == expected

    joined = ctx.table("orders").join(ctx.table("lines"), left_on="id", right_on="order_id")
    frame = ctx.table("cities").join(joined, left_on="name", right_on="customer").select("city", "item")
    assert rows(frame) == expected
    assert is_merged(frame) or kind == "csv"

    ctx.sql("UPDATE orders SET status = 'north' WHERE customer IN (SELECT name FROM cities WHERE city = 'Oslo')")
    assert ctx.get("orders", 1)["status"] == "north"
    ctx.sql("DROP VIEW cities" if kind == "view" else "DROP TABLE cities")
    assert not ctx.table_exist("cities")
    with pytest.raises(datafusion_merged_index.QueryError, match="cities"):
        ctx.sql("SELECT * FROM orders, cities")


def test_a_frame_of_another_context_joins_with_ours(ctx):
    cities, ours = datafusion.SessionContext().from_arrow(CITIES), ctx.sql(f"SELECT customer, cents FROM {JOIN}")
    for frame in (
        cities.join_on(ours, col("name") == col("customer")),
        ours.join_on(cities, col("name") == col("customer")),
    ):
        assert rows(frame.filter(col("cents") > lit(200)).select("city")) == [("Lima",), ("Oslo",)]


def test_a_table_in_memory_takes_our_rows(ctx):
    ctx.from_pydict({"n": [0]}, "numbers")
    ctx.sql("INSERT INTO numbers SELECT id FROM orders WHERE id < 3").collect()
    ctx.sql("SELECT id AS n FROM orders WHERE id = 3").write_table("numbers")
    assert rows(ctx.table("numbers")) == [(0,), (1,), (2,), (3,)]


def test_a_table_in_memory_takes_every_partition(ctx):
    ctx.from_pydict({"n": [0]}, "numbers")
    ctx.sql("SET datafusion.execution.target_partitions = 4")
    ctx.sql("CREATE TABLE many AS SELECT value AS n FROM generate_series(1, 50000)")
    ctx.sql("INSERT INTO numbers SELECT n FROM many UNION ALL SELECT n FROM many").collect()
    assert ctx.table("numbers").count() == 100_001


def test_any_filter_works_on_a_borrowed_table(ctx):
    ctx.from_pydict({"n": [1, 2, 3], "tags": [[1], [5], []]}, "numbers")
    ctx.sql("SET datafusion.sql_parser.dialect = 'duckdb'")
    for condition in "n = (SELECT max(id) - 1 FROM orders)", "array_transform(tags, x -> x + 1) = [6]", "n = 2":
        assert rows(ctx.sql(f"SELECT customer FROM orders JOIN numbers ON n = id WHERE {condition}")) == [("Bo",)]


class Product(Accumulator):
    value = 1

    def update(self, values):
        self.value *= pc.product(values).as_py()

    def merge(self, states):
        self.update(states[0])

    def state(self):
        return [self.evaluate()]

    def evaluate(self):
        return pa.scalar(self.value)


class Size(WindowEvaluator):
    def evaluate_all(self, values, num_rows):
        return pa.array([num_rows] * num_rows)


def test_python_functions_run_in_queries_frames_and_writes(ctx):
    double = udf(lambda values: pc.multiply(values, 2), [pa.int64()], pa.int64(), "immutable", "twice")
    ctx.register_udf(double)
    ctx.register_udaf(udaf(Product, [pa.int64()], pa.int64(), [pa.int64()], "immutable", "product"))
    ctx.register_udwf(udwf(Size, [pa.int64()], pa.int64(), "immutable", "size"))
    query = ctx.sql(f"SELECT id, product(twice(cents)) FROM {JOIN} WHERE twice(id) < 4 GROUP BY id")
    assert is_merged(query) and rows(query) == [(1, 700 * 250)]
    assert rows(ctx.sql(f"SELECT size(cents) OVER (PARTITION BY id) FROM {JOIN}")) == [(1,), (2,), (2,)]
    ctx.sql("UPDATE lines SET cents = twice(cents) WHERE item = 'jam'")
    assert rows(ctx.table("lines").filter(col("item") == lit("jam")).select(double(col("cents")))) == [(1600,)]
    ctx.deregister_udf("twice")
    with pytest.raises(datafusion_merged_index.QueryError, match="twice"):
        ctx.sql("SELECT twice(id) FROM orders")


def test_a_function_with_a_built_in_name_is_not_taken_for_it(ctx):
    negate = udf(pc.negate, [pa.int64()], pa.int64(), "immutable", "abs")
    assert rows(ctx.table("orders").select(negate(col("id")))) == [(-1,), (-2,), (-3,)]
    ctx.register_udf(negate)
    assert rows(ctx.sql("SELECT abs(id) FROM orders")) == [(-1,), (-2,), (-3,)]


def test_a_function_that_raises_is_an_exception(ctx):
    ctx.register_udf(udf(lambda values: 1 / 0, [pa.int64()], pa.int64(), "volatile", "fail"))
    with pytest.raises(datafusion_merged_index.Error, match="division by zero"):
        ctx.sql("UPDATE lines SET cents = fail(cents)")
    assert ctx.sql("SELECT sum(cents) AS total FROM lines").to_pylist() == [{"total": 955}]


def test_table_functions_and_spark_functions(ctx):
    cities = datafusion.SessionContext().from_arrow(CITIES)
    ctx.register_udtf(udtf(lambda: cities.into_view(), "cities"))
    assert rows(ctx.sql("SELECT id, city FROM orders JOIN cities() ON name = customer")) == [(1, "Oslo"), (2, "Lima")]
    ctx.enable_spark_functions()
    assert rows(ctx.sql("SELECT concat(customer, NULL) FROM orders WHERE id = 1")) == [(None,)]


def test_results_go_to_files(ctx, tmp_path):
    query = f"SELECT id, cents FROM {JOIN} ORDER BY cents"
    expected = {"id": [1, 1, 2], "cents": [125, 350, 400]}
    ctx.sql(query).write_parquet(tmp_path / "a.parquet")
    ctx.sql(f"COPY ({query}) TO '{tmp_path}/b.parquet'")
    ctx.sql(f"COPY ({query}) TO 'file://{tmp_path}/c.parquet'").collect()
    assert [pq.read_table(tmp_path / f"{name}.parquet").to_pydict() for name in "abc"] == [expected] * 3
    ctx.sql(query).write_csv(tmp_path / "d.csv", with_header=True)
    assert ctx.sql(f"SELECT * FROM '{tmp_path}/d.csv'").to_pydict() == expected
    assert ctx.sql(f"SELECT * FROM read_file('{tmp_path}/d.csv')").to_pydict() == expected


def test_describing(ctx, capfd):
    assert ctx.sql("DESCRIBE lines").to_pydict()["column_name"] == ["order_id", "item", "cents"]
    assert ("max", 400.0) in rows(ctx.table("lines").describe().select("describe", "cents"))
    assert {"orders", "lines"} <= set(ctx.sql("SHOW TABLES").to_pydict()["table_name"])
    assert ctx.catalog().schema().names() == {"orders", "lines"}
    assert "MergedIndexJoinExec" in str(ctx.sql(f"EXPLAIN SELECT * FROM {JOIN}").to_pylist())
    frame = ctx.sql(f"SELECT * FROM {JOIN}")
    assert "milk" in repr(frame) and "milk" in frame._repr_html_()
    frame.explain()
    frame.show()
    printed = capfd.readouterr().out
    assert "MergedIndexJoinExec" in printed and "milk" in printed


def test_an_empty_result_has_its_schema(ctx):
    whole = ctx.sql(f"SELECT id, cents FROM {JOIN}")
    for frame in whole.limit(0), whole.filter(lit(False)), ctx.sql(f"SELECT id, cents FROM {JOIN} LIMIT 0"):
        assert frame.to_arrow_table().schema.types == [pa.int64(), pa.int64()]
        assert list(frame.to_pandas().columns) == ["id", "cents"]
        assert frame.count() == 0


def test_streaming(ctx):
    endless = ctx.sql("SELECT id FROM orders, generate_series(1, 1000000000000)")
    assert next(iter(endless)).to_pyarrow().num_rows > 0
    assert pa.RecordBatchReader.from_stream(endless).read_next_batch().num_rows > 0

    frame = ctx.sql(f"SELECT cents FROM {JOIN} ORDER BY cents")
    assert pl.DataFrame(frame)["cents"].to_list() == frame.to_polars()["cents"].to_list() == [125, 350, 400]
    assert sum(batch.to_pyarrow().num_rows for part in frame.execute_stream_partitioned() for batch in part) == 3
    assert rows(frame.cache().aggregate([], [functions.sum(col("cents"))])) == [(875,)]

    async def count():
        return sum([batch.to_pyarrow().num_rows async for batch in frame])

    assert asyncio.run(count()) == 3


def test_settings_reach_the_database(folder):
    config = datafusion.SessionConfig().with_batch_size(7).with_default_catalog_and_schema("shop", "main")
    with datafusion_merged_index.connect(folder, config=config) as ctx:
        ctx.sql("CREATE TABLE t AS SELECT * FROM generate_series(1, 100)")
        assert max(batch.num_rows for batch in ctx.sql("SELECT * FROM shop.main.t").collect()) == 7
        ctx.sql("SET datafusion.execution.batch_size = 9")
        assert max(batch.num_rows for batch in ctx.table("t").collect()) == 9


def test_a_derived_context_keeps_the_database(ctx):
    ctx.enable_url_table().sql("CREATE TABLE kept (n INT)")
    assert "kept" in ctx.sql("SELECT * FROM merged_index.tables").to_pydict()["table_name"]


@pytest.mark.parametrize(
    ("allow", "statement"),
    [
        ("ddl", "DROP TABLE lines"),
        ("ddl", "DROP INDEX order_lines"),
        ("ddl", "SELECT * INTO copied FROM orders"),
        ("dml", "EXPLAIN ANALYZE DELETE FROM lines"),
        ("dml", "WITH w AS (SELECT 1) DELETE FROM lines"),
        ("statements", "BEGIN"),
    ],
)
def test_sql_options_forbid_our_statements_too(ctx, allow, statement):
    options = getattr(datafusion.SQLOptions(), f"with_allow_{allow}")(False)
    with pytest.raises(datafusion_merged_index.QueryError, match="SQLOptions"):
        ctx.sql_with_options(statement, options)
    assert ctx.sql_with_options(f"SELECT * FROM {JOIN}", options).count() == 3
