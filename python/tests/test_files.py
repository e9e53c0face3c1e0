import datetime

import datafusion_merged_index
import openpyxl
import pandas as pd
import pytest
from datafusion_merged_index import QueryError


def test_a_workbook_keeps_its_types_and_says_which_sheet_was_read(ctx, tmp_path, caplog):
    book = openpyxl.Workbook()
    book.active.title = "first"
    for row in [["Sales"], [], ["zip", "price", "day", "paid"], ["01234", 1.125, datetime.date(2025, 3, 4), True]]:
        book.active.append(row)
    book.active.append(["90210", None, datetime.date(2025, 3, 5), False])
    book.create_sheet("second").append(["only"])
    book["second"].append(['a "b", c'])
    path = tmp_path / "book.xlsx"
    book.save(path)
    ctx.sql(f"CREATE TABLE t AS SELECT * FROM '{path}'")
    assert ctx.sql("SELECT * FROM t ORDER BY zip").to_pydict() == {
        "zip": ["01234", "90210"],
        "price": [1.125, None],
        "day": [datetime.date(2025, 3, 4), datetime.date(2025, 3, 5)],
        "paid": [True, False],
    }
    assert "read its sheet first, and not second" in caplog.text
    assert ctx.sql(f"SELECT * FROM read_file('{path}', sheet => 'second')").to_pydict() == {"only": ['a "b", c']}


@pytest.mark.parametrize(
    ("cells", "shown_as", "expected"),
    [
        ([datetime.date(1850, 6, 1), datetime.date(1900, 1, 1)], "yyyy-mm-dd", ["1850-06-01", "1900-01-01"]),
        ([20250304], "yyyy-mm-dd", ["20250304"]),
        ([0.5, 1], "hh:mm", ["12:00:00", "24:00:00"]),
    ],
)
def test_a_workbooks_odd_dates_are_not_replaced(ctx, tmp_path, cells, shown_as, expected):
    book = openpyxl.Workbook()
    book.active.append(["v"])
    for row, cell in enumerate(cells, 2):
        book.active.cell(row, 1, cell).number_format = shown_as
    book.save(tmp_path / "book.xlsx")
    assert ctx.sql(f"SELECT v::TEXT AS v FROM '{tmp_path}/book.xlsx'").to_pydict() == {"v": expected}


def test_a_formula_without_a_result_and_a_cut_workbook_are_refused(ctx, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["v"])
    book.active.append(["=1+1"])
    book.save(path)
    with pytest.raises(QueryError, match="row 2, column 1 .* no stored result"):
        ctx.sql(f"SELECT * FROM '{path}'")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(QueryError, match="cut short"):
        ctx.sql(f"SELECT * FROM '{path}'")


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (None, {}),
        (pd.RangeIndex(2, name="id"), {"id": [0, 1]}),
        (["x", "y"], {"index": ["x", "y"]}),
        (pd.RangeIndex(5, 7), {"index": [5, 6]}),
        (pd.MultiIndex.from_tuples([(1, 2), (3, 4)], names=["a", None]), {"a": [1, 3], "level_1": [2, 4]}),
    ],
)
def test_a_pandas_index_that_says_something_is_kept(ctx, index, labels):
    frame = pd.DataFrame({"v": [10, 20]}, index=index)
    ctx.create_table("t", frame)
    ctx.sql("DELETE FROM t")
    ctx.insert("t", frame)
    assert ctx.sql("SELECT * FROM t ORDER BY v").to_pydict() == {**labels, "v": [10, 20]}


def test_the_labels_of_a_filtered_frame_need_no_column(ctx):
    frame = pd.DataFrame({"id": [7, 8], "customer": ["Di", "Ed"]})
    assert ctx.insert("orders", frame[frame.id > 7]) == 1


def test_memory_is_no_folder_and_a_failed_query_is_a_query_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with datafusion_merged_index.connect(":memory:") as ctx:
        ctx.sql("CREATE TABLE t AS SELECT 1 AS k")
        with pytest.raises(QueryError, match="zero"):
            ctx.sql("SELECT 1 / 0").collect()
    assert list(tmp_path.iterdir()) == []
