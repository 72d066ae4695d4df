"""What the graph recurrent entries share: the graph of the 15 core joints, and what goes in and out of it."""

import re
from collections.abc import Sequence
from contextlib import ExitStack

import torch
from einops import rearrange, reduce
from torch import Tensor, nn

from zoo.body.body import SITES
from zoo.body.skeleton import CORE, CORE_NAMES, SKELETON
from zoo.data.batch import Batch
from zoo.data.pose import Map
from zoo.errors import check_number, check_numbers
from zoo.nn.graph.cells import Attention, GraphGRU
from zoo.nn.graph.conv import initial_adjacency
from zoo.nn.graph.layer import CellFactory
from zoo.nn.graph.network import GraphNetwork
from zoo.sensors.layout import SENSORS

FEATURES = 12
"""Of a sensor: 3 accelerations, then 9 rotation entries."""

SENSOR_NODES = [CORE_NAMES.index(SITES[name][0]) for name in SENSORS if name != "pelvis"]
"""Elbows, knees and head: where the five aligned sensors sit, and the graph's leaves."""


def core_adjacency(kind: str) -> Tensor:
    """The papers' A over the core joints. Without the pelvis, each hip is joined to spine1."""
    names = ["spine1", *(name for name in CORE_NAMES if name != "spine1")]
    order = [names.index(name) for name in CORE_NAMES]
    return initial_adjacency(SKELETON.subset(names), kind)[order][:, order]


class OnGraph(nn.Module):
    """Puts (..., 5, F) sensor features on their nodes, and zeros on the others."""

    placement: Tensor  # in the checkpoint, since the released A3GC weights expect another

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("placement", torch.eye(len(CORE))[:, SENSOR_NODES].contiguous())

    def forward(self, features: Tensor) -> Tensor:
        return self.placement @ features


class ThreeStages(nn.Module):
    """TransPose's scheme on the graph: leaf positions, then all positions, then 3 x 3 matrices."""

    def __init__(
        self, hidden: Sequence[int], adjacency: str, cell: CellFactory, dropout: float, fused: bool
    ) -> None:
        super().__init__()
        check_numbers("model.hidden", hidden, 3, 1, 2048, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        start = core_adjacency(adjacency)
        self.leaves = GraphNetwork(FEATURES, hidden[0], 3, start, cell, dropout, fused)
        self.joints = GraphNetwork(FEATURES + 3, hidden[1], 3, start, cell, dropout, fused)
        self.rotations = GraphNetwork(FEATURES + 3, hidden[2], 9, start, cell, dropout, fused)

    def forward(
        self, imu: Tensor, lengths: Sequence[int], positions: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each stage's output. ``positions`` replace the first two as the later stages' input."""
        leaves = self.leaves(imu, lengths)
        joints = self.joints(torch.cat([imu, leaves if positions is None else positions[0]], dim=-1), lengths)
        return (
            leaves,
            joints,
            self.rotations(torch.cat([imu, joints if positions is None else positions[1]], dim=-1), lengths),
        )


def graph_maps(model: nn.Module, batch: Batch) -> dict[str, Map]:
    """Each layer's adjacency, rows receiving, and its attention; as means over gates and directions."""
    maps: dict[str, Map] = {}
    for name, layer in model.named_modules():
        adjacency = getattr(layer, "adjacency", None)
        if isinstance(adjacency, nn.Parameter) and adjacency.shape[-2:] == (len(CORE), len(CORE)):
            mean = reduce(adjacency, "... row column -> row column", "mean")
            applied = mean.T if isinstance(layer, GraphGRU) else mean
            maps[f"adjacency/{name}"] = applied, CORE_NAMES, CORE_NAMES
    for name, steps in _attention_scores(model, batch).items():
        if len(steps) == 2 * batch.mask.shape[1]:  # a user's cell may not attend once a step
            forwards, backwards = rearrange(
                steps, "(direction time) node 1 -> direction node time", direction=2
            )
            maps[f"attention/{name}"] = (forwards + backwards.flip(-1)) / 2, CORE_NAMES, None
    return maps


def _attention_scores(model: nn.Module, batch: Batch) -> dict[str, list[Tensor]]:
    """By layer, the first sequence's (N, 1) scores: all steps forward, then all steps backward."""
    scores: dict[str, list[Tensor]] = {}
    with ExitStack() as undo:
        for name, module in model.named_modules():
            if isinstance(module, GraphNetwork):  # the fused loop calls no hooks
                undo.callback(setattr, module, "fused", module.fused)
                module.fused = False
            elif isinstance(module, Attention):
                steps = scores.setdefault(re.sub(r"(\.[01])?\.\w+$", "", name), [])
                hook = module.register_forward_hook(lambda _, __, score, steps=steps: steps.append(score[0]))
                undo.callback(hook.remove)
        if scores:
            model(batch)
    return scores


def stage_targets(batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
    """What the three stages should give. Nodes that are no leaves are zero in the first."""
    joints = batch.joints[:, :, CORE]
    leaves = torch.zeros_like(joints)
    leaves[:, :, SENSOR_NODES] = joints[:, :, SENSOR_NODES]
    return leaves, joints, batch.core.flatten(-2)
