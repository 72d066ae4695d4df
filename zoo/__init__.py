"""imu-zoo: 3D human pose from sparse body-worn IMUs.

The names in ``__all__`` are the public Python surface; everything else may change between releases.
They load on first use, so that ``import zoo`` and ``--help`` do not wait for torch.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zoo.body.skeleton import joint_index
    from zoo.core.causal import CausalEntry
    from zoo.core.checkpoint import load, save
    from zoo.core.contract import check_entry
    from zoo.core.entry import Entry
    from zoo.core.registry import create_model, list_models
    from zoo.data.batch import Batch, Needs
    from zoo.data.clip import read
    from zoo.data.create import create_datamodule
    from zoo.data.pose import Pose
    from zoo.errors import UserError, check_choice, check_number, check_numbers
    from zoo.metrics.pose import PoseMetrics
    from zoo.nn.graph.cells import GraphCell
    from zoo.nn.losses import cumulative_loss
    from zoo.nn.recurrent import LSTMBlock
    from zoo.nn.translation import TranslationFusion
    from zoo.sensors.imu.calibration import Calibration

__version__ = "0.2.0"
__all__ = [
    "Batch",
    "Calibration",
    "CausalEntry",
    "Entry",
    "GraphCell",
    "LSTMBlock",
    "Needs",
    "Pose",
    "PoseMetrics",
    "TranslationFusion",
    "UserError",
    "check_choice",
    "check_entry",
    "check_number",
    "check_numbers",
    "create_datamodule",
    "create_model",
    "cumulative_loss",
    "joint_index",
    "list_models",
    "load",
    "read",
    "save",
]

_HOMES = {
    "Batch": "zoo.data.batch",
    "Calibration": "zoo.sensors.imu.calibration",
    "CausalEntry": "zoo.core.causal",
    "Entry": "zoo.core.entry",
    "GraphCell": "zoo.nn.graph.cells",
    "LSTMBlock": "zoo.nn.recurrent",
    "Needs": "zoo.data.batch",
    "Pose": "zoo.data.pose",
    "PoseMetrics": "zoo.metrics.pose",
    "TranslationFusion": "zoo.nn.translation",
    "UserError": "zoo.errors",
    "check_choice": "zoo.errors",
    "check_entry": "zoo.core.contract",
    "check_number": "zoo.errors",
    "check_numbers": "zoo.errors",
    "create_datamodule": "zoo.data.create",
    "create_model": "zoo.core.registry",
    "cumulative_loss": "zoo.nn.losses",
    "joint_index": "zoo.body.skeleton",
    "list_models": "zoo.core.registry",
    "load": "zoo.core.checkpoint",
    "read": "zoo.data.clip",
    "save": "zoo.core.checkpoint",
}

# MLflow calls home when it is imported, and Lightning may be the first to import it.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'zoo' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
