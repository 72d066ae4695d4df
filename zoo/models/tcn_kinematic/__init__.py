"""Liao et al.'s temporal encoder, with its decoders."""

from zoo.models.tcn_kinematic.model import TCNKinematic

__all__ = ["TCNKinematic"]
