"""The settings of a database, as the native module takes them."""

import os
from collections.abc import Mapping
from datetime import timedelta
from typing import Literal


def native_settings(
    *,
    store: Literal["fjall", "sled"] | None = None,
    layout: Literal["columns", "rows"] | None = None,
    cache_bytes: int | None = None,
    memory_limit: int | None = None,
    sync_commits: bool = True,
    write_timeout: float | None = None,
    read_only: bool = False,
    checkpoint_interval: float | None = 10,
    reader_grace: float | None = None,
    local_folder: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, str] | None = None,
) -> dict[str, object]:
    return {
        "store": store,
        "layout": layout,
        "cache_bytes": cache_bytes,
        "memory_limit": memory_limit,
        "sync_commits": sync_commits,
        "write_timeout": _duration(write_timeout),
        "read_only": read_only,
        "checkpoint_interval": _duration(checkpoint_interval),
        "reader_grace": _duration(reader_grace),
        "local_folder": local_folder,
        "storage_options": dict(storage_options or {}),
    }


def _duration(seconds: float | None) -> timedelta | None:
    return None if seconds is None else timedelta(seconds=seconds)
