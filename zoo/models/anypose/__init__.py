"""AnyPose, with its features, networks, simulation of real sensors, translation and trained weights."""

from zoo.models.anypose.model import AnyPose

__all__ = ["AnyPose"]
