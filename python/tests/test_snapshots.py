"""A query that the wheel runs reads one state of the database, as ours do."""

import functools
import threading

import pyarrow as pa
import pytest
from datafusion import DataFrame, udtf
from helpers import is_merged, is_ours, rows

BOTH = " UNION ALL ".join(["SELECT n FROM a", "SELECT n FROM b"] * 3)


@pytest.fixture
def counters(ctx):
    """Two tables, which each commit leaves with the same number."""
    for name in "ab":
        ctx.create_table(name, pa.table({"id": [1], "n": [0]}), primary_key="id")


def count_to(session, n):
    with session.transaction():
        for name in "ab":
            session.upsert(name, pa.table({"id": [1], "n": [n]}))


@pytest.fixture
def writer(ctx, counters):
    is_done = threading.Event()

    def write():
        with ctx.new_session() as session:
            n = 0
            while not is_done.is_set():
                count_to(session, n := n + 1)

    thread = threading.Thread(target=write)
    thread.start()
    yield
    is_done.set()
    thread.join()


def beside_csv(ctx, tmp_path):
    (tmp_path / "one.csv").write_text("one\n1\n")
    scans = functools.reduce(DataFrame.union, [ctx.table(name) for name in "ababab"])
    return ctx.read_csv(tmp_path / "one.csv").join(scans, left_on="one", right_on="id").select("n")


def with_table_function(ctx, tmp_path):
    (tmp_path / "one.csv").write_text("one\n1\n")
    ones = ctx.read_csv(tmp_path / "one.csv").into_view()
    ctx.register_udtf(udtf(lambda: ones, "ones"))
    return ctx.sql(f"SELECT n FROM ({BOTH}) CROSS JOIN ones()")


def by_collecting(ctx, frame):
    return frame.to_pydict()["n"]


def by_streaming(ctx, frame):
    return pa.table(frame)["n"].to_pylist()


def by_describing(ctx, frame):
    return [n for what, n in rows(frame.describe()) if what in ("min", "max", "median")]


def by_borrowing(ctx, frame):
    return ctx.sql("SELECT n FROM $frame", frame=frame).to_pydict()["n"]


@pytest.mark.parametrize(
    ("query", "read"),
    [
        (beside_csv, by_collecting),
        (beside_csv, by_streaming),
        (beside_csv, by_describing),
        (beside_csv, by_borrowing),
        (with_table_function, by_collecting),
    ],
)
def test_all_tables_are_read_at_one_moment(ctx, tmp_path, writer, query, read):
    frame = query(ctx, tmp_path)
    assert frame.execution_plan().display_indent().count("MergedIndexQuery") == 6
    seen = set()
    while len(seen) < 10:
        numbers = read(ctx, frame)
        assert len({*numbers}) == 1
        seen.update(numbers)


def test_each_run_has_its_own_moment(ctx, tmp_path, counters):
    frame = beside_csv(ctx, tmp_path)
    _plan, stream = frame.execution_plan(), frame.execute_stream()
    count_to(ctx, 1)
    assert rows(frame) == [(1,)] * 6
    assert [n for batch in stream for n in batch.to_pyarrow()["n"].to_pylist()] == [0] * 6
    with ctx.transaction():
        ctx.sql("DELETE FROM a")
        assert rows(frame) == [(1,)] * 3


def test_a_query_of_ours_inside_one_of_the_wheels_is_still_merged(ctx, tmp_path):
    (tmp_path / "one.csv").write_text("one\n1\n")
    joined = ctx.sql("SELECT id, item FROM orders JOIN lines ON id = order_id")
    frame = ctx.read_csv(tmp_path / "one.csv").join(joined, left_on="one", right_on="id").select("item")
    assert is_ours(frame) and is_merged(frame) and rows(frame) == [("milk",), ("tea",)]
    assert rows(ctx.sql("SHOW datafusion.catalog.location")) == [("datafusion.catalog.location", None)]
