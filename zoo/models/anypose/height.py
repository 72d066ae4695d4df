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
from zoo.models.anypose.features import Samples
from zoo.sensors.layout import ALL_SENSORS

STANDING, UNIT = 0.9, 0.15
"""In metres. Heights are counted from the first, in units of the second."""

_LOWER_BODY = [name.endswith(("pelvis", "thigh", "shin")) for name in ALL_SENSORS]
_STILL = 0.008  # of a sample's two rotations together: 2.3 degrees a second
_LEAST = 0.05  # the weight of the first guess, which is that the person stands


class HeightFilter(nn.Module):
    is_lower: Tensor

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.head = nn.Sequential(nn.Linear(hidden, hidden // 5), nn.SiLU(), nn.Linear(hidden // 5, 4))
        self.register_buffer("is_lower", torch.tensor(_LOWER_BODY).float(), persistent=False)

    def forward(self, values: Tensor, samples: Samples, state: Tensor) -> tuple[Tensor, Tensor]:
        """From (B, N, hidden) values: (B, N, 4), and the next state, which is the height and its weight.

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
            height = recur(1 - gain, change.lerp(suggested, gain), state[:, :1])
            results = torch.cat([height, (total + _LEAST).log() / 2, change, suggested], dim=2)
        return results, torch.cat([height[:, -1], total[:, -1]], dim=1)
