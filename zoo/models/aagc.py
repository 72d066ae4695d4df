"""AAGC-LSTM. Puchert and Ropinski, "Human Pose Estimation from Sparse Inertial Measurements through
Recurrent Graph Convolution"."""

from collections.abc import Sequence

from torch import Tensor

from zoo.body.skeleton import CORE_NAMES
from zoo.core.matrices import MatrixEntry
from zoo.data.batch import Batch
from zoo.data.pose import Map
from zoo.errors import check_choice, check_number
from zoo.nn.graph.lookup import lstm_or
from zoo.nn.graph.network import GraphNetwork
from zoo.nn.graph.stages import FEATURES, OnGraph, ThreeStages, core_adjacency, graph_maps, stage_targets
from zoo.nn.losses import ERRORS, error
from zoo.sensors.imu.alignment import align_to_root

_LIMBS = {"hip": 1.0, "knee": 1.0, "collar": 0.5, "shoulder": 0.5, "elbow": 0.5}
LONGITUDINAL_WEIGHTS = [_LIMBS.get(name.rpartition("_")[2], 0.25) for name in CORE_NAMES]
"""Legs count most, then arms, then the torso."""


class Weighted(MatrixEntry):
    """What the paper's two forms share: the cell without attention, and the loss."""

    def __init__(
        self,
        loss_weights: bool,
        adaptive: bool,
        cell_dropout: float,
        error: str,
        cell: str | None,
        cell_input_dropout: float | None = None,
    ) -> None:
        super().__init__()
        check_choice("model.loss_weights", loss_weights, (True, False))
        check_choice("model.adaptive", adaptive, (True, False))
        check_number("model.cell_dropout", cell_dropout, 0, 0.95)
        if cell_input_dropout is not None:
            check_number("model.cell_input_dropout", cell_input_dropout, 0, 0.95)
        check_choice("model.error", error, ERRORS)
        self.weights = LONGITUDINAL_WEIGHTS if loss_weights else [1.0] * len(CORE_NAMES)
        self.error = error
        self.cell = lstm_or(cell, cell_dropout, cell_input_dropout, adaptive=adaptive)
        self.on_graph = OnGraph()

    def maps(self, batch: Batch) -> dict[str, Map]:
        return graph_maps(self, batch)

    def weighted(self, output: Tensor, target: Tensor, batch: Batch) -> Tensor:
        """Eq. 5."""
        return batch.mean((error(output, target, self.error) * target.new_tensor(self.weights)).sum(-1))


class AAGC(Weighted):
    """One network, from the sensors to the rotations (Fig. 2)."""

    def __init__(
        self,
        hidden: int = 512,
        loss_weights: bool = True,
        adaptive: bool = True,
        adjacency: str = "released",
        dropout: float = 0.2,
        cell_dropout: float = 0.3,
        error: str = "squared",
        cell: str | None = None,
        fused: bool = True,
        cell_input_dropout: float | None = None,
    ) -> None:
        super().__init__(loss_weights, adaptive, cell_dropout, error, cell, cell_input_dropout)
        check_number("model.hidden", hidden, 1, 2048, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        self.network = GraphNetwork(FEATURES, hidden, 9, core_adjacency(adjacency), self.cell, dropout, fused)

    def loss(self, batch: Batch) -> Tensor:
        return self.weighted(self._matrices(batch), batch.core.flatten(-2), batch)

    def _matrices(self, batch: Batch) -> Tensor:
        return self.network(
            self.on_graph(align_to_root(batch.orientation, batch.acceleration)), batch.lengths
        )


class AAGCTransPose(Weighted):
    """Three networks in TransPose's scheme, trained jointly."""

    def __init__(
        self,
        hidden: Sequence[int] = (256, 64, 128),
        loss_weights: bool = True,
        adaptive: bool = True,
        adjacency: str = "released",
        dropout: float = 0.2,
        cell_dropout: float = 0.3,
        error: str = "squared",
        cell: str | None = None,
        fused: bool = True,
        cell_input_dropout: float | None = None,
    ) -> None:
        super().__init__(loss_weights, adaptive, cell_dropout, error, cell, cell_input_dropout)
        self.stages = ThreeStages(hidden, adjacency, self.cell, dropout, fused)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        terms = zip(
            ("leaves", "joints", "rotations"), self._outputs(batch), stage_targets(batch), strict=True
        )
        return {name: self.weighted(output, target, batch) for name, output, target in terms}

    def _matrices(self, batch: Batch) -> Tensor:
        return self._outputs(batch)[-1]

    def _outputs(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        imu = self.on_graph(align_to_root(batch.orientation, batch.acceleration, scale=30))
        return self.stages(imu, batch.lengths)
