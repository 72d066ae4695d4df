"""LivePose, with its features, augmentation, translation and trained weights."""

from zoo.models.livepose.model import LivePose

__all__ = ["LivePose"]
