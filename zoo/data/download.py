"""Resumable downloads that are checked before they count."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from zoo.errors import UserError

MAX_BYTES = 512 << 20
_TRIES, _TIMEOUT = 3, 30


def download(url: str, path: Path, check: Callable[[Path], object]) -> None:
    """Fetch ``url`` unless ``path`` exists. It gets that name only once ``check`` has parsed it."""
    if not url.startswith(("http://", "https://")):
        raise UserError(f"{url} is not an http or https address.")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    with FileLock(path.with_name(".download.lock")):
        if path.exists():
            return
        for _ in range(_TRIES):
            try:
                _append(url, partial)
                check(partial)
            except UserError as error:
                partial.unlink(missing_ok=True)
                cause = f"what came is not usable: {str(error).removeprefix(str(partial)).lstrip(':, ')}"
            except urllib.error.HTTPError as error:
                if error.code == http.client.REQUESTED_RANGE_NOT_SATISFIABLE:
                    partial.unlink(missing_ok=True)
                cause = f"the server answered {error.code}."
            except (OSError, http.client.HTTPException) as error:
                cause = f"{getattr(error, 'reason', error)}."
            else:
                partial.replace(path)
                return
    raise UserError(f"{url} could not be downloaded: {cause} Run the command again to continue from here.")


def _append(url: str, partial: Path) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
        with partial.open("ab" if response.status == http.client.PARTIAL_CONTENT else "wb") as file:
            while block := response.read(1 << 16):
                file.write(block)
                if file.tell() > MAX_BYTES:
                    raise UserError(f"it is over the limit of {MAX_BYTES >> 20} MB.")
        if response.length:  # bytes that were announced and never came
            raise ConnectionError("the connection closed early")
