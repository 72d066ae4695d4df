"""Turning takes into clips, on all cores where that pays."""

import logging
import multiprocessing
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pickle import PicklingError

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from zoo.body.body import Body
from zoo.data.clip import to_clip
from zoo.data.sources.base import Take
from zoo.data.store import COLUMNS, ClipInfo, ClipRows, Converted
from zoo.errors import UserError

BYTES_PER_WORKER = 64 << 20
"""A worker takes seconds to start, which it makes up for on about this much of files."""

MAX_WORKERS = 32
"""Each holds its own PyTorch, and one process has to write what they all give."""

_AHEAD = 4  # takes per worker that may wait in memory for their turn to be written
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

log = logging.getLogger(__name__)
_worker_body: Body


def convert(take: Take, body: Body) -> Converted:
    """The clips of a take, or why it is skipped."""
    result = Converted()
    try:
        for motion in take.read():
            label = f"{take.name}/{motion.name}" if motion.name else take.name
            clip, spans = to_clip(motion, body, take.files[0] if take.files else label)
            result.notes += [f"{label}: {note}" for note in clip.notes]
            for start, stop in spans:
                name, piece = label if len(spans) == 1 else f"{label}@{start}", clip.part(start, stop)
                about = (len(piece), list(clip.measured), clip.has_translation, start)
                columns = {column: getattr(piece, column).contiguous().numpy() for column in COLUMNS}
                info = ClipInfo(name, take.name, take.subject, 0, *about)
                result.clips.append(ClipRows(info, clip.offsets.numpy(), columns))
    except (UserError, OSError) as error:
        return Converted(error=str(error))
    return result


def convert_all(takes: Sequence[Take], body: Body) -> Generator[Converted, None, None]:
    """``convert`` of each take, in order. Closing the generator stops its workers."""
    done, workers = 0, count_workers(takes)
    if workers > 1:
        try:
            for result in _in_workers(takes, body, workers):
                yield result
                done += 1
        except (BrokenProcessPool, PicklingError, OSError, NotImplementedError) as error:
            cause = str(error).strip().partition("\n")[0]
            log.info(f"Converting in one process, since workers failed: {cause}")
    for take in takes[done:]:
        yield convert(take, body)


def count_workers(takes: Sequence[Take]) -> int:
    """As many as the files are worth, within the cores that this process may use."""
    if multiprocessing.current_process().daemon:  # it may not have children
        return 1
    size = 0
    for file in {file for take in takes for file in take.files}:
        with suppress(OSError):
            size += file.stat().st_size
    return max(1, min(cpu_count(), MAX_WORKERS, len(takes), size // BYTES_PER_WORKER))


def _in_workers(takes: Sequence[Take], body: Body, workers: int) -> Iterator[Converted]:
    # Loky's workers neither fork the caller's threads nor run its script again, and they take closures.
    pool = ProcessPoolExecutor(workers, initializer=_keep_body, initargs=(body,), env=_ONE_THREAD)
    try:
        jobs = (pool.submit(_convert_in_worker, take) for take in takes)
        waiting = deque(islice(jobs, _AHEAD * workers))
        while waiting:
            result = waiting.popleft().result()
            waiting.extend(islice(jobs, 1))
            yield result
    finally:
        pool.shutdown(kill_workers=True)


def _keep_body(body: Body) -> None:
    global _worker_body
    _worker_body = body


def _convert_in_worker(take: Take) -> Converted:
    return convert(take, _worker_body)
