"""A run's ``clips.csv``: the scores of each test clip, by which two runs are paired."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from zoo.compare.markup import as_csv
from zoo.compare.statistics import Share
from zoo.errors import UserError
from zoo.files import read_text, write_text

CLIPS = "clips.csv"
FORMAT_VERSION = 1
MAX_BYTES = 64 << 20

_ABOUT = ("format_version", "set", "clip", "take", "subject", "frames")


class ClipScores(NamedTuple):
    clip: str
    take: str  # the recording that it was cut from
    subject: str
    frames: int  # that were scored
    scores: Mapping[str, float]


def write_clips(path: Path, sets: Mapping[str, Sequence[ClipScores]]) -> None:
    """A row for each clip of each test set. A metric that a clip does not allow is empty."""
    keys = list(dict.fromkeys(key for clips in sets.values() for clip in clips for key in clip.scores))
    rows = (
        [FORMAT_VERSION, name, *clip[:-1], *(_rounded(clip.scores.get(key, math.nan)) for key in keys)]
        for name, clips in sets.items()
        for clip in clips
    )
    write_text(path, as_csv([*_ABOUT, *keys], rows))


def read_clips(path: Path) -> dict[str, list[ClipScores]]:
    """By test set."""
    sets: dict[str, list[ClipScores]] = {}
    lines = csv.DictReader(io.StringIO(read_text(path, MAX_BYTES)), restval="")
    try:
        for line in lines:
            version, name, clip, take, subject, frames = (line.pop(key).removeprefix("'") for key in _ABOUT)
            if version != str(FORMAT_VERSION):
                raise UserError(f"{path.name} has format_version '{version}'. Upgrade imu-zoo to read it.")
            scores = {key: float(text) for key, text in line.items() if text}
            sets.setdefault(name, []).append(ClipScores(clip, take, subject, int(frames), scores))
    except UserError:
        raise
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise UserError(f"{path.name} is damaged in line {lines.line_num}. Score the run again.") from error
    return sets


def by_subject(clips: Sequence[ClipScores], key: str, score: float) -> dict[str, Share]:
    """Each subject's part in the run's ``score``, which weighs either all clips or all frames the same.

    Empty for a metric that is neither of these means, since the clips would then speak of another number.
    """
    subjects: dict[str, list[ClipScores]] = {}
    for clip in clips:
        if key in clip.scores:
            subjects.setdefault(clip.subject, []).append(clip)
    for pooled in (False, True) if subjects else ():
        shares = {}
        for subject, own in sorted(subjects.items()):
            weights = [clip.frames if pooled else 1 for clip in own]
            shares[subject] = Share(sum(weights), fmean([clip.scores[key] for clip in own], weights))
        totals, means = zip(*shares.values(), strict=True)
        if math.isclose(fmean(means, totals), score, rel_tol=2e-6, abs_tol=1e-9):
            return shares
    return {}


def _rounded(value: float) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None
