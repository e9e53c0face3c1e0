"""After a fork nothing hangs or keeps a lock. The child works, or is told to use `spawn`."""

import os
import signal
import subprocess

import pytest
from datafusion_merged_index import connect
from helpers import printed_by, python, rows

STORES = pytest.mark.parametrize("store", ["fjall", "sled"])


def test_every_use_in_a_child_names_spawn(tmp_path):
    program = """
        import os, sys, pyarrow as pa, datafusion_merged_index as mi
        ctx = mi.connect(sys.argv[1] + "/a")
        ctx.sql("CREATE TABLE t (n BIGINT PRIMARY KEY) AS SELECT * FROM range(100000)")
        frame, in_memory = ctx.table("t"), ctx.from_pydict({"n": [1]})
        stream = frame.execute_stream()
        uses = [
            lambda: mi.connect(sys.argv[1] + "/a"),
            lambda: mi.connect(sys.argv[1] + "/a", read_only=True),
            lambda: mi.connect(sys.argv[1] + "/b"),
            lambda: ctx.sql("SELECT 1"),
            lambda: ctx.table("t"),
            lambda: next(stream),
            lambda: pa.table(frame),
            frame.collect,
            frame.describe,
            in_memory.execute_stream,
            lambda: ctx.get("t", 1),
            lambda: ctx.insert("t", pa.table({"n": [-1]})),
            lambda: ctx.create_table("u", pa.table({"n": [1]})),
            lambda: ctx.apply_changes("feed", 1, []),
            ctx.new_session,
        ]
        if os.fork() == 0:
            for use in uses:
                try:
                    print(use(), flush=True)
                except mi.Error as error:
                    print("spawn" in str(error), flush=True)
            os._exit(0)
        os.wait()
    """
    assert printed_by(program, tmp_path) == ["True"] * 15


@pytest.mark.parametrize(
    ("before", "method", "expected"),
    [
        ("pass", "fork", "1"),
        ("work(0)", "fork", "spawn"),
        ("work(0)", "spawn", "1"),
        ("datafusion.SessionContext().sql('SELECT 1').collect()", "fork", "spawn"),
    ],
)
def test_a_pool(tmp_path, before, method, expected):
    (tmp_path / "pool.py").write_text(f"""
import multiprocessing, datafusion, datafusion_merged_index as mi

def work(number):
    with mi.connect(f"{tmp_path}/{{number}}") as ctx:
        ctx.sql("CREATE TABLE t AS SELECT 1 AS n")
        return len(list(ctx.table("t")))

if __name__ == "__main__":
    {before}
    with multiprocessing.get_context("{method}").Pool(1) as pool:
        try:
            print(pool.apply_async(work, [1]).get(100))
        except mi.Error as error:
            print("spawn" if "spawn" in str(error) else error)
""")
    assert python(tmp_path / "pool.py").communicate()[0] == f"{expected}\n"


@STORES
@pytest.mark.parametrize("ending", ["ctx.close()", "os.kill(os.getpid(), 9)"])
def test_a_child_keeps_no_lock(folder, store, ending):
    program = f"""
import os, sys, datafusion_merged_index as mi
ctx = mi.connect(sys.argv[1], store="{store}", checkpoint_interval=None)
ctx.sql("CREATE TABLE t (n INT)")
ctx.sql("INSERT INTO t VALUES (1)")
if os.fork() == 0:
    print(os.getpid(), flush=True)
    sys.stdin.read()
    os._exit(0)
{ending}
"""
    with python("-c", program, folder, stdin=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        try:
            parent.wait(100)
            with connect(folder) as ctx:
                assert rows(ctx.table("t")) == [(1,)]
        finally:
            os.kill(child, signal.SIGKILL)


@STORES
@pytest.mark.parametrize("ending", ["pass", "ctx.close()", "del ctx, frame, stream; gc.collect()"])
def test_a_childs_end_leaves_the_parents_files_and_lock(folder, store, ending):
    program = f"""
        import gc, os, pathlib, subprocess, sys, datafusion_merged_index as mi
        folder = pathlib.Path(sys.argv[1])
        files = lambda: {{file: file.stat().st_mtime_ns for file in folder.rglob("*")}}
        ctx = mi.connect(folder, store="{store}", checkpoint_interval=1000)
        ctx.sql("CREATE TABLE t (n INT)")
        ctx.sql("INSERT INTO t VALUES (1)")
        ctx.sql("BEGIN")
        ctx.sql("INSERT INTO t VALUES (2)")
        frame = ctx.table("t")
        stream, before = frame.execute_stream(), files()
        if os.fork() == 0:
            {ending}
            sys.exit()
        print(os.wait()[1], files() == before)
        opening = [sys.executable, "-c", "import sys, datafusion_merged_index as mi; mi.connect(sys.argv[1])", folder]
        if "BusyError" in subprocess.run(opening, capture_output=True, text=True).stderr:
            ctx.sql("COMMIT")
            print(frame.count())
    """
    assert printed_by(program, folder) == ["0 True", "2"]
