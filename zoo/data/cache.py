"""The cache: each source is converted once, into a store.

A store's folder is named by the hash of its files' content and its settings. It is built under another
name and renamed when whole, behind a lock, so neither an interruption nor a parallel run can spoil it.
A store never changes. When files do, a new one copies the unchanged takes from it and then replaces it.
"""

import hashlib
import json
import logging
import os
import re
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from zoo.body.body import Body
from zoo.data.conversion import convert_all
from zoo.data.sources.base import Source, Take
from zoo.data.store import DAMAGED, LAYOUT, ClipInfo, Converted, Store, in_use, write_store
from zoo.errors import UserError
from zoo.files import write_text

__all__ = ["ClipInfo", "Store", "default_folder", "open_store"]

CONVERSION_VERSION = 1
"""Raise it whenever a reader, the retargeting or the synthesis changes its results.

It is part of the data's fingerprint: earlier runs then neither resume nor rank with later ones.
"""

KEPT_STORES, KEPT_DAYS = 8, 90
"""How many stores of one data set's name are kept, and for how long after their last use."""

_USED, _REPLACED = "used", "replaced"  # empty files that mark a store

log = logging.getLogger(__name__)


def default_folder() -> Path:
    """``$ZOO_CACHE``, or else ``imu-zoo`` in the user's cache folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ZOO_CACHE") or home / "imu-zoo")


def open_store(name: str, source: Source, body: Body, cache: Path) -> Store:
    """The converted source, from the cache if it is there."""
    takes = source.takes()
    if not takes:
        raise UserError(f"No files found for data set '{name}'. Expected {source.expected}")
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(cache, error) from error
    fingerprint, keys = _keys(source, takes, body, cache / f"{name}.digests.json")
    folder = cache / f"{name}-v{LAYOUT}-{fingerprint}"
    with _lock(folder):
        try:
            store = Store(folder)
        except DAMAGED:
            _build(name, source, list(zip(keys, takes, strict=True)), body, folder)
            store = Store(folder)
            _list(f"{name}: ", store.notes, logging.INFO)
        with suppress(OSError):
            (folder / _USED).touch()
            (folder / _REPLACED).unlink(missing_ok=True)
        in_use(folder)  # clears away the leases of earlier runs
    _prune(name, folder)
    _list(f"{name}: skipped ", store.skipped, logging.WARNING)
    return store


def _keys(source: Source, takes: Sequence[Take], body: Body, memo: Path) -> tuple[str, list[str]]:
    """The hash of the whole source, which runs have stored and so must stay as it is, and of each take."""
    digests = _digests([file for take in takes for file in take.files], memo)
    shared = [CONVERSION_VERSION, type(source).__name__, source.settings(), body.fingerprint]
    content, keys = [], []
    for take in takes:
        files, own = [digests[file] for file in take.files], [] if take.settings is None else [take.settings]
        content.append([take.name, take.subject, files, *own])
        # Without its subject: in a user's folder, one more file can change who the others belong to.
        keys.append(_hash([shared, take.name, files or take.subject, own]))
    return _hash([*shared, content]), keys


def _hash(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _lock(folder: Path, timeout: float = -1) -> FileLock:
    """Held while a store is built, opened or deleted."""
    return FileLock(f"{folder}.lock", timeout=timeout)


def _build(name: str, source: Source, takes: list[tuple[str, Take]], body: Body, folder: Path) -> None:
    partial = _partial(folder)
    for stale in (partial, folder):
        shutil.rmtree(stale, ignore_errors=True)
    earlier = _earlier_stores(name, folder)
    holder = {key: store for store in reversed(earlier) for key in store.takes}
    new = [take for key, take in takes if key not in holder]
    try:
        partial.mkdir()
        with closing(convert_all(new, body)) as results:
            bar = tqdm(takes, desc=f"Converting {name}", unit="take", leave=False, mininterval=1.0)
            converted: Iterator[tuple[str, Take, Converted]] = (
                (key, take, holder[key].converted(key) if key in holder else next(results))
                for key, take in bar
            )
            clips, skipped = write_store(partial, converted)
        if not clips:
            first = f" First: {skipped[0]}" if skipped else ""
            raise UserError(
                f"None of the {len(takes)} file(s) of data set '{name}' is usable.{first}\n"
                f"Expected {source.expected}"
            )
        partial.rename(folder)
        for store in earlier:
            if 2 * len(store.takes.keys() & dict(takes).keys()) > len(store.takes):
                (store.folder / _REPLACED).touch()  # most of it lives on in the new store
    except OSError as error:
        raise _unwritable(folder.parent, error) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _partial(folder: Path) -> Path:
    return folder.with_name(folder.name + ".partial")


def _siblings(name: str, folder: Path) -> list[Path]:
    """The other stores of this name, whole or partial, the last used first."""
    pattern = re.compile(rf"({re.escape(name)}-v{LAYOUT}-[0-9a-f]{{16}})(\.partial)?")
    names = {found[1] for path in folder.parent.iterdir() if (found := pattern.fullmatch(path.name))}
    return sorted((folder.with_name(other) for other in names - {folder.name}), key=_last_used, reverse=True)


def _last_used(folder: Path) -> float:
    try:
        return (folder / _USED).stat().st_mtime
    except OSError:
        return 0.0


def _earlier_stores(name: str, folder: Path) -> list[Store]:
    stores = []
    for other in filter(Path.is_dir, _siblings(name, folder)):
        with suppress(Timeout, *DAMAGED), _lock(other, timeout=5):
            stores.append(Store(other))
    return stores


def _prune(name: str, folder: Path) -> None:
    """Delete the stores of this name that were replaced or are long unused, unless a process has them."""
    for place, other in enumerate(_siblings(name, folder), start=2):
        with suppress(Timeout, OSError), _lock(other, timeout=0):
            old = place > KEPT_STORES or time.time() - _last_used(other) > KEPT_DAYS * 86_400
            shutil.rmtree(_partial(other), ignore_errors=True)  # left by a run that was killed
            if (old or (other / _REPLACED).exists()) and not in_use(other):
                shutil.rmtree(other.rename(_partial(other)))


def _unwritable(cache: Path, error: OSError) -> UserError:
    return UserError(
        f"The cache in {cache} could not be written: {error.strerror}. "
        "Free some space, or name another folder with cache=DIR."
    )


def _digests(files: Sequence[Path], memo_path: Path) -> dict[Path, str]:
    """Content hashes. A file is read again only if its size, times or inode changed."""
    memo: dict[str, list[str]] = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        stored = json.loads(memo_path.read_text(encoding="utf-8"))
        memo = {key: [stamp, digest] for key, (stamp, digest) in stored.items()}
    digests, changed = {}, False
    for path in dict.fromkeys(files):
        try:
            stat, key = path.stat(), str(path.absolute())
            stamp = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}"
            if memo.get(key, [""])[0] != stamp and path.is_file():
                with path.open("rb") as file:
                    memo[key], changed = [stamp, hashlib.file_digest(file, "sha256").hexdigest()], True
            digests[path] = memo[key][1]
        except (OSError, KeyError):
            digests[path] = "unreadable"
    if changed:
        write_text(memo_path, json.dumps(memo))
    return digests


def _list(prefix: str, lines: list[str], level: int, most: int = 20) -> None:
    for line in lines[:most]:
        log.log(level, prefix + line)
    if len(lines) > most:
        log.log(level, f"{prefix}... and {len(lines) - most} more; the cache's index.json lists them all")
