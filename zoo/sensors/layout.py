"""Sets of the sites at which sensors are worn."""

from collections.abc import Sequence

import torch
from torch import Tensor

from zoo.body.body import SITES

SENSORS = ("left_forearm", "right_forearm", "left_shin", "right_shin", "head", "pelvis")
"""The field's standard six, in the order of every (T, 6, ...) array."""

ALL_SENSORS = tuple(SITES)
"""Every sensor a clip has readings for: the standard six, upper arms, thighs, sternum, feet and hands."""


def at_all_sites(orientation: Tensor, acceleration: Tensor, sensors: Sequence[str]) -> tuple[Tensor, Tensor]:
    """(..., S, 3, 3) and (..., S, 3) readings in the order of ``ALL_SENSORS``, with zeros for absent ones."""
    columns = [sensors.index(name) if name in sensors else len(sensors) for name in ALL_SENSORS]
    index = torch.tensor(columns, device=orientation.device)
    return (
        torch.nn.functional.pad(orientation, (0, 0, 0, 0, 0, 1)).index_select(-3, index),
        torch.nn.functional.pad(acceleration, (0, 0, 0, 1)).index_select(-2, index),
    )
