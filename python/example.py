"""Stores two tables, merges them, and reads their join with SQL, a data frame and a lookup."""

import tempfile

import datafusion_merged_index
import pyarrow as pa
from datafusion import col, functions

with tempfile.TemporaryDirectory() as folder, datafusion_merged_index.connect(folder) as ctx:
    ctx.create_table("orders", pa.table({"id": [1, 2], "customer": ["Ada", "Bo"]}), primary_key="id")
    ctx.sql("CREATE TABLE lines (order_id BIGINT, item TEXT, cents INT)")
    ctx.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)")

    with ctx.transaction():
        ctx.insert("lines", pa.table({"order_id": [1, 1], "item": ["tea", "milk"], "cents": [350, 125]}))
        ctx.sql("INSERT INTO lines VALUES (2, $item, $cents)", param_values={"item": "jam", "cents": 400})

    ctx.sql("SELECT customer, item FROM orders JOIN lines ON id = order_id ORDER BY id, item").show()

    joined = ctx.table("orders").join(ctx.table("lines"), left_on="id", right_on="order_id")
    totals = joined.aggregate(["customer"], [functions.sum(col("cents")).alias("total")]).sort("customer")
    print(totals.to_pylist())
    print(totals.execution_plan().display_indent())

    print(ctx.join_key("order_lines", 2).to_pylist())
