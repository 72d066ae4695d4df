"""Unpacking downloaded zip archives, which are not trusted."""

import json
import logging
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

from filelock import FileLock
from tqdm import tqdm

from zoo.data.download import download
from zoo.errors import UserError
from zoo.files import write_text

MAX_ARCHIVE_BYTES = 4 << 30
MAX_MEMBERS = 100_000
MAX_MEMBER_BYTES = 512 << 20
MAX_UNPACKED_BYTES = 12 << 30
MAX_RATIO = 100
"""Of unpacked to packed size. Motion as text stays under 10."""

Places = Callable[[str], Sequence[Path]]
"""Where a member goes, given its file name without folders. Nowhere, if it is not wanted."""

_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError)

log = logging.getLogger(__name__)


def fetch_archive(url: str, root: Path, name: str, places: Places) -> None:
    """Download an archive, unpack it to ``places`` below ``root``, and delete it.

    A hidden list in ``root`` records what came of it, and nothing is fetched while all of that is there.
    """
    archive, record = root / f".{name}", root / f".{name}.json"
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f".{name}.lock"):
            if _is_unpacked(record):
                return
            download(url, archive, _check_zip, MAX_ARCHIVE_BYTES)
            try:
                files = unpack(archive, places)
            except UserError as error:
                archive.unlink()
                raise UserError(f"{url} was not unpacked: {error}") from error
            write_text(record, json.dumps([file.relative_to(root).as_posix() for file in files]))
            archive.unlink()
    except OSError as error:
        raise UserError(
            f"{root} could not be written: {error.strerror or error}. "
            "Free some space and run the command again, or choose another data.root."
        ) from error


def _is_unpacked(record: Path) -> bool:
    try:
        return all((record.parent / name).exists() for name in json.loads(record.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return False


def _check_zip(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        raise UserError("it is not a zip archive.")


def unpack(archive: Path, places: Places) -> list[Path]:
    """Write the wanted members, and return their places. Files that exist are left as they are.

    The archive's own paths are never used, so none can lead elsewhere. No file appears until every
    member has passed its checksum.
    """
    staging = archive.with_name(f"{archive.name}.unpacking")
    shutil.rmtree(staging, ignore_errors=True)
    try:
        with zipfile.ZipFile(archive) as opened:
            wanted = _wanted(opened.infolist(), places)
            _check_limits(list(wanted.values()), archive.stat().st_size)
            staged = {path: staging / str(number) for number, path in enumerate(wanted) if not path.exists()}
            staging.mkdir()
            for path, copy in tqdm(staged.items(), desc="Unpacking", unit="file", leave=False, delay=1):
                with opened.open(wanted[path]) as member, copy.open("wb") as file:
                    shutil.copyfileobj(member, file)  # zipfile stops at the size that was declared
        for path, copy in staged.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            _move(copy, path)
    except _BAD_ZIP as error:
        raise UserError(f"it is damaged ({error}). Run the command again to fetch it anew.") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return list(wanted)


def _move(copy: Path, path: Path) -> None:
    """In two steps, since the place may be on another disk."""
    beside = path.with_name(f".{path.name}.partial")
    shutil.move(copy, beside)
    beside.replace(path)


def _wanted(members: Sequence[zipfile.ZipInfo], places: Places) -> dict[Path, zipfile.ZipInfo]:
    if len(members) > MAX_MEMBERS:
        raise UserError(f"it has more than the limit of {MAX_MEMBERS:,} members.")
    wanted: dict[Path, zipfile.ZipInfo] = {}
    for member in sorted(members, key=lambda member: member.filename):
        if stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG):  # a folder, link or device
            continue
        for path in places(member.filename.replace("\\", "/").rpartition("/")[2]):
            if (first := wanted.setdefault(path, member)).CRC != member.CRC:
                log.warning(f"The archive's {member.filename!r} is left out in favour of {first.filename!r}.")
    if not wanted:
        raise UserError("it holds none of the files that are expected. Check data.url.")
    return wanted


def _check_limits(members: Sequence[zipfile.ZipInfo], packed: int) -> None:
    for member in members:
        if member.file_size > MAX_MEMBER_BYTES:
            raise UserError(f"{member.filename!r} is over the limit of {MAX_MEMBER_BYTES >> 20} MB.")
        # The other methods cannot be stopped at the declared size.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UserError(f"{member.filename!r} is encrypted, or packed by a method other than deflate.")
    if sum(member.file_size for member in members) > min(MAX_UNPACKED_BYTES, MAX_RATIO * packed):
        raise UserError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB, "
            f"or of {MAX_RATIO} times its own size."
        )
