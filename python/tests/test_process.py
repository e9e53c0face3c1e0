"""Closing, errors, threads, signals, and other programs."""

import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import datafusion_merged_index
import pyarrow as pa
import pytest
from datafusion_merged_index import BusyError, DamagedError, QueryError, StorageError, connect
from helpers import JOIN, ROOT, python, rows

ENDLESS = "SELECT max(id + value) FROM orders, generate_series(1, 1000000000000)"


def shell(folder, sql):
    command = [ROOT / "target/debug/merged-index-cli", folder, "-q", "--format", "csv", "-c", sql]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_shell_and_python_open_each_others_databases(ctx, folder):
    ctx.close()
    assert shell(folder, f"SELECT sum(cents) AS total FROM {JOIN}") == "total\n875\n"
    shell(folder.with_name("other"), "CREATE TABLE t AS SELECT 7 AS n")
    with connect(folder.with_name("other")) as other:
        assert rows(other.table("t")) == [(7,)]


def test_a_reader_follows_checkpoints_and_new_tables(ctx, folder):
    ctx.sql("CHECKPOINT")
    with connect(folder, read_only=True) as reader:
        assert rows(reader.sql(f"SELECT sum(cents) FROM {JOIN}")) == [(875,)]
        ctx.sql("CREATE TABLE later AS SELECT 7 AS n")
        assert rows(reader.table("later")) == [(7,)]
        with pytest.raises(QueryError, match="read-only"):
            reader.sql("DELETE FROM lines")
        ctx.sql("DELETE FROM lines")
        ctx.close()
        assert reader.table("lines").count() == 0


def test_python_and_the_shell_share_a_database_on_s3(tmp_path, monkeypatch):
    with python(ROOT / "tests/s3_server.py", stdin=subprocess.PIPE) as server:
        settings = {
            "aws_endpoint": f"http://127.0.0.1:{int(server.stdout.readline())}",
            "aws_allow_http": "true",
            "aws_access_key_id": "dummy-id",
            "aws_secret_access_key": "dummy-secret",
        }
        with connect("s3://bucket/shop", storage_options=settings, local_folder=tmp_path / "python") as ctx:
            ctx.sql("CREATE TABLE t AS SELECT 1 AS n")
            for name, value in {**settings, "xdg_state_home": str(tmp_path)}.items():
                monkeypatch.setenv(name.upper(), value)
            assert shell("s3://bucket/shop", "INSERT INTO t VALUES (2)") == "count\n1\n"
            with pytest.raises(BusyError, match="taken over"):
                ctx.sql("DROP TABLE t")
        with connect("s3://bucket/shop", read_only=True) as reader:
            assert rows(reader.sql("SELECT sum(n) FROM t")) == [(3,)]


def test_commits_at_a_url_are_found_again_however_its_endpoint_is_spelled(tmp_path, monkeypatch):
    with python(ROOT / "tests/s3_server.py", stdin=subprocess.PIPE) as server:
        endpoint = f"http://127.0.0.1:{int(server.stdout.readline())}"
        keys = {"AWS_ACCESS_KEY_ID": "dummy-id", "AWS_SECRET_ACCESS_KEY": "dummy-secret", "AWS_ALLOW_HTTP": "true"}
        for name, value in {**keys, "AWS_ENDPOINT": endpoint, "XDG_STATE_HOME": str(tmp_path)}.items():
            monkeypatch.setenv(name, value)
        command = [ROOT / "target/debug/merged-index-cli", "s3://bucket/shop", "-q", "--format", "csv"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as killed:
            print("CREATE TABLE t (n INT); INSERT INTO t VALUES (7);", file=killed.stdin, flush=True)
            assert killed.stdout.readline() == "count\n"
            killed.kill()
        monkeypatch.setenv("AWS_ENDPOINT", endpoint + "/")
        monkeypatch.setenv("AWS_STS_REGIONAL_ENDPOINTS", "regional")
        assert shell("s3://bucket/shop", "SELECT * FROM t") == "n\n7\n"


def test_closing_releases_the_database_though_frames_and_streams_live_on(ctx, folder):
    frame, plan = ctx.table("orders"), ctx.table("lines").execution_plan()
    stream = ctx.sql("SELECT id FROM orders, generate_series(1, 1000000000000)").execute_stream()
    next(stream)
    ctx.sql("BEGIN")
    ctx.sql("DELETE FROM orders")
    with pytest.raises(BusyError, match="in use"):
        connect(folder, cache_bytes=1)
    ctx.close()
    ctx.close()
    assert shell(folder, "SELECT count(*) AS n FROM orders") == "n\n3\n"
    with connect(folder) as reopened:
        assert reopened.table("orders").count() == 3
    for use in frame.collect, lambda: list(stream), lambda: ctx.sql("SELECT 1"), lambda: ctx.get("orders", 1):
        with pytest.raises(QueryError, match="closed"):
            use()
    assert "MergedIndexScanExec" in plan.display_indent()


def test_errors_have_classes_and_name_their_cause(ctx, folder, tmp_path):
    for sql, cause in [
        ("SELEC 1", "SELEC"),
        ("SELECT absent FROM orders", "absent"),
        ("SELECT absent", "absent"),
        ("SELECT * FROM absent", "absent"),
        ("SELECT id / 0 FROM orders", "zero"),
        ("SELECT " + "(" * 100_000 + "1" + ")" * 100_000, "nest"),
    ]:
        with pytest.raises(QueryError, match=cause):
            ctx.sql(sql).collect()
    with pytest.raises(QueryError, match="paper"):
        connect(tmp_path / "new", store="paper")
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="file"):
        connect(tmp_path / "file" / "db")

    ctx.sql("CHECKPOINT")
    for run in (folder / "runs").iterdir():
        run.write_bytes(bytes(run.stat().st_size))
    with pytest.raises(DamagedError, match="runs"):
        ctx.table("lines").collect()


def test_other_threads_run_during_a_long_call_and_closing_stops_it(ctx):
    for statement in f"CREATE TABLE t AS {ENDLESS}", ENDLESS:
        session = ctx.new_session()
        with ThreadPoolExecutor() as pool:
            running = pool.submit(lambda sql=statement, session=session: session.sql(sql).collect())
            time.sleep(0.5)
            assert ctx.get("orders", 1)["customer"] == "Ada" and not running.done()
            session.close()
            assert "closed" in str(running.exception())


def test_a_join_never_sees_half_a_commit(ctx):
    done = threading.Event()

    def write():
        session = ctx.new_session()
        for key in range(100, 10**9):
            with session.transaction():
                session.insert("orders", pa.table({"id": [key], "customer": ["Di"]}))
                session.insert("lines", pa.table({"order_id": [key]}))
            if done.is_set():
                return

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            # Not on the index's key, so the tables are scanned apart.
            shifted = ctx.table("lines").with_column("key", "order_id + 0")
            frame = ctx.table("orders").join(shifted, left_on="id", right_on="key", how="full")
            for _ in range(15):
                assert frame.filter("id IS NULL OR key IS NULL").count() == 2
        finally:
            done.set()
        writer.result()


@pytest.mark.parametrize("statement", [ENDLESS, f"INSERT INTO lines (cents) {ENDLESS}"])
def test_ctrl_c_stops_a_statement_and_keeps_the_connection(ctx, folder, statement):
    ctx.close()
    program = f"""
import signal, sys, datafusion_merged_index
signal.signal(signal.SIGINT, signal.default_int_handler)
ctx = datafusion_merged_index.connect(sys.argv[1])
try:
    print("started", flush=True)
    ctx.sql({statement!r}).collect()
except KeyboardInterrupt:
    print(ctx.sql("DELETE FROM lines").to_pylist())
"""
    with python("-c", program, folder) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert (child.communicate(timeout=120)[0], child.returncode) == ("[{'count': 4}]\n", 0)
        finally:
            child.kill()


def test_another_major_version_of_datafusion_is_refused():
    program = "import datafusion; datafusion.__version__ = '56.1.0'; import datafusion_merged_index"
    _, errors = python("-c", program, stderr=subprocess.PIPE).communicate()
    assert "ImportError: datafusion_merged_index needs datafusion 55, and 56.1.0 is installed" in errors


def test_the_example_runs():
    child = python(ROOT / "python/example.py")
    printed, _ = child.communicate()
    assert child.returncode == 0 and "MergedIndexJoinExec" in printed and "'total': 475" in printed


@pytest.mark.parametrize("page", ["README.md", "python/README.md", "docs/python.md", "docs/dbapi.md"])
def test_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()), {}
    assert blocks
    for block in blocks:
        exec(block, names)  # noqa: S102


def test_everything_public_has_a_docstring():
    members = [getattr(datafusion_merged_index, name) for name in datafusion_merged_index.__all__]
    members += [member for name, member in vars(datafusion_merged_index.Connection).items() if name[0] != "_"]
    assert all(member.__doc__ for member in members)
