"""A recording's files, in folders or in zip archives.

An archive counts as a folder, so ``walk.zip/head.csv`` is the path of a file. Nothing is unpacked to disk.
"""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from zoo.errors import UserError
from zoo.files import check_file

MAX_BYTES = 1 << 30
"""Of a file, or of an archive."""

MAX_UNPACKED = 4 << 30
MAX_ENTRIES = 10_000
"""Files of any kind in a folder or in an archive."""


def is_folder(path: Path) -> bool:
    """Whether a path on disk is a folder or an archive."""
    return path.is_dir() or (path.suffix.lower() == ".zip" and path.is_file())


def list_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files and the folders directly inside ``folder``, sorted, without hidden ones."""
    archive = _archive_of(folder)
    if archive is None:
        try:
            kinds = {path: is_folder(path) for path in islice(folder.iterdir(), MAX_ENTRIES + 1)}
        except OSError as error:
            raise UserError(f"{folder}: cannot be read ({error.strerror}).") from error
        _check_count(folder, len(kinds))
    else:
        with _opened(archive) as (_, members):
            inside = [path.relative_to(folder).parts for path in members if folder in path.parents]
        kinds = {folder / parts[0]: len(parts) > 1 for parts in inside}
    shown = sorted(path for path in kinds if not path.name.startswith((".", "~$", "__MACOSX")))
    return [path for path in shown if not kinds[path]], [path for path in shown if kinds[path]]


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first ``count`` bytes of a file, or all. One that is empty or over the limit is refused."""
    archive = _archive_of(path.parent)
    if archive is None:
        check_file(path, MAX_BYTES)
        try:
            with path.open("rb") as file:
                return file.read(count)
        except OSError as error:
            raise UserError(f"{path}: cannot be read ({error.strerror}).") from error
    with _opened(archive) as (opened, members):
        member = members[path]
        if not 0 < member.file_size <= MAX_BYTES:
            state = f"over the limit of {MAX_BYTES >> 20} MB" if member.file_size else "empty"
            raise UserError(f"{path}: the file is {state}.")
        # Other methods unpack without regard to the size that is asked for.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UserError(f"{path}: it has a password or a rare compression. Unpack the archive first.")
        with opened.open(member) as stream:
            return stream.read(member.file_size if count < 0 else count)


def _archive_of(folder: Path) -> Path | None:
    return next((p for p in (folder, *folder.parents) if p.suffix.lower() == ".zip" and p.is_file()), None)


@contextmanager
def _opened(archive: Path) -> Iterator[tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]]:
    check_file(archive, MAX_BYTES)
    try:
        with zipfile.ZipFile(archive) as opened:
            members = [member for member in opened.infolist() if not member.is_dir()]
            _check_count(archive, len(members))
            if sum(member.file_size for member in members) > MAX_UNPACKED:
                raise UserError(f"{archive}: unpacked, it is over the limit of {MAX_UNPACKED >> 30} GB.")
            yield opened, {archive.joinpath(*_parts(member.filename)): member for member in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, UnicodeError) as error:
        raise UserError(f"{archive}: not a whole zip archive ({error}). Copy or export it again.") from error


def _parts(name: str) -> list[str]:
    return [part.replace(":", "_") for part in name.replace("\\", "/").split("/") if part.strip(".")]


def _check_count(folder: Path, count: int) -> None:
    if count > MAX_ENTRIES:
        raise UserError(f"{folder}: over the limit of {MAX_ENTRIES} files. Keep one recording in it.")
