"""Runs DuckDB for the benchmark: one JSON request on each input line, one reply on each output line."""

import json
import sys
import time

import duckdb
import pyarrow as pa


def main() -> None:
    connection = duckdb.connect(sys.argv[1], config={"threads": sys.argv[2], "autoinstall_known_extensions": False})
    connection.execute("SET enable_progress_bar = false")
    for line in sys.stdin:
        request = json.loads(line)
        try:
            start = time.perf_counter()
            for statement in request["statements"]:
                result = connection.sql(statement)
                rows = pa.table({}) if result is None else result.to_arrow_table()
            seconds = time.perf_counter() - start
            if request["answer"]:
                with pa.ipc.new_stream(request["answer"], rows.schema) as answer:
                    answer.write_table(rows)
            print(json.dumps({"Ok": seconds}), flush=True)
        except duckdb.Error as error:
            print(json.dumps({"Err": str(error)}), flush=True)


if __name__ == "__main__":
    main()
