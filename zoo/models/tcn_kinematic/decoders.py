"""Liao et al.'s decoders: from (N, sensors, hidden) features to (N, 15, 6) local rotations."""

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from zoo.body.rotations import to_6d
from zoo.body.skeleton import CORE, SKELETON
from zoo.nn.graph.conv import xavier

DESCENDANTS = [[CORE.index(j) for j in SKELETON.descendants(joint) if j in CORE] for joint in CORE]
"""For each core joint, the core joints below it. The outer joints are constant, so a bias replaces them."""


class SensorAttention(nn.Module):
    """Eq. 9 and 10 for all joints at once, each with its own weights: (N, 15, sensors) scores from 0 to 1."""

    def __init__(self, sensors: int, hidden: int) -> None:
        super().__init__()
        self.key = nn.Linear(hidden, len(CORE) * hidden, bias=False)
        self.query = nn.Linear(hidden, len(CORE) * hidden)
        self.score = xavier(len(CORE), 1, hidden)
        self.score_bias = nn.Parameter(torch.zeros(len(CORE), sensors))

    def forward(self, features: Tensor) -> Tensor:
        mixed = (self.key(features) + self.query(features.sum(1, keepdim=True).relu())).tanh()
        mixed = rearrange(mixed, "n sensor (joint h) -> n sensor joint h", joint=len(CORE))
        scores = (mixed * self.score[:, 0]).sum(-1)
        return (scores.mT + self.score_bias).sigmoid()


class KinematicDecoder(nn.Module):
    """Eq. 11 and 12: a linear regressor for each joint, on the sensors and on its descendants' rotations."""

    def __init__(self, sensors: int, hidden: int, attention: bool) -> None:
        super().__init__()
        self.attention = SensorAttention(sensors, hidden) if attention else None
        bound = (sensors * hidden) ** -0.5
        self.of_sensors = nn.Parameter(torch.empty(len(CORE), 6, sensors, hidden).uniform_(-bound, bound))
        self.of_descendants = nn.ModuleDict(
            {
                str(j): nn.Linear(6 * len(descendants), 6, bias=False)
                for j, descendants in enumerate(DESCENDANTS)
                if descendants
            }
        )
        self.bias = nn.Parameter(_rest_pose())

    def forward(self, features: Tensor) -> Tensor:
        per_sensor = einsum(features, self.of_sensors, "n sensor h, joint r sensor h -> n joint r sensor")
        if self.attention is not None:  # the regressor is linear, so this equals scaling its input
            per_sensor = per_sensor * (1 + self.attention(features)[:, :, None])
        rotations = list((per_sensor.sum(-1) + self.bias).unbind(1))
        for joint, descendants in reversed(list(enumerate(DESCENDANTS))):  # children come after their parents
            if descendants:
                inputs = torch.cat([rotations[other] for other in descendants], dim=-1)
                rotations[joint] = rotations[joint] + self.of_descendants[str(joint)](inputs)
        return torch.stack(rotations, dim=1)


class MLPDecoder(nn.Module):
    """Table 2's baseline: all joints at once, from one hidden layer."""

    def __init__(self, sensors: int, hidden: int) -> None:
        super().__init__()
        self.first = nn.Linear(sensors * hidden, 2 * hidden)
        self.last = nn.Linear(2 * hidden, 6 * len(CORE), bias=False)
        self.bias = nn.Parameter(_rest_pose())

    def forward(self, features: Tensor) -> Tensor:
        return self.last(self.first(features.flatten(1)).relu()).unflatten(-1, (-1, 6)) + self.bias


def _rest_pose() -> Tensor:
    return to_6d(torch.eye(3)).repeat(len(CORE), 1)
