"""Log output for the commands. Used as a library, the package leaves logging to its caller."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        stream = sys.stderr if warning else sys.stdout
        text = ("warning: " if warning else "") + record.getMessage()
        encoding = stream.encoding or "utf-8"
        tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
        stream.flush()


def report_to_terminal(level: int = logging.INFO) -> None:
    """Print the package's messages, and silence advice from libraries that a user cannot act on."""
    log = logging.getLogger("zoo")
    log.handlers, log.propagate = [_Terminal()], False
    log.setLevel(level)
    warnings.filterwarnings("ignore", module=r"(lightning|torch_geometric)\..*")
    warnings.filterwarnings("ignore", message=r".*torch\.jit\.script.*")


@contextmanager
def errors_only(name: str = "zoo") -> Iterator[None]:
    """Silence a logger's notes and warnings within the block."""
    log = logging.getLogger(name)
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
