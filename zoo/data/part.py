"""One data set of a datamodule."""

from dataclasses import dataclass

from zoo.data.sources.base import Source
from zoo.data.store import ClipInfo, Store


@dataclass
class Part:
    """A converted source, with the split of each clip."""

    source: Source
    store: Store
    splits: list[str]

    def clips(self, split: str) -> list[ClipInfo]:
        return [
            clip for clip, own in zip(self.store.clips, self.splits, strict=True) if split in (own, "all")
        ]

    def people(self, *splits: str) -> set[str]:
        subjects = {clip.subject for split in splits for clip in self.clips(split)}
        return {person for subject in subjects for person in self.source.people(subject)}
