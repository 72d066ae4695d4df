"""IMUPoser: pose from whichever phone, watch and earbuds are at hand."""

from zoo.models.imuposer.model import IMUPoser

__all__ = ["IMUPoser"]
