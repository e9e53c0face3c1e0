"""The PEP 249 module, against the PEP and against `sqlite3`."""

import collections
import contextlib
import datetime
import decimal
import logging
import random
import sqlite3
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import datafusion_merged_index
import numpy
import pandas
import polars
import pyarrow as pa
import pytest
from datafusion_merged_index import BusyError, QueryError, dbapi
from helpers import printed_by, rows

SCHEMA = [
    "CREATE TABLE orders (id INTEGER PRIMARY KEY AUTOINCREMENT, customer TEXT NOT NULL, cents BIGINT CHECK (cents >= 0))",
    "CREATE TABLE lines (order_id INTEGER REFERENCES orders (id), n INTEGER, item TEXT, PRIMARY KEY (order_id, n))",
    "INSERT INTO orders (customer, cents) VALUES ('Ada', 475), ('Bo', 400), ('Cy', NULL)",
]
CUSTOMERS = "SELECT customer FROM orders ORDER BY id"


def filled(connection):
    for statement in SCHEMA:
        connection.execute(statement)
    connection.commit()
    return contextlib.closing(connection)


@pytest.fixture
def db(folder):
    with filled(dbapi.connect(folder)) as db:
        db.execute("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)")
        db.commit()
        yield db


@pytest.fixture
def other(db, folder):
    with contextlib.closing(dbapi.connect(folder, autocommit=True)) as other:
        yield other


@pytest.fixture
def lite():
    with filled(sqlite3.connect(":memory:")) as lite:
        lite.execute("PRAGMA foreign_keys = ON")
        yield lite


def count(connection):
    return connection.execute("SELECT count(*) FROM orders").fetchone()[0]


def test_the_module_has_what_the_pep_lists(db):
    assert (dbapi.apilevel, dbapi.paramstyle, dbapi.threadsafety) == ("2.0", "qmark", 2)
    errors = [name for name in dbapi.__all__ if name.endswith(("Error", "Warning"))]
    assert len(errors) == 10
    for name in errors:
        ancestors = [{own.__name__ for own in getattr(module, name).__mro__} for module in (dbapi, sqlite3)]
        assert ancestors[0] >= ancestors[1] and getattr(db, name) is getattr(dbapi, name)
    for name in "Date", "Time", "Timestamp":
        assert getattr(dbapi, name)(11, 12, 13) == getattr(sqlite3, name)(11, 12, 13)
        assert getattr(dbapi, f"{name}FromTicks")(10**9) == getattr(sqlite3, f"{name}FromTicks")(10**9)
    assert dbapi.Binary(b"\0") == sqlite3.Binary(b"\0")
    public = [getattr(own, name) for own in (dbapi.Connection, dbapi.Cursor) for name in dir(own) if name[0] != "_"]
    assert all(member.__doc__ for member in public if callable(member) or isinstance(member, property))


def test_the_packages_errors_are_the_peps():
    for ours, peps in {
        "QueryError": dbapi.ProgrammingError,
        "DataError": QueryError,
        "UniqueError": dbapi.IntegrityError,
        "FencedError": dbapi.OperationalError,
        "StorageError": dbapi.OperationalError,
        "DamagedError": dbapi.DatabaseError,
    }.items():
        assert issubclass(getattr(datafusion_merged_index, ours), peps)


@pytest.mark.parametrize("seed", range(3))
def test_random_statements_do_what_they_do_in_sqlite(db, lite, seed):
    chance = random.Random(seed)
    values = {
        "k": lambda: chance.randrange(1, 7),
        "n": lambda: chance.choice([None, -1, 0, 1, 2, 500]),
        "t": lambda: chance.choice([None, "", "Ada", "it's ?", "ü $1"]),
    }
    statements = {
        "INSERT INTO orders VALUES (?, ?, ?)": "ktn",
        "INSERT INTO orders VALUES (?, 'Di', 1) ON CONFLICT (id) DO UPDATE SET cents = orders.cents + ?": "kk",
        "INSERT INTO lines VALUES (?, ?, ?)": "kkt",
        "UPDATE orders SET cents = cents + ? WHERE id = ?": "nk",
        "UPDATE lines SET item = ? WHERE order_id >= ?": "tk",
        "DELETE FROM orders WHERE id = ?": "k",
        "DELETE FROM lines WHERE order_id = ? AND n < ?": "kn",
        "UPDATE orders SET customer = ? WHERE id = ? RETURNING id, cents": "tk",
        "SELECT * FROM orders WHERE id = ?": "k",
        "SELECT id, '?' AS \"?\" FROM orders /* ? */ WHERE customer = ? -- ?": "t",
        "SELECT customer, n, item FROM orders LEFT JOIN lines ON order_id = id WHERE id = ?": "k",
        "SELECT count(*) AS n, sum(cents) AS cents FROM orders WHERE id BETWEEN ? AND ?": "kk",
        "SELECT id FROM orders ORDER BY id LIMIT ? OFFSET ?": "kk",
    }

    def outcome(connection, sql, parameters):
        try:
            cursor = connection.execute(sql, parameters)
        except connection.IntegrityError:
            return "refused"
        found = cursor.description and ([column[0] for column in cursor.description], sorted(cursor, key=repr))
        return found, cursor.rowcount

    for _ in range(250):
        sql, kinds = chance.choice([*statements.items()])
        parameters = [values[kind]() for kind in kinds]
        assert outcome(db, sql, parameters) == outcome(lite, sql, parameters), (sql, parameters)
        if chance.random() < 0.2:
            end = chance.choice(["commit", "commit", "rollback"])
            getattr(db, end)(), getattr(lite, end)()


def test_fetching_in_pieces_is_as_in_sqlite(db, lite):
    def pieces(connection):
        cursor = connection.cursor()
        before = cursor.description, cursor.rowcount, cursor.lastrowid, cursor.arraysize
        added = cursor.executemany("INSERT INTO lines VALUES (1, ?, ?)", ((n, str(n)) for n in range(20_000))).rowcount
        cursor.execute("SELECT n, item FROM lines ORDER BY n")
        first = cursor.fetchone(), cursor.fetchmany(), next(cursor), cursor.fetchmany(9_000)
        cursor.arraysize = 3
        rest = (
            cursor.fetchmany(),
            cursor.fetchall(),
            cursor.fetchall(),
            cursor.fetchone(),
            cursor.fetchmany(),
            [*cursor],
        )
        return before, added, first, rest, cursor.connection is connection

    assert pieces(db) == pieces(lite)


def test_lastrowid_is_the_number_of_the_last_row(db, lite):
    for sql in "INSERT INTO orders (customer) VALUES (?)", "INSERT INTO orders (customer) VALUES (?), ('Ed')":
        assert db.execute(sql, ["Di"]).lastrowid == lite.execute(sql, ["Di"]).lastrowid
    assert db.execute(CUSTOMERS).lastrowid is db.execute("INSERT INTO lines VALUES (1, 1, 'tea')").lastrowid is None


@pytest.mark.parametrize(
    ("kind", "value", "type_object"),
    [
        ("BOOLEAN", True, dbapi.NUMBER),
        ("BIGINT", -(2**63), dbapi.NUMBER),
        ("BIGINT UNSIGNED", 2**64 - 1, dbapi.NUMBER),
        ("DOUBLE", 0.1, dbapi.NUMBER),
        ("DECIMAL(30, 4)", decimal.Decimal("-12345678901234567890.1230"), dbapi.NUMBER),
        ("TEXT", "a\0'😀" * 9, dbapi.STRING),
        ("BYTEA", b"\0\xff", dbapi.BINARY),
        ("DATE", datetime.date(1, 2, 3), dbapi.DATETIME),
        ("TIME", datetime.time(23, 59, 58, 7), dbapi.DATETIME),
        ("TIMESTAMP", datetime.datetime.fromisoformat("1969-07-20 20:17:40.000001"), dbapi.DATETIME),
        ("TIMESTAMP(6)", datetime.datetime.fromisoformat("9999-12-31 23:59:59.999999"), dbapi.DATETIME),
        ("TIMESTAMPTZ", datetime.datetime.fromisoformat("2024-01-01 01:00:00+05:30"), dbapi.DATETIME),
        ("INTERVAL", datetime.timedelta(days=-2, microseconds=5), dbapi.DATETIME),
        ("BIGINT[]", [1, None, 3], None),
    ],
)
def test_a_value_comes_back_as_it_went_in(db, kind, value, type_object):
    db.execute(f"CREATE TABLE t (id INT PRIMARY KEY, v {kind})")
    db.execute("INSERT INTO t VALUES (?, ?)", (1, value))
    db.executemany("INSERT INTO t VALUES (?, ?)", [(2, value), (3, None)])
    assert db.execute("SELECT v FROM t ORDER BY id").fetchall() == [(value,), (value,), (None,)]
    assert db.execute("SELECT id FROM t WHERE v = ? ORDER BY id", [value]).fetchall() == [(1,), (2,)]
    cursor = db.execute("SELECT v FROM t WHERE id = ?", [1])
    assert type(cursor.fetchone()[0]) is type(value)
    all_five = dbapi.STRING, dbapi.BINARY, dbapi.NUMBER, dbapi.DATETIME, dbapi.ROWID
    code = cursor.description[0][1]
    assert [own for own in all_five if code == own] == [own for own in all_five if own is type_object]


def test_other_values_and_sequences_are_taken(db):
    key = uuid.uuid4()
    given = [numpy.int32(1), numpy.float64(0.5), pa.scalar("a"), bytearray(b"b"), memoryview(b"c"), key]
    found = db.execute("SELECT ? AS a, ? AS b, ? AS c, ? AS d, ? AS e, ? AS f", given).fetchall()
    assert found == [(1, 0.5, "a", b"b", b"c", str(key))]
    for parameters in range(1, 3), collections.deque([1, 2]), collections.namedtuple("Pair", "a b")(1, 2):
        assert db.execute("SELECT ? - ?", parameters).fetchall() == [(-1,)]
        assert db.executemany("DELETE FROM lines WHERE order_id = ? AND n = ?", [parameters]).rowcount == 0
    assert db.execute("SELECT $2 - $1 + $2", (1, 5)).fetchall() == [(9,)]


@pytest.mark.parametrize("row", ["ab", {"a": 1, "b": 2}, {"a", "b"}, 1, ("a",)])
def test_each_of_many_rows_must_be_a_sequence_of_values(db, row):
    db.execute("CREATE TABLE t (a TEXT, b TEXT)")
    with pytest.raises(dbapi.ProgrammingError):
        db.executemany("INSERT INTO t VALUES (?, ?)", [("a", "b"), row])
    assert db.execute("SELECT * FROM t").fetchall() == []


def test_the_description_has_seven_items_for_each_column(db):
    cursor = db.execute("SELECT id, CAST(cents AS DECIMAL(9, 2)) AS price FROM orders WHERE id = ?", [9])
    assert cursor.description == (
        ("id", pa.int32(), None, None, None, None, False),
        ("price", pa.decimal128(9, 2), None, None, 9, 2, True),
    )
    assert cursor.execute("DELETE FROM lines").description is None
    assert cursor.execute("CREATE TABLE t (n INT)").description is None and cursor.rowcount == -1


@pytest.mark.parametrize(
    ("sql", "parameters", "error"),
    [
        ("SELEC 1", (), dbapi.ProgrammingError),
        ("SELECT * FROM absent", (), dbapi.ProgrammingError),
        ("SELECT 1; SELECT 2", (), dbapi.ProgrammingError),
        ("SELECT ?", (), dbapi.ProgrammingError),
        ("SELECT ?", (1, 2), dbapi.ProgrammingError),
        ("SELECT ?", "a", dbapi.ProgrammingError),
        ("SELECT ?", 1, dbapi.ProgrammingError),
        ("SELECT ?", {"a": 1}, dbapi.ProgrammingError),
        ("SELECT ?", [object()], dbapi.ProgrammingError),
        ("SELECT ?", [10**40], dbapi.ProgrammingError),
        ("SELECT 1 / (id - ?) FROM orders", [1], dbapi.DataError),
        ("INSERT INTO orders (id, customer) VALUES (?, 'Di')", [2**40], dbapi.DataError),
        ("INSERT INTO orders (id, customer) VALUES (?, 'Di')", ["four"], dbapi.DataError),
        ("INSERT INTO orders (id, customer) VALUES (?, 'Di')", [1], datafusion_merged_index.UniqueError),
        ("INSERT INTO lines VALUES (?, 1, 'tea')", [9], dbapi.IntegrityError),
    ],
)
def test_a_failure_leaves_no_rows_and_the_transaction_goes_on(db, sql, parameters, error):
    db.execute("DELETE FROM orders WHERE id = 3")
    cursor = db.execute(CUSTOMERS)
    with pytest.raises(error):
        cursor.execute(sql, parameters).fetchall()
    with contextlib.suppress(dbapi.Error):
        assert cursor.fetchall() == []
    db.commit()
    assert cursor.execute(CUSTOMERS).fetchall() == [("Ada",), ("Bo",)]


def test_fetching_needs_a_statement_that_gives_rows(db):
    for cursor in db.cursor(), db.execute("DELETE FROM lines"), db.executemany("DELETE FROM lines WHERE n = ?", []):
        for fetch in cursor.fetchone, cursor.fetchmany, cursor.fetchall, cursor.__next__, cursor.fetch_arrow_table:
            with pytest.raises(dbapi.ProgrammingError, match="no rows"):
                fetch()
    assert db.execute(CUSTOMERS).fetchmany(0) == []
    with pytest.raises(dbapi.ProgrammingError):
        db.execute(CUSTOMERS).fetchmany(-1)


def test_what_is_closed_refuses_all_use(db):
    with db.execute(CUSTOMERS) as closed:
        closed.setinputsizes([None]), closed.setoutputsize(1)
    orphan = db.execute(CUSTOMERS)
    db.close(), db.close()
    for what, cursor in ("cursor", closed), ("connection", orphan):
        for method, *arguments in ["fetchone"], ["fetchall"], ["fetch_df"], ["execute", ""], ["executemany", "", []]:
            with pytest.raises(dbapi.ProgrammingError, match=f"{what} is closed"):
                getattr(cursor, method)(*arguments)
        cursor.close()
    for use in db.cursor, db.commit, db.rollback, lambda: db.execute(CUSTOMERS), lambda: setattr(db, "autocommit", 1):
        with pytest.raises(dbapi.ProgrammingError, match="connection is closed"):
            use()


def test_rows_come_as_arrow_pandas_and_polars(db):
    query, columns = "SELECT id, customer FROM orders ORDER BY id", {"id": [2, 3], "customer": ["Bo", "Cy"]}
    for read in [
        lambda cursor: cursor.fetch_arrow_table().to_pydict(),
        lambda cursor: cursor.fetch_record_batch().read_all().to_pydict(),
        lambda cursor: cursor.fetch_df().to_dict("list"),
        lambda cursor: cursor.fetch_polars().to_dict(as_series=False),
        lambda cursor: pa.table(cursor).to_pydict(),
        lambda cursor: polars.DataFrame(cursor).to_dict(as_series=False),
    ]:
        cursor = db.execute(query)
        assert cursor.fetchone() == (1, "Ada") and read(cursor) == columns and cursor.fetchall() == []
        for key, found in (2, {"id": [2]}), (9, {"id": []}):
            assert read(cursor.execute("SELECT id FROM orders WHERE id = ?", [key])) == found


@pytest.mark.filterwarnings("ignore:pandas only supports")
def test_pandas_reads_from_a_connection(db, lite):
    read = [pandas.read_sql("SELECT * FROM orders WHERE id > ? ORDER BY id", own, params=[1]) for own in (db, lite)]
    pandas.testing.assert_frame_equal(*read)


def test_a_result_does_not_change_while_it_is_read(db):
    cursor = db.execute("SELECT id FROM orders ORDER BY id")
    for (key,) in cursor:
        db.execute("INSERT INTO orders (id, customer) VALUES (?, 'copy')", [key + 10])
        db.commit()
    assert count(db) == 6


def test_changes_wait_for_the_commit(db, other, folder):
    assert not db.autocommit and not db.in_transaction
    db.execute("DELETE FROM orders WHERE id = 1")
    assert db.in_transaction and (count(db), count(other)) == (2, 3)
    db.commit()
    assert not db.in_transaction and count(other) == 2
    with db:
        db.execute("DELETE FROM orders WHERE id = 2")
    with pytest.raises(KeyError), db:
        db.execute("DROP TABLE lines")
        raise KeyError
    db.execute("DELETE FROM lines")
    db.execute("DELETE FROM orders")
    db.close()
    assert other.execute(CUSTOMERS).fetchall() == [("Cy",)]


def test_with_autocommit_each_statement_commits(db, other):
    db.autocommit = True
    db.execute("DELETE FROM orders WHERE id = 1")
    db.rollback()
    assert not db.in_transaction and count(other) == 2
    with pytest.raises(dbapi.IntegrityError):
        db.executemany("INSERT INTO orders (id, customer) VALUES (?, 'Di')", [(4,), (2,)])
    db.execute("BEGIN")
    db.execute("DELETE FROM orders")
    db.rollback()
    assert count(other) == 2


def test_a_transaction_reads_one_snapshot_and_cannot_lose_an_update(db, other):
    read = "SELECT cents FROM orders WHERE id = 1"
    assert db.execute(read).fetchall() == [(475,)]
    other.execute("UPDATE orders SET cents = 0 WHERE id = 1")
    assert db.execute(read).fetchall() == [(475,)]
    with pytest.raises(BusyError):
        db.execute("UPDATE orders SET cents = 476 WHERE id = 1")
    db.rollback()
    assert db.execute(read).fetchall() == [(0,)]


def test_threads_that_try_again_lose_nothing(db, folder):
    def add(_):
        with contextlib.closing(dbapi.connect(folder)) as own:
            for _ in range(10):
                while True:
                    with contextlib.suppress(BusyError):
                        with own:
                            (cents,) = own.execute("SELECT cents FROM orders WHERE id = 2").fetchone()
                            own.execute("UPDATE orders SET cents = ? WHERE id = 2", [cents + 1])
                        break

    with ThreadPoolExecutor(6) as pool:
        [*pool.map(add, range(6))]
    assert db.execute("SELECT cents FROM orders WHERE id = 2").fetchall() == [(460,)]


@pytest.mark.parametrize("autocommit", [False, True])
def test_threads_may_share_a_connection(db, other, autocommit):
    def add(n):
        db.execute("INSERT INTO lines VALUES (1, ?, 'tea')", [n])
        return db.execute("SELECT n FROM lines WHERE order_id = 1 AND n = ?", [n]).fetchone()[0]

    db.autocommit = autocommit
    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(add, range(100))] == [*range(100)]
    db.commit()
    assert other.execute("SELECT count(*) FROM lines").fetchall() == [(100,)]


def test_a_writer_that_waits_lets_other_threads_run(db, other):
    db.execute("DELETE FROM orders WHERE id = 1")
    waiting = threading.Thread(target=other.execute, args=["DELETE FROM orders WHERE id = 2"])
    waiting.start()
    time.sleep(0.2)
    db.commit()
    waiting.join()
    assert count(db) == 1


def test_ctrl_c_stops_a_statement_and_a_forked_child_is_refused(folder):
    program = """
        import os, signal, sys, threading
        from datafusion_merged_index import dbapi
        signal.signal(signal.SIGINT, signal.default_int_handler)
        db = dbapi.connect(sys.argv[1])
        db.execute("CREATE TABLE t AS SELECT 1 AS n")
        for start in "", "INSERT INTO t ":
            threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
            try:
                db.execute(start + "SELECT max(n + value) FROM t, generate_series(1, 1000000000000)").fetchall()
            except KeyboardInterrupt:
                print(db.execute("SELECT n FROM t").fetchall(), flush=True)
        if os.fork() == 0:
            for use in db.commit, lambda: db.execute("SELECT n FROM t"), lambda: dbapi.connect(sys.argv[1]):
                try:
                    use()
                except dbapi.ProgrammingError as error:
                    print("spawn" in str(error))
            db.close()
            sys.exit()
        print(os.wait()[1], db.commit())
    """
    assert printed_by(program, folder) == ["[(1,)]", "[(1,)]", "True", "True", "True", "0 None"]


def test_connections_share_a_database_until_the_last_is_closed(db, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    with datafusion_merged_index.connect(folder.name) as ctx:
        db.close()
        assert ctx.table("orders").count() == 3
    program = """
        import sys
        from datafusion_merged_index import dbapi
        print(dbapi.connect(sys.argv[1]).execute("SELECT count(*) FROM orders").fetchall())
    """
    assert printed_by(program, folder) == ["[(3,)]"]
    with filled(dbapi.connect(":memory:")), filled(dbapi.connect(":memory:")):
        pass


def test_settings_are_those_of_connect(db, folder):
    with pytest.raises(TypeError, match="timeout"):
        dbapi.connect(folder, timeout=5)
    db.autocommit = True
    db.execute("CHECKPOINT")
    with contextlib.closing(dbapi.connect(folder, read_only=True)) as reader:
        assert count(reader) == 3
        with pytest.raises(dbapi.ProgrammingError, match="(?i)read.only"):
            reader.execute("DELETE FROM orders")


def test_the_memory_limit_holds_for_every_session(folder):
    large = "SELECT cardinality(array_agg(value)) FROM range(5000000)"
    with (
        datafusion_merged_index.connect(folder, memory_limit=8 << 20) as ctx,
        contextlib.closing(dbapi.connect(folder)) as db,
    ):
        for run in lambda sql: ctx.sql(sql).collect(), lambda sql: db.execute(sql).fetchall():
            with pytest.raises(dbapi.Error, match="(?i)memory|exhausted"):
                run(large)
            assert run("SELECT sum(value) FROM range(5000000)")


def test_notes_are_logged(db, tmp_path, caplog):
    (tmp_path / "files").mkdir()
    (tmp_path / "files/a.csv").write_text("n\n1\n")
    (tmp_path / "files/notes.md").write_text("no data")
    with caplog.at_level(logging.WARNING, "datafusion_merged_index"):
        db.execute(f"CREATE TABLE t AS SELECT * FROM '{tmp_path}/files'")
    assert "notes.md" in caplog.text


def test_importing_needs_no_optional_package():
    program = """
        import sys
        sys.modules.update(dict.fromkeys(["sqlalchemy", "alembic", "polars"]))
        from datafusion_merged_index import dbapi
        print(dbapi.connect(":memory:").execute("SELECT ?", [1]).fetchall())
    """
    assert printed_by(program) == ["[(1,)]"]


def test_a_contexts_cursor_shares_its_transaction_and_its_tables(ctx):
    cursor = ctx.cursor()
    assert cursor.execute("UPDATE orders SET customer = ? WHERE id = ?", ["Al", 1]).rowcount == 1
    assert not ctx.in_transaction and ctx.get("orders", 1)["customer"] == "Al"
    with pytest.raises(KeyError), ctx.transaction():
        cursor.executemany("DELETE FROM orders WHERE id = ?", [[1], [2]])
        assert ctx.table("orders").count() == 1
        raise KeyError
    cursor.execute("CREATE TEMP VIEW names AS SELECT customer FROM orders")
    assert rows(ctx.table("names")) == [("Al",), ("Bo",), ("Cy",)]
    with pytest.raises(dbapi.NotSupportedError):
        cursor.connection.autocommit = False
    cursor.connection.close()
    cursor = ctx.cursor()
    assert ctx.insert("lines", cursor.execute("SELECT * FROM lines")) == 4
    ctx.close()
    with pytest.raises(dbapi.ProgrammingError, match="closed"):
        cursor.execute("SELECT * FROM orders WHERE id = ?", [1])


def test_a_contexts_cursor_follows_what_a_name_means_now(ctx):
    cursor, query = ctx.cursor(), "SELECT item FROM lines WHERE order_id = ?"
    assert cursor.execute(query, [2]).fetchall() == [("jam",)]
    cursor.execute("DROP TABLE lines")
    ctx.from_pydict({"order_id": [2], "item": ["rye"]}, "lines")
    assert cursor.execute(query, [2]).fetchall() == [("rye",)]
    with pytest.raises(dbapi.ProgrammingError, match="soundex"):
        cursor.execute(query := "SELECT soundex(customer) FROM orders WHERE id = ?", [1])
    ctx.enable_spark_functions()
    assert cursor.execute(query, [1]).fetchall() == [("A300",)]


def test_a_contexts_cursor_reads_and_writes_the_wheels_tables(ctx):
    ctx.from_pydict({"who": ["Ada", "Cy"], "town": ["Ely", "Rye"]}, "towns")
    cursor = ctx.cursor()
    cursor.execute("SELECT id, town FROM orders JOIN towns ON who = customer WHERE id > ? AND town <> '?'", [1])
    assert [column.name for column in cursor.description] == ["id", "town"] and cursor.fetchall() == [(3, "Rye")]
    assert cursor.executemany("INSERT INTO towns VALUES (?, ?)", [("Bo", "Ayr"), ("Di", "Wye")]).rowcount == 2
    assert cursor.execute("DELETE FROM towns WHERE town < ?", ["F"]).rowcount == 2 and cursor.description is None
    assert cursor.execute("INSERT INTO lines SELECT ?, who, 0 FROM towns", [3]).rowcount == 2
    assert cursor.execute("SELECT count(*) AS count FROM towns").fetch_arrow_table().to_pydict() == {"count": [2]}
    with pytest.raises(dbapi.ProgrammingError, match="absent"):
        cursor.execute("SELECT * FROM absent")
    with pytest.raises(dbapi.ProgrammingError, match="zero"):
        cursor.execute("SELECT 1 / (length(who) - 2) FROM towns").fetchall()
    cursor.execute("SET datafusion.execution.batch_size = 7")
    assert cursor.execute("SHOW datafusion.execution.batch_size").fetchone()[1] == "7"
    assert rows(ctx.sql("SHOW datafusion.execution.batch_size"))[0][1] == "7"
    assert cursor.execute("DROP TABLE towns").description is None and not ctx.table_exist("towns")
