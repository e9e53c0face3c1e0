"""Times small SQL statements from Python: ours, SQLite's and DuckDB's. Each line of output is one row, as JSON."""

import itertools
import json
import random
import sqlite3
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

FOLDER, OURS, SQLITE, DUCKDB, JOIN = sys.argv[1:6]
WAREHOUSES, ITEMS, RUNS = map(int, sys.argv[6:9])
ROUND = float(sys.argv[9])
THREADS = 16
EVENTS = "CREATE TABLE {} (id BIGINT PRIMARY KEY, account INT, amount DOUBLE, note TEXT)"
NUMBERS = itertools.count(1 << 30)

Cursor = Any
Operation = Callable[[Cursor, random.Random], object]


@dataclass
class Engine:
    """Its cursors commit each statement, unless one begins a transaction."""

    cursor: Callable[[], Cursor]
    begin: str = "BEGIN"
    clustered: str = ""


def our_cursor() -> Cursor:
    from datafusion_merged_index import dbapi

    return dbapi.connect(OURS, autocommit=True).cursor()


def sqlite_cursor() -> Cursor:
    connection = sqlite3.connect(SQLITE, isolation_level=None, timeout=600, check_same_thread=False)
    for setting in ["journal_mode = WAL", "synchronous = FULL", "cache_size = -1048576"]:
        connection.execute(f"PRAGMA {setting}")
    return connection.cursor()


def duckdb_cursor() -> Cursor:
    import duckdb

    return duckdb.connect(DUCKDB, config={"autoinstall_known_extensions": False})


def key(chance: random.Random) -> tuple[int, int]:
    return 1 + int(chance.random() * WAREHOUSES), 1 + int(chance.random() * ITEMS)


def join(cursor: Cursor, chance: random.Random) -> Any:
    return cursor.execute(JOIN, key(chance)).fetchall()


def insert(cursor: Cursor, chance: random.Random) -> None:
    cursor.execute("INSERT INTO events VALUES (?, ?, ?, ?)", (next(NUMBERS), key(chance)[1], 2.5, "paid by card"))


def update(cursor: Cursor, chance: random.Random) -> None:
    cursor.execute("UPDATE stock SET s_ytd = s_ytd + ? WHERE s_w_id = ? AND s_i_id = ?", (1, *key(chance)))


def new_order(begin: str, cursor: Cursor, chance: random.Random) -> None:
    warehouse, number = key(chance)[0], next(NUMBERS)
    cursor.execute(begin)
    for line in range(chance.randint(5, 15)):
        item, ordered = key(chance)[1], chance.randint(1, 10)
        found = cursor.execute(
            "SELECT s_quantity, s_dist_01 FROM stock WHERE s_w_id = ? AND s_i_id = ?", (warehouse, item)
        )
        in_stock, info = found.fetchone()
        cursor.execute(
            "UPDATE stock SET s_quantity = ?, s_ytd = s_ytd + ?, s_order_cnt = s_order_cnt + 1 "
            "WHERE s_w_id = ? AND s_i_id = ?",
            (in_stock - ordered + (91 if in_stock < ordered + 10 else 0), ordered, warehouse, item),
        )
        cursor.execute(
            "INSERT INTO order_line VALUES (?, 1, ?, ?, ?, ?, NULL, ?, ?, ?)",
            (warehouse, number, line, item, warehouse, ordered, ordered * 1.25, info),
        )
    cursor.execute("COMMIT")


def latencies(operation: Operation, cursor: Cursor, seconds: float) -> list[float]:
    chance, times = random.Random(next(NUMBERS)), [time.perf_counter()]
    while times[-1] < times[0] + seconds:
        operation(cursor, chance)
        times.append(time.perf_counter())
    return [(end - start) * 1e6 for start, end in itertools.pairwise(times)]


def mean_time(operation: Operation, cursors: list[Cursor]) -> float:
    """The microseconds of a round, over all that its threads have done in it."""
    counts: list[int] = []

    def work(cursor: Cursor) -> None:
        counts.append(len(latencies(operation, cursor, ROUND)))

    threads, start = [threading.Thread(target=work, args=(cursor,)) for cursor in cursors], time.perf_counter()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(counts) == len(cursors), "a thread has failed"
    return (time.perf_counter() - start) * 1e6 / sum(counts)


def load(engine: Engine, cursor: Cursor, rows: list[tuple[int, int, float, str]]) -> float:
    cursor.execute("DROP TABLE IF EXISTS loaded")
    cursor.execute(EVENTS.format("loaded") + engine.clustered)
    start = time.perf_counter()
    cursor.execute(engine.begin)
    cursor.executemany("INSERT INTO loaded VALUES (?, ?, ?, ?)", rows)
    cursor.execute("COMMIT")
    return (time.perf_counter() - start) * 1e6


def in_turns(rounds: list[Callable[[], float]]) -> list[float]:
    """The median of each, after one round that warms it."""
    all_runs = [[each() for each in rounds] for _ in range(RUNS + 1)]
    return [statistics.median(times[1:]) for times in zip(*all_runs, strict=True)]


def under_load(engine: Engine, operation: Operation) -> list[float]:
    """The median and the 99th percentile, while a scan runs again and again, and another thread writes."""
    is_over = threading.Event()

    def repeat(work: Operation) -> None:
        cursor, chance = engine.cursor(), random.Random(0)
        while not is_over.is_set():
            work(cursor, chance)

    def scan(cursor: Cursor, _: random.Random) -> None:
        cursor.execute(
            "SELECT sum(s_quantity * ol_quantity) FROM stock JOIN order_line ON ol_w_id = s_w_id AND ol_i_id = s_i_id"
        )
        cursor.fetchall()

    threads = [
        threading.Thread(target=repeat, args=(work,)) for work in ([scan, update] if operation is join else [scan])
    ]
    for thread in threads:
        thread.start()
    times = sorted(latencies(operation, engine.cursor(), 2 * RUNS * ROUND))
    is_over.set()
    for thread in threads:
        thread.join()
    return [times[len(times) // 2], times[len(times) * 99 // 100]]


def measure() -> Iterator[tuple[str, list[float]]]:
    engines = [Engine(our_cursor), Engine(sqlite_cursor, "BEGIN IMMEDIATE", " WITHOUT ROWID"), Engine(duckdb_cursor)]
    cursors = [engine.cursor() for engine in engines]
    for engine, cursor in zip(engines, cursors, strict=True):
        cursor.execute(EVENTS.format("events") + engine.clustered)
        cursor.execute("SELECT count(*), sum(ol_quantity), max(ol_dist_info) FROM order_line").fetchall()
    for seed in range(20):
        answers = [sorted(join(cursor, random.Random(seed))) for cursor in cursors]
        assert answers[0] == answers[1] == answers[2], "the joins differ"
    for name, operation in [("The join of one key", join), ("One-row `INSERT`", insert), ("One-row `UPDATE`", update)]:
        yield name, in_turns([partial(mean_time, operation, [cursor]) for cursor in cursors])
    crowds = [[engine.cursor() for _ in range(THREADS)] for engine in engines[:2]]
    for name, operation in [("`INSERT`", insert), ("`UPDATE`", update)]:
        yield f"{name} from {THREADS} threads", in_turns([partial(mean_time, operation, crowd) for crowd in crowds])
    pairs = list(zip(engines, cursors, strict=True))
    yield "New-order", in_turns([partial(mean_time, partial(new_order, own.begin), [cursor]) for own, cursor in pairs])
    rows = [(number, number % 1000, number / 4, f"note {number}") for number in range(ITEMS)]
    yield (
        f"`executemany` of {len(rows):,} rows",
        in_turns([partial(load, own, cursor, rows) for own, cursor in pairs[:2]]),
    )
    for name, operation in [("A commit", update), ("A lookup", join)]:
        medians, tails = zip(*(under_load(engine, operation) for engine in engines[:2]), strict=True)
        yield f"{name} under load, median", list(medians)
        yield "Its 99th percentile", list(tails)


if __name__ == "__main__":
    sys.path.insert(0, FOLDER)
    for row in measure():
        print(json.dumps(row), flush=True)
