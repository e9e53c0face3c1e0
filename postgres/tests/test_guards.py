"""What a server's clients may not do, and what happens when they go."""

import random
import signal
import socket
import struct
import subprocess
import threading
import time

import psycopg
import pytest
from servers import eventually, program

ENDLESS = "SELECT count(*) FROM generate_series(1, 3000000) a (x), generate_series(1, 3000000) b (y) WHERE x + y < 0"


def ways_to_name(path):
    return [
        f"SELECT * FROM '{path}'",
        f'SELECT * FROM "{path}"',
        f"SELECT * FROM read_file('{path}')",
        f"SELECT (SELECT max(a) FROM '{path}')",
        f"EXPLAIN ANALYZE SELECT * FROM '{path}'",
        f"PREPARE p AS SELECT * FROM '{path}'; EXECUTE p",
        f"CREATE OR REPLACE VIEW v AS SELECT * FROM '{path}'; SELECT * FROM v",
        f"CREATE OR REPLACE TABLE u AS SELECT * FROM '{path}'",
        f"INSERT INTO t SELECT * FROM '{path}'",
        f"COPY t FROM '{path}'",
        f"CREATE EXTERNAL TABLE e STORED AS CSV LOCATION '{path}'",
        f"COPY t TO '{path}'",
        f"EXPLAIN ANALYZE COPY t TO '{path}'",
    ]


@pytest.mark.parametrize("has_folder", [False, True])
def test_no_statement_reaches_a_file_outside_the_folder(stopped, has_folder):
    home, allowed = stopped.folder, stopped.folder / "allowed"
    (allowed / "linked").mkdir(parents=True)
    for file in [home / "secret.csv", allowed / "open.csv"]:
        file.write_text("a\n7\n")
    (allowed / "linked/link.csv").symlink_to(home / "secret.csv")
    (allowed / "up").symlink_to(home)
    ours = stopped.start(*["--serve-files", "allowed"] * has_folder)
    ours.sql("CREATE TABLE t (a BIGINT)")
    ours.shell("--read-only", "-c", "EXPORT DATABASE 'exported'")
    with socket.create_server(("127.0.0.1", 0)) as web:
        outside = [
            f"{home}/secret.csv",
            "../secret.csv",
            f"file://{home}/secret.csv",
            "up/secret.csv",
            "linked/link.csv",
        ]
        outside += ["linked/", "linked/*.csv", ".*/secret.csv", f"http://127.0.0.1:{web.getsockname()[1]}/secret.csv"]
        statements = [own for path in outside for own in ways_to_name(path)]
        statements += [
            f"{verb} '{path}'"
            for verb in ["BACKUP TO", "EXPORT DATABASE"]
            for path in ["../new", "up/new", home / "new"]
        ]
        statements += [f"IMPORT DATABASE '{home}/exported'", f"SET datafusion.runtime.temp_directory = '{home}/new'"]
        statements += [
            f"SELECT * FROM parquet_metadata('{home}/exported/t.parquet')",
            f"COPY (SELECT * FROM '{outside[0]}') TO STDOUT",
        ]
        for statement in statements:
            with pytest.raises(psycopg.Error, match="permission denied|not found"):
                ours.sql(statement)
                pytest.fail(statement)
        web.setblocking(False)
        pytest.raises(BlockingIOError, web.accept)
    assert (home / "secret.csv").read_text() == "a\n7\n" and not (home / "new").exists()
    for statement in [*ways_to_name("open.csv"), "BACKUP TO 'backup'"]:
        if has_folder:
            ours.sql(statement)
        else:
            pytest.raises(psycopg.errors.InsufficientPrivilege, ours.sql, statement)


def test_a_password_is_asked_for_and_needed_beyond_loopback(stopped):
    assert "needs a password" in stopped.shell("--serve", "0.0.0.0:0").stderr
    stopped.environment["MERGED_INDEX_PASSWORD"] = "hünter2"
    ours = stopped.start()
    for mode in ["require", "disable"]:
        with ours.connect(password="hünter2", sslmode=mode) as connection:
            assert connection.execute("SELECT 1").fetchone() == (1,) and connection.pgconn.ssl_in_use == (
                mode == "require"
            )
        for password in ["", "hunter2"]:
            with pytest.raises(psycopg.OperationalError, match="password"):
                ours.connect(password=password, sslmode=mode)


def test_a_statement_can_be_cancelled_or_timed_out(ours):
    with ours.connect() as connection:
        threading.Timer(1, connection.cancel).start()
        with pytest.raises(psycopg.errors.QueryCanceled, match="user request"):
            connection.execute(ENDLESS)
        connection.execute("SET statement_timeout = '300ms'")
        with pytest.raises(psycopg.errors.QueryCanceled, match="timeout"):
            connection.execute(ENDLESS)
        connection.execute("RESET statement_timeout")
        endless_rows = connection.cursor().stream("SELECT * FROM generate_series(1, 1000000000000)")
        assert next(endless_rows) == (1,)
        endless_rows.close()
        assert connection.execute("SELECT 2").fetchone() == (2,)


@pytest.mark.parametrize("last", ["", f"{ENDLESS};", "COPY t FROM STDIN;\n5"])
def test_a_client_that_vanishes_rolls_back_and_frees_the_turn(stopped, last):
    ours = stopped.start("--idle-transaction-timeout", "600")
    ours.sql("CREATE TABLE t (id INT)")
    with subprocess.Popen(
        [program("psql"), "-X", ours.conninfo], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as client:
        print(f"BEGIN;\nINSERT INTO t VALUES (1);\n{last}", file=client.stdin, flush=True)
        assert [client.stdout.readline() for _ in range(2)] == ["BEGIN\n", "INSERT 0 1\n"]
        time.sleep(0.5)
        client.kill()
    ours.sql("INSERT INTO t VALUES (2)")
    assert ours.sql("SELECT * FROM t") == [(2,)]


def test_limits_on_connections_and_idle_writers(stopped):
    ours = stopped.start("--max-connections", "2", "--idle-transaction-timeout", "1")
    with ours.connect() as idle, ours.connect() as other:
        with pytest.raises(psycopg.OperationalError, match="too many clients"):
            ours.connect()
        idle.execute("CREATE TABLE t (id INT)")
        idle.execute("BEGIN; INSERT INTO t VALUES (1)")
        other.execute("INSERT INTO t VALUES (2)")
        pytest.raises(psycopg.Error, idle.execute, "COMMIT")
        assert other.execute("SELECT * FROM t").fetchall() == [(2,)]


def test_a_lost_update_is_refused(ours):
    ours.sql("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0)")
    with ours.connect(autocommit=False) as slow:
        slow.execute("SELECT n FROM t WHERE id = 1")
        ours.sql("UPDATE t SET n = 5")
        pytest.raises(psycopg.errors.SerializationFailure, slow.execute, "UPDATE t SET n = 1 WHERE id = 1")


def test_malformed_messages_end_only_their_connection(ours):
    def answer(data):
        with socket.create_connection(("127.0.0.1", ours.port), timeout=30) as own:
            own.sendall(struct.pack("!ii", 16, 3 << 16) + b"user\0a\0\0" + data + message(b"X", b""))
            return b"".join(iter(lambda: own.recv(4096), b""))

    def message(tag, body):
        return tag + struct.pack("!i", len(body) + 4) + body

    assert b"over the limit" in answer(b"Q" + struct.pack("!i", 1 << 30))
    assert b"22021" in answer(message(b"Q", b"SELECT '\xff'\0"))
    chance = random.Random(1)
    for oid in [16, 20, 701, 1007, 1082, 1083, 1114, 1186, 1700, 2950, 3802] * 6:
        value = bytes(chance.choice([0, 0, 1, 127, 255]) for _ in range(chance.choice([0, 4, 8, 16, 20])))
        parse = message(b"P", b"\0SELECT $1\0" + struct.pack("!hi", 1, oid))
        bind = message(
            b"B",
            b"\0\0" + struct.pack("!hhhi", 1, 1, 1, len(value)) + value + struct.pack("!hh", 1, chance.randrange(2)),
        )
        noise = message(bytes([chance.choice(b"PBDECQFdz")]), value)
        assert answer(parse + bind + message(b"E", bytes(5)) + message(b"S", b"") + noise).count(b"Z\0\0\0\5") >= 2
    assert ours.value("SELECT 1") == 1


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(ours, how):
    ours.sql("CREATE TABLE t (id INT); INSERT INTO t VALUES (1)")
    writer, reader, errors = ours.connect(autocommit=False), ours.connect(), []
    writer.execute("INSERT INTO t VALUES (2)")
    threading.Thread(
        target=lambda: errors.append(pytest.raises(psycopg.Error, reader.execute, ENDLESS).value.sqlstate)
    ).start()
    time.sleep(0.5)
    assert ours.stop(how) == 0
    eventually(lambda: errors, ["57P01"])
    assert ours.shell("--read-only", "-c", "SELECT * FROM t").stdout == "id\n1\n"
