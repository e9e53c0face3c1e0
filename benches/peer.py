"""Runs DuckDB, or our Python package, for the benchmark: one JSON request and one reply on each line."""

import json
import sys
import time
from collections.abc import Callable

import pyarrow as pa

Run = Callable[[str], pa.Table]


def open_duckdb(path: str, threads: str) -> Run:
    import duckdb

    connection = duckdb.connect(path, config={"threads": threads, "autoinstall_known_extensions": False})
    connection.execute("SET enable_progress_bar = false")

    def run(statement: str) -> pa.Table:
        if streamed := statement.partition("FIRST BATCH OF ")[2]:
            return pa.table(connection.sql(streamed).to_arrow_reader(8192).read_next_batch())
        result = connection.sql(statement)
        return pa.table({}) if result is None else result.to_arrow_table()

    return run


def open_ours(path: str, package: str) -> Run:
    sys.path.insert(0, package)
    import datafusion_merged_index

    context = datafusion_merged_index.connect(path)
    return lambda statement: context.sql(statement).to_arrow_table()


def main() -> None:
    run = {"duckdb": open_duckdb, "ours": open_ours}[sys.argv[1]](*sys.argv[2:])
    for line in sys.stdin:
        request = json.loads(line)
        start = time.perf_counter()
        for statement in request["statements"]:
            rows = run(statement)
        seconds = time.perf_counter() - start
        if request["answer"]:
            with pa.ipc.new_stream(request["answer"], rows.schema) as answer:
                answer.write_table(rows)
        print(seconds, flush=True)


if __name__ == "__main__":
    main()
