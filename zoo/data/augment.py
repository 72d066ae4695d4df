"""Changes to batches that make more training data of the same motion."""

from dataclasses import dataclass, replace
from functools import cache

import torch
from torch import Tensor

from zoo.body.skeleton import SKELETON, mirror_order, opposite
from zoo.data.batch import Batch
from zoo.errors import check_choice, check_number
from zoo.sensors.imu.noise import add_noise


@dataclass(frozen=True)
class Augment:
    mirror: bool = True  # swap left and right in half of the windows
    noise: float = 0.0  # level of sensor noise; 1 is realistic
    speed: float = 1.0  # play each window at a speed between 1 / speed and speed
    slow: float = 1.0  # play half of the windows up to this many times as slowly again
    deep: float = 1.0  # draw windows with sitting, squatting or lying this many times as often

    def __post_init__(self) -> None:
        check_choice("augment.mirror", self.mirror, (True, False))
        check_number("augment.noise", self.noise, 0, 10)
        check_number("augment.speed", self.speed, 1, 4)
        check_number("augment.slow", self.slow, 1, 10)
        check_number("augment.deep", self.deep, 1, 10)


def mirrored(batch: Batch, sensors: tuple[str, ...], which: Tensor | None = None) -> Batch:
    """Reflect the sequences numbered in ``which`` (by default all) in the body's midplane."""
    assert batch.views is None, "mirror a batch before it gets its views"

    def reflect(values: Tensor | None, names: tuple[str, ...], axes: int) -> Tensor | None:
        if values is None or not names:
            return values
        order, sign = (part.to(values.device) for part in _reflection(names, axes))
        flat = values.reshape(len(values), -1, len(order))
        if which is None:
            return (flat[..., order] * sign.to(flat)).view_as(values)
        chosen = flat.index_select(0, which)
        return flat.index_copy(0, which, chosen.gather(-1, order.expand_as(chosen)) * sign).view_as(values)

    return replace(
        batch,
        **{
            name: reflect(getattr(batch, name), names, axes)  # type: ignore[arg-type]
            for name, names, axes in (
                ("orientation", sensors, 2),
                ("acceleration", sensors, 1),
                ("rotations", SKELETON.names, 2),
                ("translation", ("pelvis",), 1),
                ("offsets", SKELETON.names, 1),
            )
        },
    )


def with_noise(batch: Batch, generator: torch.Generator, level: float) -> Batch:
    """The batch as real sensors would have measured it."""
    if not batch.orientation.numel():
        return batch
    orientation, acceleration = add_noise(batch.orientation, batch.acceleration, generator, level)
    return replace(batch, orientation=orientation, acceleration=acceleration)


def can_mirror(sensors: tuple[str, ...]) -> bool:
    """Whether every sensor has its opposite."""
    return all(opposite(name) in sensors for name in sensors)


@cache
def _reflection(names: tuple[str, ...], axes: int) -> tuple[Tensor, Tensor]:
    """The order and signs that mirror flattened vectors (S v; one axis) or rotations (S R S; two axes)."""
    with torch.inference_mode(False):
        flip = torch.tensor([-1.0, 1.0, 1.0])
        sign = flip if axes == 1 else torch.outer(flip, flip).flatten()
        order = torch.tensor(mirror_order(names))[:, None] * len(sign) + torch.arange(len(sign))
        return order.flatten(), sign.repeat(len(names))
