"""GAIP. Chen, Zhang, Wang, Zhao and Zhou, "Skeleton-Aware Graph-Based Adversarial Networks for Human Pose
Estimation from Sparse IMUs", 2025."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor, nn

from zoo.body.body import site_joints
from zoo.body.rotations import from_6d, to_6d
from zoo.body.skeleton import CORE, CORE_NAMES, SKELETON, Skeleton
from zoo.core.entry import Entry
from zoo.data.batch import Batch, Needs
from zoo.data.pose import Map, Pose
from zoo.errors import check_choice, check_number, check_numbers
from zoo.nn.dropout import Dropout
from zoo.nn.graph.spatial import SpatialGraphConv, partition
from zoo.nn.graph.stages import FEATURES
from zoo.nn.losses import ERRORS, error
from zoo.nn.recurrent import run_padded
from zoo.sensors.imu.alignment import align_keeping_root, align_to_root
from zoo.sensors.layout import SENSORS

LEAVES = site_joints(SENSORS[:-1])
# Fig. 3's graphs, beside the whole skeleton. The pelvis is node 0 of each.
STAR = SKELETON.subset(["pelvis", *(SKELETON.names[joint] for joint in LEAVES)])
TRUNK = SKELETON.subset(["pelvis", *CORE_NAMES])


class GAIP(Entry):
    """Three stages: trained separately at first, and then end to end against a discriminator.

    The first phase takes the fraction ``stages_alone`` of the steps. ``conf/model/gaip.yaml`` explains the
    other settings. ``pelvis`` and ``residual`` default to the authors' released code, which is what a
    checkpoint without them holds; ``recipe=paper`` gives them the paper's values.
    """

    needs = Needs(idle_parameters=True)
    star_to_trunk: Tensor

    def __init__(
        self,
        hidden: int = 256,
        kernels: int = 3,
        rotation_weight: float = 300,
        position_weight: float = 240,
        adversarial_weight: float = 0.5,
        interval: int = 4,
        stages_alone: float = 0.5,
        stage_frames: int | None = None,
        position_noise: Sequence[float] = (0.04, 0.025),
        dropout: float = 0.2,
        error: str = "squared",
        pelvis: str = "world",
        residual: str = "latent",
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 1, 2048, whole=True)
        check_choice("model.kernels", kernels, (3, 1, 0))
        check_number("model.rotation_weight", rotation_weight, 0)
        check_number("model.position_weight", position_weight, 0)
        check_number("model.adversarial_weight", adversarial_weight, 0)
        check_number("model.interval", interval, 1, whole=True)
        check_number("model.stages_alone", stages_alone, 0, 1)
        if stage_frames is not None:
            check_number("model.stage_frames", stage_frames, 1, 4096, whole=True)
        check_numbers("model.position_noise", position_noise, 2, 0, 1)
        check_number("model.dropout", dropout, 0, 0.95)
        check_choice("model.error", error, ERRORS)
        check_choice("model.pelvis", pelvis, ("aligned", "world"))
        check_choice("model.residual", residual, ("input", "latent"))
        self.rotation_weight, self.position_weight = rotation_weight, position_weight
        self.adversarial_weight, self.interval = adversarial_weight, interval
        self.stages_alone, self.stage_frames = stages_alone, stage_frames
        self.position_noise, self.error, self.pelvis = position_noise, error, pelvis

        stage = partial(Stage, hidden=hidden, kernels=kernels, dropout=dropout, residual=residual)
        self.leaves = stage([(STAR, FEATURES)], (len(LEAVES), 3))
        self.joints = stage([(STAR, FEATURES + 3)], (len(SKELETON) - 1, 3))
        self.rotations = stage([(TRUNK, FEATURES), (SKELETON, 3)], (len(CORE), 6))
        self.discriminator = Discriminator(hidden)
        self.register_buffer(
            "star_to_trunk", torch.eye(len(TRUNK))[:, TRUNK.index(*STAR.names)], persistent=False
        )

    def forward(self, batch: Batch) -> Pose:
        return self.pose(from_6d(self._regress(batch)[-1]), batch)

    def at(self, batch: Batch, index: int) -> Pose:
        frame = Batch.of(batch.orientation[:, index, None], batch.acceleration[:, index, None])
        return self.pose(from_6d(self._regress(batch)[-1][:, index, None]), frame)[:, 0]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        return (
            self._stage_losses(batch)
            if self._pretraining(self.steps_done)
            else self._end_to_end_losses(batch)
        )

    def batch_shape(self, step: int) -> tuple[int, int]:
        count, frames = super().batch_shape(step)
        return count, (self.stage_frames or frames) if self._pretraining(step) else frames

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        networks = (self.leaves, self.joints, self.rotations, self.discriminator)
        return [list(network.parameters()) for network in networks]

    def maps(self, batch: Batch) -> dict[str, Map]:
        """Every s-GC's learnt kernels. A row's joint receives from a column's."""
        stages = {"leaves": self.leaves, "joints": self.joints, "rotations": self.rotations}
        return {
            f"adjacency/{name}, {len(graph)} joints, kernel {number}": (kernel, graph.names, graph.names)
            for name, stage in stages.items()
            for graph, layer in zip(stage.graphs, stage.spatial, strict=True)
            if isinstance(layer, SpatialGraphConv)
            for number, kernel in enumerate(layer.learnt(), 1)
        }

    def _pretraining(self, step: int) -> bool:
        return step < self.stages_alone * self.recipe.steps

    def _imu(self, batch: Batch) -> Tensor:
        """(B, T, 6, 12), the pelvis first."""
        if self.pelvis == "world":
            return align_keeping_root(batch.orientation, batch.acceleration).roll(1, -2)
        order = [-1, *range(len(SENSORS))]  # Eq. 5 and 6 align the pelvis with itself too
        return align_to_root(batch.orientation[:, :, order], batch.acceleration[:, :, order])

    def _regress(self, batch: Batch, positions: Sequence[Tensor] = ()) -> tuple[Tensor, Tensor, Tensor]:
        """Section 3.4. ``positions`` replace the first two outputs as the later stages' input."""
        imu = self._imu(batch)
        leaves = self.leaves([imu], batch.lengths)
        joints = self.joints(
            [torch.cat([imu, _with_root(positions[0] if positions else leaves)], -1)], batch.lengths
        )
        graphs = [self.star_to_trunk @ imu, _with_root(positions[1] if positions else joints)]
        return leaves, joints, self.rotations(graphs, batch.lengths)

    def _stage_losses(self, batch: Batch) -> dict[str, Tensor]:
        """Eq. 7, 8 and 10, each stage on the truth of the one before, plus noise."""
        truth = batch.joints[:, :, LEAVES], batch.joints[:, :, 1:]
        noisy = [t + torch.randn_like(t) * n for t, n in zip(truth, self.position_noise, strict=True)]
        leaves, joints, rotations = self._regress(batch, noisy)
        return {
            "leaves": self._error(leaves, truth[0], batch),
            "joints": self._error(joints, truth[1], batch),
            "rotations": self.rotation_weight * self._error(rotations, to_6d(batch.core), batch),
        }

    def _end_to_end_losses(self, batch: Batch) -> dict[str, Tensor]:
        """Eq. 9 for the regressor and, at every ``interval``-th step, Eq. 13 for the discriminator."""
        rotations, real = self._regress(batch)[-1].float(), to_6d(batch.core)
        terms = {"rotations": self.rotation_weight * self._error(rotations, real, batch)}
        with torch.autocast(self.device.type, enabled=False):
            core = from_6d(rotations)
            if self.position_weight:  # Eq. 11
                joints = batch.joints_of(core)
                terms["positions"] = self.position_weight * self._error(joints, batch.joints, batch)
        if not self.adversarial_weight:
            return terms
        fake = to_6d(core)
        with _frozen(self.discriminator):  # Eq. 12
            scores = self.discriminator(fake, batch.mask)
        terms["adversarial"] = self.adversarial_weight * (scores - 1).square().mean()
        if self.steps_done % self.interval == 0:  # otherwise it has no gradient, and the optimiser skips it
            both = self.discriminator(torch.cat([real, fake.detach()]), batch.mask.repeat(2, 1))
            on_real, on_fake = both.chunk(2)
            terms["discriminator"] = (on_real - 1).square().mean() + on_fake.square().mean()
        return terms

    def _error(self, estimate: Tensor, truth: Tensor, batch: Batch) -> Tensor:
        """Per value, so that ``squared`` gives the mean squared error."""
        return batch.mean(error(estimate, truth, self.error)) / truth.shape[-1]


class Stage(nn.Module):
    """Fig. 4 and 5: an s-GC on each (graph, channels) input, a residual biGRU, and a linear regression.

    The paper's s-GC module ends in a layer on each node, so the residual has the input's shape. In the
    released code, that layer maps all nodes to one latent of width ``hidden``.
    """

    def __init__(
        self,
        inputs: Sequence[tuple[Skeleton, int]],
        outputs: tuple[int, int],
        hidden: int,
        kernels: int,
        dropout: float,
        residual: str,
    ) -> None:
        super().__init__()
        self.graphs, self.outputs = [graph for graph, _ in inputs], outputs
        self.spatial = nn.ModuleList(_spatial(graph, channels, kernels) for graph, channels in inputs)
        width = sum(len(graph) * channels for graph, channels in inputs)
        layers: list[nn.Module] = []  # without the s-GC module, the paper's stage has none
        if residual == "latent":
            layers, width = [nn.Linear(width, hidden), nn.ReLU()], hidden
        elif kernels:
            layers = [NodeLinear(inputs), nn.ReLU()]
        self.first = nn.Sequential(Dropout(dropout), *layers)
        self.gru = nn.GRU(width, hidden, num_layers=2, bidirectional=True, batch_first=True)
        self.merge = nn.Linear(2 * hidden, width)
        self.last = nn.Linear(width, outputs[0] * outputs[1])

    def forward(self, graphs: Sequence[Tensor], lengths: Sequence[int]) -> Tensor:
        """Each input is (B, T, N, channels); the result is (B, T, *outputs)."""
        mixed = [layer(values).flatten(-2) for layer, values in zip(self.spatial, graphs, strict=True)]
        latent = self.first(torch.cat(mixed, dim=-1))
        latent = latent + self.merge(run_padded(self.gru, latent, lengths))
        return self.last(latent).unflatten(-1, self.outputs)


class NodeLinear(nn.Module):
    """On the flattened features of several graphs: a linear layer for each graph, which its nodes share."""

    def __init__(self, inputs: Sequence[tuple[Skeleton, int]]) -> None:
        super().__init__()
        self.shapes = [(len(graph), channels) for graph, channels in inputs]
        self.layers = nn.ModuleList(nn.Linear(channels, channels) for _, channels in inputs)

    def forward(self, values: Tensor) -> Tensor:
        graphs = values.split([nodes * channels for nodes, channels in self.shapes], dim=-1)
        parts = zip(self.layers, graphs, self.shapes, strict=True)
        return torch.cat([layer(part.unflatten(-1, shape)).flatten(-2) for layer, part, shape in parts], -1)


class Discriminator(nn.Module):
    """Fig. 6: a score for each (T, 15, 6) motion, near 1 for real motion and near 0 for generated motion."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.gru = nn.GRU(6 * len(CORE), hidden, num_layers=2, batch_first=True)
        self.attention = nn.Linear(hidden, 1, bias=False)
        self.last = nn.Linear(hidden, 1)

    def forward(self, motion: Tensor, mask: Tensor) -> Tensor:
        states = self.gru(motion.flatten(-2))[0]  # it runs forwards only, so padding reaches no real frame
        weights = self.attention(states).masked_fill(~mask[..., None], -torch.inf).softmax(1)
        return self.last((weights * states).sum(1))[:, 0].float()


def _spatial(graph: Skeleton, channels: int, kernels: int) -> nn.Module:
    if not kernels:
        return nn.Identity()
    three = partition(graph)
    return SpatialGraphConv(three if kernels == 3 else three.sum(0, keepdim=True), channels)


def _with_root(positions: Tensor) -> Tensor:
    """With the pelvis, at the origin, as node 0."""
    return nn.functional.pad(positions, (0, 0, 1, 0))


@contextmanager
def _frozen(network: nn.Module) -> Iterator[None]:
    """What is computed inside passes gradients through the network, but not to it."""
    network.requires_grad_(False)
    try:
        yield
    finally:
        network.requires_grad_(True)
