"""The A3GC authors' released weights as an entry: a file for each of three stages, and one of statistics."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from zoo.body.skeleton import CORE_NAMES
from zoo.core.entry import Entry
from zoo.core.registry import create_model
from zoo.errors import UserError
from zoo.formats.pickles import load_torch
from zoo.models.a3gc.released_names import from_released

NODES = [CORE_NAMES.index(name) for name in ("left_knee", "right_knee", "left_elbow", "right_elbow", "head")]
"""Where the released weights expect the forearm, shin and head sensors: arms and legs change places."""

PEOPLE = sorted(
    [f"cmu/{number:02d}" for number in range(1, 145)]
    + [f"hdm05/{actor}" for actor in ("bd", "bk", "dg", "mm", "tr")]
    + [f"dip_imu/s_{number:02d}" for number in range(1, 9)]
)
"""The paper's training subjects who are also in other data sets. Scores on them are optimistic."""

_STAGES = {(12, 3): "leaves", (15, 3): "joints", (15, 9): "rotations"}  # by a node's inputs and outputs
_SUFFIXES = (".tar", ".pt", ".pth", ".ckpt")
_PREFIX = "pose_net."
_STATISTICS = {"a3gc": "all_sym_train_stats.pt", "ggru": "all_train_stats.pt"}

log = logging.getLogger(__name__)


class _Stage(NamedTuple):
    path: Path
    name: str
    cell: str
    hidden: int
    state: dict[str, Tensor]


class _ReadTracker(dict[str, Tensor]):
    """Remembers the keys that were read."""

    def __init__(self, tensors: dict[str, Tensor]) -> None:
        super().__init__(tensors)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Tensor:
        self.read.add(key)
        return super().__getitem__(key)


def import_released(paths: Sequence[Path], statistics: Path) -> Entry:
    """``paths`` are the stages' files in any order, or their folder. The tensors tell kind and sizes."""
    mean, std = _read_statistics(statistics)
    stages = _one_of_each(list(_stages_in(paths)))
    cells = {stage.cell for stage in stages}
    if len(cells) > 1:
        kinds = ", ".join(f"{stage.path.name} is {stage.cell}" for stage in stages)
        raise UserError(f"The stages are of different models: {kinds}. Give the three files of one.")
    hidden = [stage.hidden for stage in stages]
    if cells == {"G-GRU"}:
        model = create_model("ggru", hidden=hidden)
    else:
        model = create_model("a3gc", hidden=hidden, attention=cells == {"A3GC"})
    for stage in stages:
        try:
            model.get_submodule(f"stages.{stage.name}").load_state_dict(stage.state)
        except RuntimeError as error:
            raise _not_a_stage(stage.path, "its tensors' sizes do not fit together") from error
    model.get_buffer("standardise.mean").copy_(mean)
    model.get_buffer("standardise.std").copy_(std)
    model.get_buffer("on_graph.placement").copy_(torch.eye(len(CORE_NAMES))[:, NODES])
    files = [path.name for path in (*(stage.path for stage in stages), statistics)]
    model.about = {"data": ["amass", "dip_imu"], "people": PEOPLE, "body": "smpl", "imported": files}
    _check_pairing(model.name, statistics)
    return model.eval()


def _check_pairing(entry: str, statistics: Path) -> None:
    """Only warns: the weights do not record their statistics, and those of a retraining may have others."""
    name, expected = statistics.name.lower(), _STATISTICS[entry]
    if name == expected:
        return
    cause = (
        "belongs to another model" if name in _STATISTICS.values() else "has a name that is not the authors'"
    )
    log.warning(
        f"{statistics} {cause}. Their {entry} weights go with {expected}, and give wrong poses with others."
    )


def _stages_in(paths: Sequence[Path]) -> Iterator[_Stage]:
    for given in paths:
        if not given.is_dir():
            yield _stage(given, load_torch(given))
            continue
        for path in sorted(given.iterdir()):
            if path.suffix.lower() in _SUFFIXES and path.is_file() and not path.name.startswith("."):
                content = load_torch(path)
                if isinstance(content, dict) and "epoch" in content:  # statistics may lie beside the stages
                    yield _stage(path, content)


def _one_of_each(found: Sequence[_Stage]) -> list[_Stage]:
    stages = []
    for number, name in enumerate(_STAGES.values(), start=1):
        matching = [stage for stage in found if stage.name == name]
        if len(matching) != 1:
            has = (
                f"{len(matching)} files ({', '.join(stage.path.name for stage in matching[:4])})"
                if matching
                else "no file"
            )
            raise UserError(
                f"stages= has {has} for stage {number} ({name}). Name one for each, as stages=[a,b,c]."
            )
        stages += matching
    return stages


def _stage(path: Path, content: Any) -> _Stage:
    weights = content.get("state_dict") if isinstance(content, dict) else None
    if not isinstance(weights, dict) or not all(map(_is_real, weights.values())):
        raise _not_a_stage(path, "it has no state_dict of real numbers")
    if sum(tensor.numel() for tensor in weights.values()) > path.stat().st_size:
        raise _not_a_stage(path, "its tensors claim more values than the file holds")
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise UserError(f"{path}: some of its weights are not finite. Download it again.")
    tensors = _ReadTracker({str(key).removeprefix(_PREFIX): tensor for key, tensor in weights.items()})
    try:
        state = from_released(tensors)
        (hidden, inputs), outputs = state["first.kernel"].shape, len(state["last.kernel"])
    except KeyError as error:
        raise _not_a_stage(path, f"it lacks {_PREFIX}{error.args[0]}") from error
    except (RuntimeError, ValueError, TypeError) as error:
        raise _not_a_stage(path, "its tensors' sizes do not fit together") from error
    if unknown := [key for key in tensors if key not in tensors.read and not key.endswith(".cell.a")]:
        raise _not_a_stage(path, f"it also has {unknown[0][:80]!r}")
    if (inputs, outputs) not in _STAGES:
        raise _not_a_stage(path, f"no stage has {inputs} inputs and {outputs} outputs")
    attention = "A3GC" if "lower.attention.key" in state else "A3GC without attention"
    return _Stage(
        path, _STAGES[inputs, outputs], "G-GRU" if "lower.of_hidden" in state else attention, hidden, state
    )


def _read_statistics(path: Path) -> tuple[Tensor, Tensor]:
    """The (5, 12) mean and standard deviation. The file also has the pelvis's, which is no input."""
    content = load_torch(path)

    def channels(group: str, key: str, width: int) -> Tensor:
        part = content.get(group) if isinstance(content, dict) else None
        values: Any = part.get(key) if isinstance(part, dict) else None
        if not _is_real(values) or values.numel() != 6 * width:
            raise UserError(
                f"{path}: not the released statistics: it lacks the {6 * width} values of {group}/{key}. "
                "Give all_sym_train_stats.pt for A3GC, or all_train_stats.pt for G-GRU."
            )
        return values.detach().reshape(6, width)[:5].float()

    mean, std = (
        torch.cat([channels("acc", key, 3), channels("ori", key, 9)], dim=-1)
        for key in ("mean_channel", "std_channel")
    )
    if not (mean.isfinite().all() and std.isfinite().all() and (std > 0).all()):
        raise UserError(f"{path}: a mean is not finite, or a deviation is not positive. Download it again.")
    return mean, std


def _is_real(value: object) -> bool:
    return isinstance(value, Tensor) and value.is_floating_point() and value.layout == torch.strided


def _not_a_stage(path: Path, cause: str) -> UserError:
    return UserError(f"{path}: not a stage of the released A3GC or G-GRU: {cause}. Give that model's files.")
