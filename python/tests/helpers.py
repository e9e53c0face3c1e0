import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
JOIN = "orders JOIN lines ON id = order_id"


def rows(frame):
    """In no particular order."""
    columns = [column.to_pylist() for column in frame.to_arrow_table().columns]
    return sorted(zip(*columns), key=repr)


def is_merged(frame):
    return "MergedIndexJoinExec" in frame.execution_plan().display_indent()


def python(*arguments, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "python")}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, **options)
