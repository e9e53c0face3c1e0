"""Runs DuckDB, Hyper or our Python package, for the benchmark: one JSON request and one reply on each line."""

import atexit
import json
import sys
import time
from collections.abc import Callable
from typing import TypeAlias

import pyarrow as pa

Rows: TypeAlias = pa.Table | Callable[[], pa.Table]
Run = Callable[[str], Rows]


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


def open_hyper(path: str, folder: str) -> Run:
    import tableauhyperapi as hyper

    server = hyper.HyperProcess(
        hyper.Telemetry.DO_NOT_SEND_USAGE_DATA_TO_TABLEAU,
        parameters={"log_dir": folder, "log_config": "", "default_database_version": "3"},
    )
    connection = hyper.Connection(server.endpoint, path, hyper.CreateMode.CREATE_IF_NOT_EXISTS)
    atexit.register(server.close)
    atexit.register(connection.close)

    def run(statement: str) -> Rows:
        # Making Python values of its rows takes long, and is left until the clock has stopped.
        result = connection.execute_query(statement)

        def table() -> pa.Table:
            with result:
                columns = zip(*result, strict=True)
                plain = [[own.to_date() if isinstance(own, hyper.Date) else own for own in each] for each in columns]
            return pa.table({str(place): column for place, column in enumerate(plain)})

        return table

    return run


def open_ours(path: str, package: str) -> Run:
    sys.path.insert(0, package)
    import datafusion_merged_index

    context = datafusion_merged_index.connect(path)
    return lambda statement: context.sql(statement).to_arrow_table()


def main() -> None:
    run = {"duckdb": open_duckdb, "hyper": open_hyper, "ours": open_ours}[sys.argv[1]](*sys.argv[2:])
    for line in sys.stdin:
        request = json.loads(line)
        start = time.perf_counter()
        for statement in request["statements"]:
            rows = run(statement)
        seconds = time.perf_counter() - start
        rows = rows() if callable(rows) else rows
        if request["answer"]:
            with pa.ipc.new_stream(request["answer"], rows.schema) as answer:
                answer.write_table(rows)
        print(seconds, flush=True)


if __name__ == "__main__":
    main()
