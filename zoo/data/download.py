"""Resumable downloads that are checked before they count."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock
from tqdm import tqdm

from zoo.errors import UserError

MAX_BYTES = 512 << 20
_TRIES, _TIMEOUT = 3, 30


class _TooLarge(Exception):
    pass


def download(url: str, path: Path, check: Callable[[Path], object], max_bytes: int = MAX_BYTES) -> None:
    """Fetch ``url`` unless ``path`` exists. It gets that name only once ``check`` has parsed it."""
    if not url.startswith(("http://", "https://")):
        raise UserError(f"{url} is not an http or https address.")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name.lstrip('.')}.partial")
    with FileLock(path.with_name(".download.lock")):
        if path.exists():
            return
        for _ in range(_TRIES):
            try:
                _append(url, partial, max_bytes)
                check(partial)
            except _TooLarge:
                partial.unlink(missing_ok=True)
                raise UserError(f"{url} is over the limit of {max_bytes >> 20} MB. Check data.url.") from None
            except UserError as error:
                partial.unlink(missing_ok=True)
                cause = f"what came is not usable: {str(error).removeprefix(str(partial)).lstrip(':, ')}"
            except urllib.error.HTTPError as error:
                if error.code == http.client.REQUESTED_RANGE_NOT_SATISFIABLE:
                    partial.unlink(missing_ok=True)
                cause = f"the server answered {error.code}."
            except (OSError, ValueError, http.client.HTTPException) as error:
                cause = f"{getattr(error, 'reason', error)}."
            else:
                partial.replace(path)
                return
    raise UserError(f"{url} could not be downloaded: {cause} Run the command again to continue from here.")


def _append(url: str, partial: Path, max_bytes: int) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
        if response.status != http.client.PARTIAL_CONTENT:
            have = 0
        elif not response.headers.get("Content-Range", f"bytes {have}-").startswith(f"bytes {have}-"):
            raise UserError("the server sent another part than the one asked for.")
        total = None if response.length is None else have + response.length
        if (total or 0) > max_bytes:
            raise _TooLarge
        label = f"Downloading {url.rpartition('/')[2]}"
        bar = tqdm(desc=label, total=total, initial=have, unit="B", unit_scale=True, leave=False, delay=2)
        with bar, partial.open("ab" if have else "wb") as file:
            while block := response.read(1 << 16):
                bar.update(file.write(block))
                if file.tell() > max_bytes:
                    raise _TooLarge
        if response.length:  # bytes that were announced and never came
            raise ConnectionError("the connection closed early")
