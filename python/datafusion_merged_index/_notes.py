"""What the database has to tell that is no error."""

import logging
from collections.abc import Iterable

_LOGGER = logging.getLogger("datafusion_merged_index")


def report(notes: Iterable[str]) -> None:
    """With logging left as it is, they go to standard error."""
    for note in notes:
        _LOGGER.warning("%s", note)
