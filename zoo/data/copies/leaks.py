"""Recordings that are both learned from and scored: across a run's splits, or in a checkpoint's past."""

import hashlib
import json
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zoo.data.copies import excerpts
from zoo.data.copies.search import Match, find_matches
from zoo.data.copies.trace import VERSION, outline_of, traces_in
from zoo.data.part import Part
from zoo.data.store import DAMAGED, ClipInfo
from zoo.errors import UserError
from zoo.files import write_text

_SPLITS = {"train": "training", "val": "validation", "test": "test"}
_MOST_LINES = 10
_DOUBT = "Either it is one recording on two bodies, or one person repeats a movement under two names."

log = logging.getLogger(__name__)


class _Clip(NamedTuple):
    set: str
    split: str
    info: ClipInfo

    def __str__(self) -> str:
        kind = f"{_SPLITS[self.split]} clip" if self.split in _SPLITS else "clip"
        return f"{kind} {self.info.name} of '{self.set}'"


class Leaks:
    """The copies among ``parts``, of which ``trained`` and ``tested`` name those in each role.

    Generated motion is not searched.
    """

    def __init__(self, parts: Mapping[str, Part], trained: Iterable[str], tested: Iterable[str]) -> None:
        self.parts, self.trained, self.tested = parts, list(trained), list(tested)
        self._recognised: dict[tuple[str, str, str], set[str]] = {}

    @cached_property
    def left_out(self) -> dict[tuple[str, int], str]:
        """The clips that must not be learned from, by set and ``start``, with the reason.

        They are copies of test clips, or training clips that are copies of validation clips.
        """
        train, val = (self._clips(self.trained, split) for split in ("train", "val"))
        copies, doubts, identical = dict[tuple[str, int], str](), [], []
        for learned, scored in ((train + val, self._clips(self.tested, "test")), (train, val)):
            scored = [clip for clip in scored if (clip.set, clip.info.start) not in copies]
            identical += self._identical(learned, scored)
            for match in self._matches(learned, scored):
                clip, other = learned[match.outline], scored[match.trace]
                key, line = (clip.set, clip.info.start), _sentence(clip, other, match)
                if match.certain:
                    copies.setdefault(key, line)
                elif not self._people(clip) & self._people(other):
                    doubts.append((key, line))
        _warn(
            f"{len(copies)} clip(s) are left out, since they are held out under another name. Other takes of "
            "the same people stay in, and flatter the scores.",
            list(copies.values()),
        )
        _warn(
            f"Some clips are very like held-out ones. {_DOUBT} They stay in, and flatter the scores unless "
            "you remove them.",
            [line for key, line in doubts if key not in copies],
        )
        _warn(
            "Some clips are identical to held-out ones, but short or still, as a calibration pose is. They "
            "stay in, and flatter the scores unless you remove them.",
            [
                f"{clip} equals {other}"
                for clip, other in identical
                if (clip.set, clip.info.start) not in copies
            ],
        )
        return copies

    def kept(self, name: str, split: str) -> list[ClipInfo]:
        """A split's clips without those that are left out."""
        clips = self.parts[name].clips(split)
        if name not in self.trained or split not in ("train", "val"):
            return clips
        kept = [clip for clip in clips if (name, clip.start) not in self.left_out]
        if clips and not kept:
            raise UserError(
                f"Every {_SPLITS[split]} clip of '{name}' is a copy of a held-out one: "
                f"{self.left_out[name, clips[0].start]}. Give each split recordings of its own."
            )
        return kept

    @cached_property
    def excerpts(self) -> list[str]:
        """What a checkpoint keeps of the training and validation clips: one text, or none."""
        clips = [clip for split in ("train", "val") for clip in self._clips(self.trained, split)]
        clips = [clip for clip in clips if (clip.set, clip.info.start) not in self.left_out]
        names = [f"{clip.info.name} of '{clip.set}'" for clip in clips]
        return [excerpts.pack(names, list(map(outline_of, self._traces(clips))))] if clips else []

    def recognised(self, texts: Iterable[str], people: Collection[str], name: str, split: str) -> set[str]:
        """The people of a split whose recordings are among a checkpoint's excerpts. It warns of each once.

        ``people`` are those whom the checkpoint knows by name.
        """
        found = set[str]()
        for text in texts:
            if text in vars(self).get("excerpts", ()):  # these very clips have been searched whole
                continue
            if (text, name, split) not in self._recognised:
                self._recognised[text, name, split] = self._recognise(text, set(people), name, split)
            found |= self._recognised[text, name, split]
        return found

    def _recognise(self, text: str, people: set[str], name: str, split: str) -> set[str]:
        scored = self._clips([name], split)
        if split != "test":  # there, a protocol may allow known people, but never their very takes
            scored = [clip for clip in scored if not self._people(clip) & people]
        if not scored:
            return set()
        try:
            names, outlines = excerpts.unpack(text)
        except ValueError as error:
            log.warning(f"The excerpts of this checkpoint's training clips cannot be compared: {error}.")
            return set()
        copies, doubts, found = [], [], set[str]()
        for match in find_matches(outlines, self._traces(scored)):
            clip = scored[match.trace]
            line = _sentence(f"its clip {names[match.outline]}", clip, match)
            if match.certain:
                copies.append(line)
                found |= self._people(clip)
            elif not self._people(clip) & people:
                doubts.append(line)
        _warn("This checkpoint has learned from scored recordings, so the scores flatter it.", copies)
        _warn(f"This checkpoint has learned from clips that are very like scored ones. {_DOUBT}", doubts)
        return found

    def _clips(self, names: Iterable[str], split: str) -> list[_Clip]:
        recorded = [name for name in names if not self.parts[name].source.synthetic]
        return [_Clip(name, split, info) for name in recorded for info in self.parts[name].clips(split)]

    def _people(self, clip: _Clip) -> set[str]:
        return self.parts[clip.set].source.people(clip.info.subject)

    def _traces(self, clips: Sequence[_Clip]) -> list[np.ndarray]:
        traces = {name: traces_in(self.parts[name].store) for name in {clip.set for clip in clips}}
        return [traces[clip.set][clip.info.start] for clip in clips]

    def _identical(self, learned: Sequence[_Clip], scored: Sequence[_Clip]) -> list[tuple[_Clip, _Clip]]:
        """The pairs with the very same rotations. The search needs a second of motion, and this does not."""

        def rotations(clip: _Clip) -> np.ndarray:
            return self.parts[clip.set].store.columns["rotations"][clip.info.start :][: clip.info.length]

        def key(clip: _Clip) -> tuple[int, bytes]:
            return clip.info.length, rotations(clip)[clip.info.length // 2].tobytes()

        lengths, by_key = {clip.info.length for clip in scored}, {key(clip): clip for clip in scored}
        pairs = ((clip, by_key.get(key(clip))) for clip in learned if clip.info.length in lengths)
        return [(a, b) for a, b in pairs if b and np.array_equal(rotations(a), rotations(b))]

    def _matches(self, learned: Sequence[_Clip], scored: Sequence[_Clip]) -> list[Match]:
        """They are kept in the folder of the first store, and go when it does."""
        if not (learned and scored):
            return []
        sides = [
            [(self.parts[c.set].store.fingerprint, c.info.start) for c in side] for side in (learned, scored)
        ]
        key = hashlib.sha256(repr(sides).encode()).hexdigest()[:16]
        path = self.parts[learned[0].set].store.folder / f"matches-{VERSION}-{key}.json"
        with suppress(*DAMAGED):
            return [Match(*match) for match in json.loads(path.read_text(encoding="utf-8"))]
        matches = find_matches(list(map(outline_of, self._traces(learned))), self._traces(scored))
        with suppress(UserError):  # a cache may be read-only
            write_text(path, json.dumps(matches))
        return matches


def _sentence(learned: object, scored: _Clip, match: Match) -> str:
    how = ["mirrored"] * match.mirrored + [f"at {match.speed:.2g} times its speed"] * (
        abs(match.speed - 1) > 0.06
    )
    return ", ".join(
        [f"{learned} is {'the same recording as' if match.certain else 'very like'} {scored}", *how]
    )


def _warn(heading: str, lines: Sequence[str]) -> None:
    """The lines beyond the first few are only counted."""
    if lines:
        more = [f"... and {len(lines) - _MOST_LINES} more"] * (len(lines) > _MOST_LINES)
        log.warning("\n  ".join([heading, *lines[:_MOST_LINES], *more]))
