"""The pelvis's height above the feet, kept as a state of its own.

Seen from the pelvis and the shins, sitting still is much like standing still: only the descent tells them
apart. An LSTM that is trained on seconds forgets it. So a network only says how the height changes, what the
present motion suggests for it, and how much that suggestion counts. A weighted mean over the past does the
rest, and it stands still for as long as the legs do.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from zoo.body.recurrence import recur
from zoo.models.anypose.features import PELVIS, Samples
from zoo.sensors.layout import ALL_SENSORS

STANDING, UNIT = 0.9, 0.15
"""In metres. Heights are counted from the first, in units of the second."""

_LOWER_BODY = [name.endswith(("pelvis", "thigh", "shin")) for name in ALL_SENSORS]
_STILL = 0.008  # of a sample's two rotations together: 2.3 degrees a second
_LEAST = 0.05  # the weight of the first guess, which is that the person stands
_SEATED = -1.0  # a height below this is a seat's or a squat's
_LEAVING = 1.5  # the feature of a pelvis that moves at 0.5 m/s
_HOLD = 0.97  # the share of a suggested rise that is ignored at rest


class HeightFilter(nn.Module):
    is_lower: Tensor

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.head = nn.Sequential(nn.Linear(hidden, hidden // 5), nn.SiLU(), nn.Linear(hidden // 5, 4))
        self.register_buffer("is_lower", torch.tensor(_LOWER_BODY).float(), persistent=False)

    def forward(
        self, values: Tensor, samples: Samples, speed: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        """From (B, N, hidden) values: (B, N, 4), and the next state, which is the height and its weight.

        ``speed`` (B, N, 1) is the length of the pelvis's ``SLOW_VELOCITY`` among the features.
        The four are the height, its weight's logarithm, its change in this step, and the suggested height.
        """
        outputs = self.head(values).to(state.dtype)
        with torch.autocast(state.device.type, enabled=False):
            change, suggested, weight, loss = outputs.split(1, dim=2)
            rates = samples.vectors[:, :, :, :2].sum(3).norm(dim=3) * self.is_lower
            unseen = 1 - (samples.present * self.is_lower).amax(2, keepdim=True)
            moving = (rates.amax(2, keepdim=True) / _STILL - 1).clamp(0, 1).maximum(unseen)
            change, weight = 0.25 * change * moving, (weight - 1).clamp(max=4).exp() * moving
            total = recur(1 / (1 + softplus(loss - 3) * moving), weight, state[:, 1:])
            gain = weight / (total + _LEAST)
            if self.training:
                height = recur(1 - gain, change.lerp(suggested, gain), state[:, :1])
            else:
                at_rest = (_LEAVING - speed).clamp(0.0, 0.5) * 2 * samples.present[:, :, PELVIS, None]
                height = _staying_seated(state[:, :1], change, suggested, gain, _HOLD * at_rest)
            results = torch.cat([height, (total + _LEAST).log() / 2, change, suggested], dim=2)
        return results, torch.cat([height[:, -1], total[:, -1]], dim=1)


def _staying_seated(height: Tensor, change: Tensor, suggested: Tensor, gain: Tensor, hold: Tensor) -> Tensor:
    """The same filter, but for a low pelvis at rest, which rises only by its estimated change.

    After a long sit the networks suggest standing, and each shuffle of the feet would add to that. Training
    windows are too short to show it, and do without the loop.
    """
    heights = []
    for step, target, share, held in zip(
        *(part.unbind(1) for part in (change, suggested, gain, hold)), strict=True
    ):
        height = height + step
        low = (2 * (_SEATED - height) + 1).clamp(0, 1)
        pull = target - height
        height = height + share * (pull - pull.relu() * low * held)
        heights.append(height)
    return torch.stack(heights, dim=1)
