"""Reading text files in any common encoding, and writing files atomically."""

import codecs
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from zoo.errors import UserError, check_choice

MAX_TEXT_BYTES = 2 << 30

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse a path that is missing, is no regular file, is empty or is larger than ``max_bytes``."""
    if not path.is_file():
        raise UserError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}.")
    size = path.stat().st_size
    if size == 0:
        raise UserError(f"{path}: the file is empty.")
    if size > max_bytes:
        megabytes = (
            math.ceil(size * 10 / 2**20) / 10
        )  # rounded up, so that it never reads as the limit itself
        raise UserError(
            f"{path}: {megabytes:,} MB is over the limit of {max_bytes / 2**20:,g} MB for such a file."
        )


def decode(data: bytes, fallback: str = "latin-1") -> str:
    """Decode UTF-8, -16 or -32, with or without a BOM, or else ``fallback``. Line ends become ``\\n``."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:512]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode(fallback)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a\0")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES, unicode_only: bool = False) -> str:
    """The decoded content of a user's text file. ``unicode_only`` is for text that will be written back."""
    check_file(path, max_bytes)
    try:
        return decode(path.read_bytes(), "utf-8" if unicode_only else "latin-1")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: the encoding is not UTF-8. Save the file as UTF-8.") from error
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}).") from error


def check_new(path: Path, overwrite: bool) -> None:
    """Refuse an output path that is taken, before any work is spent on it."""
    check_choice("overwrite", overwrite, (False, True))  # overwrite=no is text, and so true
    if path.is_dir():
        raise UserError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise UserError(f"{path} already exists. Choose another name, or add overwrite=true.")


def check_apart(output: Path, source: Path, kind: str) -> None:
    """Refuse an output that is the input itself, even with ``overwrite=true``."""
    if output.exists() and source.exists() and output.samefile(source):
        raise UserError(f"output={output} is the {kind} itself. Choose another name.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` only once the block has written it whole."""
    partial = path.with_name(f".{path.stem[:100]}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise UserError(
            f"{path} could not be written: {error.strerror or error}. Files written earlier are intact; "
            "free some space or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")
