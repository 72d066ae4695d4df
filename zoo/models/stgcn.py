"""A spatio-temporal graph convolutional network on the skeleton, from PyG's own layers.

The blocks follow the ST-GCNs of action recognition. No paper describes this entry.
"""

from collections.abc import Mapping
from typing import Any

import roma
import torch
from einops import einsum, rearrange
from torch import Tensor, nn

import zoo
from zoo.body.skeleton import CORE, SKELETON
from zoo.errors import check_number
from zoo.nn.graph.pyg import pyg_conv


class Block(nn.Module):
    """A convolution along the bones, then one along time, added to the (B, T, N, hidden) input."""

    def __init__(self, hidden: int, conv: str, conv_args: Mapping[str, Any], dilation: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(hidden)
        self.spatial, width = pyg_conv(conv, hidden, conv_args)
        self.temporal = nn.Conv2d(width, hidden, (3, 1), padding=(dilation, 0), dilation=(dilation, 1))

    def forward(self, x: Tensor, edge_index: Tensor, mask: Tensor) -> Tensor:
        y = self.spatial(rearrange(self.norm(x), "b t n c -> (b t n) c"), edge_index).relu()
        y = y.view(*x.shape[:3], -1) * mask[:, :, None, None]  # padding reads as the end of the sequence
        return x + rearrange(self.temporal(rearrange(y, "b t n c -> b c t n")), "b c t n -> b t n c")


class STGCN(zoo.Entry):
    def __init__(
        self,
        hidden: int = 64,
        blocks: int = 3,
        conv: str = "GCNConv",
        conv_args: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 2, 1024, whole=True)
        check_number("model.blocks", blocks, 1, 16, whole=True)
        arguments = {} if conv_args is None else conv_args
        self.embed_sensor = nn.Linear(15, hidden)
        self.embed_all = nn.Linear(15 * len(self.needs.sensors), hidden)
        self.embed_joint = nn.Parameter(torch.randn(len(SKELETON), hidden) / 2)
        self.blocks = nn.ModuleList(Block(hidden, conv, arguments, 2 ** (i % 3)) for i in range(blocks))
        self.head = nn.Parameter(torch.zeros(len(CORE), hidden, 3, 2))

    def forward(self, batch: zoo.Batch) -> zoo.Pose:
        return self.pose(self.core(batch), batch)

    def loss(self, batch: zoo.Batch) -> Tensor:
        return batch.mean((self.core(batch) - batch.core).flatten(-2).norm(dim=-1))

    def core(self, batch: zoo.Batch) -> Tensor:
        """(B, T, 15, 3, 3): the core joints' rotations in the pelvis's frame."""
        graph, (count, frames) = batch.graph, batch.mask.shape
        # Each sensor's orientation, its acceleration and the up direction, as the pelvis sees them.
        up = torch.zeros_like(batch.acceleration) + batch.acceleration.new_tensor([0, 1, 0])
        world = torch.cat([batch.orientation, torch.stack([batch.acceleration / 10, up], dim=-1)], dim=-1)
        readings = batch.orientation[:, :, batch.sensors.index("pelvis"), None].mT @ world

        # A node starts from what joint it is, from a summary of all sensors, and from its own if it has one.
        x = self.embed_joint + self.embed_all(readings.flatten(2))[:, :, None]
        x = x.index_add(2, graph.sensor_index, self.embed_sensor(readings.flatten(3)).to(x))

        # Many of PyG's layers take no batch axes, so all frames form one graph of disjoint skeletons.
        first_nodes = torch.arange(count * frames, device=x.device) * graph.num_nodes
        edge_index = rearrange(
            graph.edge_index[..., None] + first_nodes, "ends edge frame -> ends (frame edge)"
        )
        for block in self.blocks:
            x = block(x, edge_index, batch.mask)

        # Each joint corrects the first two columns of its sensor's orientation, or else of the identity.
        start = torch.eye(3, 2).to(world).repeat(count, frames, graph.num_nodes, 1, 1)
        start[:, :, graph.sensor_index] = readings[..., :2].to(start)
        change = einsum(x[:, :, CORE], self.head, "b t n c, n c row column -> b t n row column") / 8
        return roma.special_gramschmidt(start[:, :, CORE] + change)
