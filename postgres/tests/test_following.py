"""Each followed table is compared with PostgreSQL's own, through one client."""

import os
import random
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time

import psycopg
import pytest
from datafusion_merged_index import dbapi
from servers import AS_USER, ROOT, SHELL, Cluster, Source, eventually, free_port

LARGE = "(SELECT string_agg(md5(random()::text), '') FROM generate_series(1, 300))"


def creation(source, more=""):
    return f"CREATE SUBSCRIPTION shop CONNECTION '{source.conninfo} {more}' PUBLICATION everything"


def plain(value):
    """Without the zeros that end a decimal, and with NaN equal to itself."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    return (
        format(value, "f").rstrip("0").rstrip(".")
        if hasattr(value, "as_tuple") and "." in format(value, "f")
        else str(value)
    )


def rows(side, table):
    return sorted(repr([plain(value) for value in row]) for row in side.sql(f"SELECT * FROM {table}"))


def agree(ours, source, *tables):
    end = source.value("SELECT pg_current_wal_flush_lsn()")

    def has_arrived():
        state, error, applied = ours.sql("SELECT state, last_error, applied_lsn FROM merged_index.subscriptions")[0]
        assert state != "stopped", error
        return source.value(f"SELECT '{applied}'::pg_lsn >= '{end}'")

    eventually(has_arrived, seconds=120)
    for table in tables:
        assert rows(ours, table) == rows(source, table), table


def test_the_usual_types_keep_their_values(source, ours):
    columns = {
        "smallint": ["-32768"],
        "bigint": ["9223372036854775807"],
        "real": ["1.1", "NaN", "-Infinity"],
        "double precision": ["0.1", "1e-300", "-0"],
        "numeric": ["1.5", "12345678901234567890.0123456789"],
        "numeric(50, 5)": ["123456789012345678901234567890123456789012345.67891"],
        "boolean": ["t", "f"],
        "text": ["", 'tab\there \\ "é" \n\\N', "NULL"],
        "varchar(5)": ["a  "],
        "bytea": ["\\x00ff5c", ""],
        "date": ["0001-01-01", "9999-12-31"],
        "time": ["23:59:59.999999"],
        "timestamp": ["9999-12-31 23:59:59.999999", "1900-01-01"],
        "timestamptz": ["2024-03-31 02:30:00.5+05:30"],
        "interval": ["1 year 2 mons -3 days 04:05:06.789", "-00:00:01"],
        "uuid": ["A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11"],
        "json": ['{"b": 1,  "a": [null]}'],
        "jsonb": ['{"b": 1.50, "a": ["\\u00e9"]}'],
        "mood": ["sad", "so so"],
        "positive": ["7"],
        "int[]": ["{}", "{1,NULL,3}"],
        "int[][]": ["{{1,2},{3,4}}"],
        "text[]": ['{"a,b","",NULL,"NULL","\\\\\\"{"}'],
        "numeric[]": ["{1.25,3}"],
        "timestamptz[]": ['{"2020-01-01 10:00+01"}'],
        "point": ["(1,2)"],
    }
    source.sql("CREATE TYPE mood AS ENUM ('sad', 'so so'); CREATE DOMAIN positive AS int CHECK (VALUE > 0)")
    source.sql(f"CREATE TABLE t (id serial PRIMARY KEY, {', '.join(f'c{n} {own}' for n, own in enumerate(columns))})")

    def insert():
        for number, values in enumerate(columns.values()):
            for value in values:
                source.sql(f"INSERT INTO t (c{number}) VALUES (%s)", value)

    insert()
    ours.sql(creation(source))
    insert()
    agree(ours, source, "t")
    assert ours.status("copies") == 1

    source.sql("ALTER TYPE mood ADD VALUE 'fine' BEFORE 'sad'")
    source.sql("INSERT INTO t (c4, c18) VALUES (1 / 3e10, 'fine'), (1e30, 'sad')")
    agree(ours, source, "t")
    assert ours.value("SELECT min(c18) FROM t") == "fine"


def test_changes_of_shape_are_followed(source, ours):
    source.sql("""
        CREATE TABLE a (id int PRIMARY KEY, x int NOT NULL, y text, twice int GENERATED ALWAYS AS (x * 2) STORED);
        CREATE SCHEMA s; CREATE TABLE s."B b" (id int PRIMARY KEY, a_id int REFERENCES a);
        CREATE TABLE p (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
        CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
        CREATE TABLE p2 (v text, id int PRIMARY KEY); ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (10) TO (20);
        INSERT INTO a SELECT n, n, 'y' FROM generate_series(1, 50) n; INSERT INTO s."B b" SELECT id, id FROM a;
        INSERT INTO p SELECT n, n FROM generate_series(1, 14) n""")
    ours.sql(creation(source))
    ours.sql(ours.value("SUGGEST MERGED INDEXES"))
    for change in [
        "UPDATE p SET id = id + 15 WHERE id < 3; UPDATE a SET x = 7 WHERE id = 2",
        "ALTER TABLE a ADD z float8 DEFAULT random(); UPDATE a SET x = 0 WHERE id = 1",
        "ALTER TABLE a RENAME id TO key; ALTER TABLE a DROP y; INSERT INTO a VALUES (51, 1)",
        "ALTER TABLE a ALTER x DROP NOT NULL; INSERT INTO a VALUES (52, NULL)",
        "ALTER TABLE a ALTER key TYPE bigint; INSERT INTO a VALUES (5e12, 1)",
        "TRUNCATE p1",
        "CREATE TABLE p3 PARTITION OF p FOR VALUES FROM (20) TO (30); INSERT INTO p VALUES (25, 'new')",
        "TRUNCATE p; INSERT INTO p VALUES (1, 'again')",
        "DROP TABLE p; CREATE TABLE p (id int PRIMARY KEY, w int); INSERT INTO p VALUES (3, 4)",
    ]:
        source.sql(f'{change}; UPDATE s."B b" SET a_id = 3 WHERE id = 1 + length($${change}$$) % 50')
        agree(ours, source, "a", 's."B b"', "p", 'a JOIN s."B b" b ON twice = 2 * a_id')

    source.sql("CREATE TABLE later (id int PRIMARY KEY); INSERT INTO later VALUES (1); DELETE FROM p")
    agree(ours, source, "p")
    assert ours.status("tables") == 3
    ours.sql("ALTER SUBSCRIPTION shop REFRESH PUBLICATION")
    source.sql("INSERT INTO later VALUES (2)")
    agree(ours, source, "later")


def test_followed_tables_refuse_local_changes_until_the_subscription_is_dropped(source, ours):
    source.sql("CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1)")
    ours.sql("CREATE TABLE t (v BIGINT CHECK (v < 0), id INT)")
    ours.sql(creation(source))
    for statement in [
        "INSERT INTO t VALUES (2, 2)",
        "INSERT INTO t VALUES (3, 3) ON CONFLICT DO NOTHING",
        "UPDATE t SET v = 2 WHERE id = 1",
        "DELETE FROM t",
        "TRUNCATE t",
        "DROP TABLE t",
        "CREATE OR REPLACE TABLE t (x INT)",
        "ALTER TABLE t ADD w INT",
        "ALTER TABLE t RENAME TO u",
        "CREATE UNIQUE INDEX once ON t (v)",
        "CREATE TABLE child (id INT REFERENCES t)",
        "COPY t FROM STDIN",
    ]:
        with pytest.raises(psycopg.Error, match="subscription"):
            ours.sql(statement)
    ours.sql("ALTER SUBSCRIPTION shop DISABLE")
    source.sql("INSERT INTO t VALUES (2, 2)")
    assert (ours.status("state"), ours.value("SELECT count(*) FROM t")) == ("disabled", 1)
    ours.sql("ALTER SUBSCRIPTION shop ENABLE")
    agree(ours, source, "(SELECT id, v FROM t) t")
    ours.sql("DROP SUBSCRIPTION shop")
    assert source.value("SELECT count(*) FROM pg_replication_slots") == 0
    assert ours.sql("DELETE FROM t RETURNING id") == [(1,), (2,)]


def test_a_refused_subscription_leaves_nothing_on_either_side(source, ours):
    source.sql("CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int PRIMARY KEY)")
    source.sql("CREATE PUBLICATION some_changes FOR TABLE a WITH (publish = 'insert')")
    ours.sql("CREATE TABLE b AS SELECT 1 AS id")
    for statement, cause in [
        (creation(source), "already has rows"),
        (creation(source).replace("everything", "nothing"), "CREATE PUBLICATION"),
        (creation(source).replace("everything", "some_changes"), "leaves changes out"),
        (creation(source, f"port={free_port()}"), "cannot connect"),
        (creation(source, "sslmode=require"), "no TLS"),
        (creation(source, "passfile=secrets"), "permission denied"),
    ]:
        with pytest.raises(psycopg.Error, match=cause):
            ours.sql(statement)
    assert ours.sql("SELECT table_name FROM merged_index.tables") == [("b",)]
    eventually(lambda: source.value("SELECT count(*) FROM pg_replication_slots"), 0)


def test_what_cannot_be_followed_stops_with_its_remedy(source, ours):
    source.sql("CREATE TABLE t (id int PRIMARY KEY, until date); INSERT INTO t VALUES (1, '2020-01-01')")
    ours.sql(creation(source))
    source.sql("INSERT INTO t VALUES (2, 'infinity')")
    eventually(lambda: ours.status("state"), "stopped")
    assert re.search("until.*infinity.*ENABLE", ours.status("last_error"))
    source.sql("UPDATE t SET until = NULL WHERE id = 2")
    ours.sql("ALTER SUBSCRIPTION shop ENABLE")
    agree(ours, source, "t")

    ours.sql("ALTER SUBSCRIPTION shop DISABLE")
    eventually(lambda: source.value("SELECT active FROM pg_replication_slots"), False)
    source.sql("SELECT pg_drop_replication_slot('shop'); INSERT INTO t VALUES (3, '-infinity')")
    ours.sql("ALTER SUBSCRIPTION shop ENABLE")
    eventually(lambda: ours.status("state"), "stopped")
    assert "REFRESH PUBLICATION" in ours.status("last_error")
    ours.sql("ALTER SUBSCRIPTION shop REFRESH PUBLICATION")
    agree(ours, source, "(SELECT id, until::text FROM t) t")


def test_an_older_copy_of_the_database_skips_no_change(source, stopped):
    source.sql("CREATE TABLE t (id int PRIMARY KEY)")
    assert stopped.shell("-c", creation(source), "BACKUP TO 'backup'").returncode == 0
    source.sql("INSERT INTO t VALUES (1)")
    agree(stopped.start(), source, "t")
    applied = stopped.status("applied_lsn")
    eventually(lambda: source.value(f"SELECT confirmed_flush_lsn >= '{applied}' FROM pg_replication_slots"))
    stopped.stop()
    shutil.rmtree(stopped.folder / "shop.db")
    os.rename(stopped.folder / "backup", stopped.folder / "shop.db")
    assert stopped.start().status("state") == "disabled"
    stopped.sql("ALTER SUBSCRIPTION shop ENABLE")
    eventually(lambda: "moved past" in (stopped.status("last_error") or ""))


def test_filters_and_lists_of_columns_hold(source, ours):
    source.sql("""
        CREATE TABLE t (id int PRIMARY KEY, shown text, hidden text); INSERT INTO t SELECT n, n, n FROM generate_series(1, 9) n;
        CREATE PUBLICATION part FOR TABLE t (id, shown) WHERE (id > 5)""")
    ours.sql(creation(source).replace("everything", "part"))
    source.sql("UPDATE t SET id = 20 WHERE id = 1; UPDATE t SET id = 0 WHERE id = 9")
    agree(ours, source)
    assert rows(ours, "t") == rows(source, "(SELECT id, shown FROM t WHERE id > 5) t")


def test_an_idle_source_can_drop_its_log(source, ours):
    ours.sql(creation(source))
    Source(source.cluster, "postgres").sql("CREATE TEMP TABLE noise AS SELECT 1; SELECT pg_switch_wal()")
    end = source.value("SELECT pg_current_wal_flush_lsn()")
    eventually(lambda: source.value(f"SELECT confirmed_flush_lsn >= '{end}' FROM pg_replication_slots"))
    assert ours.sql("SELECT state, lag_seconds, last_error FROM merged_index.subscriptions") == [("following", 0, None)]


def test_a_transaction_beyond_the_buffer_shows_whole(source, ours):
    source.sql("CREATE TABLE t (id int PRIMARY KEY, v text)")
    ours.sql(creation(source))
    source.sql("""
        INSERT INTO t SELECT n, repeat(md5(n::text), 30) FROM generate_series(1, 60000) n;
        UPDATE t SET id = -id WHERE id % 7 = 0; DELETE FROM t WHERE id > 59000""")
    summary = "SELECT count(*), sum(id), max(v) FROM t"
    eventually(lambda: ours.value(summary) > 0, seconds=200)
    assert ours.sql(summary) == source.sql(summary)


def test_python_follows_while_its_connection_is_open(source, tmp_path):
    source.sql("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1)")
    for count in [2, 3]:
        connection = dbapi.connect(tmp_path / "shop.db", autocommit=True)
        cursor = connection.cursor()
        if count == 2:
            cursor.execute(creation(source, f"host={source.cluster.folder}"))
        source.sql(f"INSERT INTO t VALUES ({count})")
        eventually(lambda cursor=cursor: cursor.execute("SELECT count(*) FROM t").fetchone(), (count,))
        connection.close()
        eventually(lambda: source.value("SELECT active FROM pg_replication_slots"), False)


def test_passwords_and_tls_work_as_in_libpq(stopped):
    cluster, folder = Cluster(), stopped.folder
    try:
        for name in ["server", "other"]:
            request = (
                f"openssl req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.crt -subj /CN=localhost"
            )
            names = ["-addext", "subjectAltName=DNS:localhost"]
            subprocess.run(request.split() + names, cwd=cluster.data, check=True, capture_output=True, **AS_USER)
        source = Source(cluster, "postgres")
        source.sql("ALTER USER test PASSWORD 'hunter2'; CREATE PUBLICATION everything FOR ALL TABLES")
        (cluster.data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 scram-sha-256\n")
        cluster.configure(ssl="on")
        cluster.run("pg_ctl", "restart", "-l", cluster.folder / "log")

        def attempt(more):
            return stopped.shell("-c", creation(source, more), "BACKUP TO 'backup'", "DROP SUBSCRIPTION shop")

        assert "PGPASSWORD" in attempt("").stderr
        refusal = attempt("password=hunter2").stderr
        assert "PGPASSWORD" in refusal and "hunter2" not in refusal
        stopped.environment["PGPASSWORD"] = "wrong"
        assert "password authentication failed" in attempt("").stderr
        del stopped.environment["PGPASSWORD"]
        (folder / ".pgpass").write_text(f"*:{cluster.port}:*:test:hunter2\n")
        assert "chmod 600" in attempt("").stderr
        (folder / ".pgpass").chmod(0o600)
        root, other = (f"sslrootcert={cluster.data}/{name}.crt" for name in ["server", "other"])
        for more, works in [
            ("", True),
            ("sslmode=allow", True),
            ("sslmode=require", True),
            (f"sslmode=verify-ca {root}", True),
            (f"sslmode=verify-full {root} host=localhost hostaddr=127.0.0.1", True),
            ("sslmode=disable", False),
            ("sslmode=verify-ca", False),
            (f"sslmode=require {other}", False),
            (f"sslmode=verify-full {root}", False),
        ]:
            done = attempt(more)
            assert (done.returncode == 0) == works, (more, done.stderr)
            files = [own for name in ["shop.db", "backup"] for own in (folder / name).rglob("*") if own.is_file()]
            assert files and all(b"hunter2" not in file.read_bytes() for file in files)
            shutil.rmtree(folder / "backup", ignore_errors=True)
    finally:
        cluster.remove()


def random_change(chance):
    a, b, key = chance.randrange(60), chance.randrange(60), chance.randrange(3000)
    return chance.choice(
        [
            f"INSERT INTO customers VALUES ({a}, {LARGE}, 0) ON CONFLICT (id) DO UPDATE SET visits = customers.visits + 1",
            f"UPDATE customers SET id = {b} WHERE id = {a} AND NOT EXISTS (SELECT FROM customers WHERE id = {b})",
            f"DELETE FROM customers WHERE id = {a}",
            f"INSERT INTO orders SELECT n, {a}, n / 4.0 FROM generate_series({key}, {key + b}) n ON CONFLICT DO NOTHING",
            f"UPDATE orders SET customer = {b} WHERE customer = {a} AND id % 2 = 0",
            f"UPDATE orders SET total = total + 1 WHERE id BETWEEN {key} AND {key + 200}",
            f"DELETE FROM orders WHERE id BETWEEN {key} AND {key + b}",
            f"INSERT INTO lines SELECT {key}, nullif({a % 3}, 0), CASE WHEN {b} < 9 THEN {LARGE} END FROM generate_series(1, 3)",
            f"UPDATE lines SET order_id = {key} WHERE ctid IN (SELECT ctid FROM lines ORDER BY order_id OFFSET {a} LIMIT 2)",
            f"DELETE FROM lines WHERE ctid IN (SELECT ctid FROM lines ORDER BY order_id OFFSET {b} LIMIT 1)",
            f"UPDATE badges SET id = id + 100, code = code || 'x' WHERE id % 20 = {a % 20}",
            f"INSERT INTO events VALUES ({key}, {a})",
            "TRUNCATE events" if a < 3 else f"DELETE FROM events WHERE kind = {a}",
            f"UPDATE events SET id = 2999 - id WHERE kind = {a}",
        ]
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_random_changes_and_kills_of_both_sides_leave_every_table_equal(source, stopped, seed):
    source.sql("""
        CREATE TABLE customers (id int PRIMARY KEY, story text, visits int);
        CREATE TABLE orders (id int PRIMARY KEY, customer int, total numeric);
        CREATE TABLE lines (order_id int, item int, note text); ALTER TABLE lines REPLICA IDENTITY FULL;
        CREATE TABLE badges (id int PRIMARY KEY, code text NOT NULL UNIQUE);
        ALTER TABLE badges REPLICA IDENTITY USING INDEX badges_code_key;
        CREATE TABLE events (id int, kind int, PRIMARY KEY (id, kind)) PARTITION BY HASH (id);
        CREATE TABLE e0 PARTITION OF events FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE e1 PARTITION OF events FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE TABLE tally (n int); ALTER TABLE tally REPLICA IDENTITY FULL; INSERT INTO tally VALUES (0);
        CREATE TABLE ledger (n int);
        INSERT INTO badges SELECT n, n FROM generate_series(0, 19) n""")
    chance, is_over = random.Random(seed), threading.Event()

    def write():
        own = random.Random(-seed)
        while not is_over.wait(0.01):
            changes = [random_change(own) for _ in range(own.randint(1, 6))]
            ending = "ROLLBACK" if own.random() < 0.1 else "COMMIT"
            try:
                source.sql(
                    f"BEGIN; UPDATE tally SET n = n + 1; {'; '.join(changes)}; INSERT INTO ledger VALUES (1); {ending}"
                )
            except (psycopg.OperationalError, psycopg.errors.UniqueViolation):
                pass

    writer = threading.Thread(target=write)
    writer.start()
    try:
        ours, flags, seen = stopped.start(), ["--no-sync"] * (seed % 2), 0
        ours.sql(creation(source))
        ours.sql(
            "CREATE MERGED INDEX sales ON customers JOIN orders ON customer = customers.id JOIN lines ON order_id = orders.id"
        )
        for event in chance.sample(["ours", "source", "link", "refresh", "term"] * 2, 10):
            for _ in range(chance.randint(1, 4)):
                tally, entries = ours.sql("SELECT n, (SELECT count(*) FROM ledger) FROM tally")[0]
                assert seen <= tally == entries
                seen = tally
                time.sleep(chance.random() / 2)
            if event == "source":
                source.cluster.kill()
                source.cluster.start()
            elif event == "link":
                source.sql("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots")
            elif event == "refresh":
                ours.sql("ALTER SUBSCRIPTION shop REFRESH PUBLICATION")
            else:
                ours.stop(signal.SIGKILL if event == "ours" else signal.SIGTERM)
                # A commit that was not synced may have been seen, and is then applied again.
                seen *= not flags
                ours.start(*flags)
    finally:
        is_over.set()
        writer.join()
    joined = "customers c FULL JOIN orders o ON customer = c.id FULL JOIN lines ON order_id = o.id"
    tables = ["customers", "orders", "lines", "badges", "events", "tally", "ledger"]
    agree(ours, source, *tables, f"(SELECT c.id AS c, o.id AS o, item FROM {joined}) j")
    assert ours.status("copies") == len(tables) and ours.value("SELECT n FROM tally") > 100
    ours.sql("VERIFY")


def test_the_readme_leads_to_a_fresh_join(source, stopped):
    source.sql("""
        DROP PUBLICATION everything;
        CREATE TABLE orders (id int PRIMARY KEY, customer text); CREATE TABLE lines (order_id int, price numeric(9, 2));
        INSERT INTO orders VALUES (1, 'Ada'); INSERT INTO lines VALUES (1, 3.5)""")
    section = (ROOT / "README.md").read_text().split("## Beside PostgreSQL")[1]
    *first, serve, query = section.split("```sh\n")[1].split("```")[0].replace("\\\n", "").splitlines()
    port, environment = free_port(), {**stopped.environment, "PGHOST": "127.0.0.1", "PGUSER": "test"}
    environment |= {"PGPORT": str(source.cluster.port), "PATH": f"{SHELL.parent}:{os.environ['PATH']}"}
    own = {"cwd": stopped.folder, "env": environment, "text": True}

    def words(line):
        return shlex.split(
            line.replace("dbname=shop", source.conninfo.split()[-1]).replace("5433", str(port)).rstrip("& ")
        )

    assert len(first) == 3
    for line in first:
        subprocess.run(words(line), check=True, **own)
    stopped.process = subprocess.Popen(words(serve), stderr=subprocess.PIPE, **own)
    source.sql("INSERT INTO lines VALUES (1, 1.25)")
    eventually(
        lambda: "Ada      | 4.75" in subprocess.run(words(query), check=False, capture_output=True, **own).stdout
    )
