"""A3GC-IP. Puchert and Ropinski, "A3GC-IP: Attention-Oriented Adjacency Adaptive Recurrent Graph
Convolutions for Human Pose Estimation from Sparse Inertial Measurements"."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from zoo.core.matrices import MatrixEntry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Map
from zoo.errors import check_choice, check_number, check_numbers
from zoo.nn.graph.cells import GraphGRU
from zoo.nn.graph.layer import CellFactory
from zoo.nn.graph.lookup import find_cell, lstm_or
from zoo.nn.graph.stages import FEATURES, SENSOR_NODES, OnGraph, ThreeStages, graph_maps, stage_targets
from zoo.nn.losses import ERRORS, error
from zoo.nn.standardise import Standardise
from zoo.sensors.imu.alignment import align_to_root


class Staged(MatrixEntry):
    """Three graph networks (Fig. 3), each trained on the true output of the one before, plus noise."""

    def __init__(
        self,
        cell: CellFactory,
        hidden: Sequence[int],
        adjacency: str,
        dropout: float,
        position_noise: Sequence[float],
        error: str,
        fused: bool,
    ) -> None:
        super().__init__()
        check_numbers("model.position_noise", position_noise, 2, 0, 1)
        check_choice("model.error", error, ERRORS)
        self.position_noise, self.error = position_noise, error
        self.standardise = Standardise(len(SENSOR_NODES), FEATURES)
        self.on_graph = OnGraph()
        self.stages = ThreeStages(hidden, adjacency, cell, dropout, fused)

    def prepare(self, data: PoseDataModule) -> None:
        self.standardise.fit(_aligned(batch) for batch in data.training_sequences())

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        """Eq. 7 for each stage. They share no gradient, so one step trains all three."""
        targets = stage_targets(batch)
        leaves, joints = (
            t + torch.randn_like(t) * n for t, n in zip(targets, self.position_noise, strict=False)
        )
        outputs = self.stages(self._imu(batch), batch.lengths, (leaves, joints))
        terms = zip(("leaves", "joints", "rotations"), outputs, targets, strict=True)
        return {name: batch.mean(error(output, target, self.error).sum(-1)) for name, output, target in terms}

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        return [list(stage.parameters()) for stage in self.stages.children()]

    def maps(self, batch: Batch) -> dict[str, Map]:
        return graph_maps(self, batch)

    def _matrices(self, batch: Batch) -> Tensor:
        return self.stages(self._imu(batch), batch.lengths)[-1]

    def _imu(self, batch: Batch) -> Tensor:
        return self.on_graph(self.standardise(_aligned(batch)))


class A3GC(Staged):
    def __init__(
        self,
        hidden: Sequence[int] = (256, 64, 128),
        attention: bool = True,
        adaptive: bool = True,
        adjacency: str = "released",
        dropout: float = 0.2,
        cell_dropout: float = 0.3,
        position_noise: Sequence[float] = (0.025, 0.04),
        error: str = "squared",
        cell: str | None = None,
        fused: bool = True,
    ) -> None:
        check_choice("model.attention", attention, (True, False))
        check_choice("model.adaptive", adaptive, (True, False))
        check_number("model.cell_dropout", cell_dropout, 0, 0.95)
        make = lstm_or(cell, cell_dropout, attention=attention, adaptive=adaptive)
        super().__init__(make, hidden, adjacency, dropout, position_noise, error, fused)


class GGRU(Staged):
    """The paper's baseline: the same stages with Li et al.'s graph GRU as their cell."""

    def __init__(
        self,
        hidden: Sequence[int] = (256, 64, 128),
        adjacency: str = "released",
        dropout: float = 0.2,
        position_noise: Sequence[float] = (0.025, 0.04),
        error: str = "squared",
        cell: str | None = None,
        fused: bool = True,
    ) -> None:
        make = GraphGRU if cell is None else find_cell(cell)
        super().__init__(make, hidden, adjacency, dropout, position_noise, error, fused)


def _aligned(batch: Batch) -> Tensor:
    return align_to_root(batch.orientation, batch.acceleration, scale=30)
