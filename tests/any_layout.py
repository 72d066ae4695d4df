"""Tiny entries that take any layout."""

import roma
import torch
from torch import nn

import zoo
from zoo.body.kinematics import positions, to_global


def _pose(model, orientation, acceleration, place):
    values = model.linear(torch.cat([orientation.flatten(2), acceleration.flatten(2) / 10], dim=-1))
    rotations = roma.special_gramschmidt(values[..., 3:].unflatten(-1, (24, 3, 2)) / 4 + torch.eye(3, 2))
    pose = zoo.Pose(rotations=rotations, joints=positions(to_global(rotations), model.body.offsets))
    return pose.moved_to(place + values[..., :3].cumsum(1) / 60)


class Tiny(zoo.CausalEntry):
    needs = zoo.Needs(any_layout=True)

    def __init__(self):
        super().__init__()
        self.linear = nn.Linear(15 * 12, 3 + 24 * 6)

    def initial_state(self, count):
        return (torch.ones(count, 1, 3),)

    def advance(self, orientation, acceleration, state):
        pose = _pose(self, orientation, acceleration, state[0])
        return pose, (pose.translation[:, -1:],)

    def loss(self, batch):
        return batch.mean((self(batch).rotations - batch.rotations).square())


class TinyWindowed(zoo.Entry):
    needs = zoo.Needs(any_layout=True)

    def __init__(self):
        super().__init__()
        self.linear = nn.Linear(15 * 12, 3 + 24 * 6)

    def forward(self, batch):
        batch = batch.at_all_sites()
        return _pose(self, batch.orientation, batch.acceleration, 1.0)


def write_entry(folder):
    """A configuration folder with the entry ``tiny``."""
    (folder / "model").mkdir()
    (folder / "model/tiny.yaml").write_text("name: tiny\nsummary: Tiny\n_target_: tests.any_layout.Tiny\n")
    return folder
