"""Logs go to stderr, one line an event. Callers pass roles, kinds and ids, and never a patient's details."""

import sys
from contextlib import suppress


def warn(event: str, **fields: str) -> None:
    import structlog  # most processes never log, and importing it is a fifth of a command's start-up

    processors: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "event"]),
    ]
    with suppress(OSError):  # a log on a full disk or a closed pipe must not stop the work
        structlog.wrap_logger(structlog.PrintLogger(sys.stderr), processors=processors).warning(event, **fields)
