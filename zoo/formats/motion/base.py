"""What every reader returns: motion on the common skeleton, at the file's own rate."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from zoo.body.rotations import slerp
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError

MAX_SECONDS = 6 * 3600
MIN_FPS, MAX_FPS = 1.0, 10_000.0


@dataclass
class Motion:
    """One sequence in the project's axes and units."""

    rotations: Tensor  # (T, 24, 3, 3), local
    translation: Tensor | None  # (T, 3) of the pelvis; None if the file has none
    fps: float
    # Real readings by sensor name: orientation (T, 3, 3) and acceleration (T, 3). The rest are synthesised.
    measured: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)
    shape: Tensor | None = None  # SMPL shape coefficients
    gender: str | None = None
    name: str = ""  # tells apart the sequences of one file
    notes: list[str] = field(default_factory=list)  # what the user should know about the conversion
    simulated: tuple[str, ...] = ()  # those in ``measured`` that a file keeps, although they are not real

    def check(self, where: object) -> None:
        """Refuse impossible content. ``where`` names the file in the message."""
        frames = len(self.rotations)
        if frames == 0:
            raise UserError(f"{where}: there are no frames.")
        if not MIN_FPS <= self.fps <= MAX_FPS:
            raise UserError(
                f"{where}: a rate of {self.fps:g} Hz is outside {MIN_FPS:g} to {MAX_FPS:g} Hz. "
                "Give the true one with the option fps."
            )
        if frames / self.fps > MAX_SECONDS:
            raise UserError(f"{where}: longer than the limit of {MAX_SECONDS // 3600} hours. Split it.")
        checked: dict[str, tuple[Tensor, tuple[int, ...]]] = {}
        checked["rotations"] = (self.rotations, (frames, len(SKELETON), 3, 3))
        if self.translation is not None:
            checked["translation"] = (self.translation, (frames, 3))
        for sensor, (orientation, acceleration) in self.measured.items():
            checked[f"{sensor} orientation"] = (orientation, (frames, 3, 3))
            checked[f"{sensor} acceleration"] = (acceleration, (frames, 3))
        for name, (array, shape) in checked.items():
            if array.shape != shape:
                raise UserError(f"{where}: {name} has shape {tuple(array.shape)}, not {shape}.")
            bad = (~array.isfinite()).flatten(1).any(1).nonzero()
            if len(bad):
                raise UserError(f"{where}: {name} is not a finite number in frame {int(bad[0])}.")

    def resampled(self, fps: float) -> "Motion":
        """The same motion at another rate: slerp for rotations, linear interpolation for vectors."""
        stride = self.fps / fps
        if abs(stride - round(stride)) < 3e-4 * stride:  # rates are stored as 120.00005 or 59.99
            stride = round(stride)
        last = len(self.rotations) - 1
        source_frames = torch.arange(int(last / stride + 1e-6) + 1, dtype=torch.float64) * stride
        before = source_frames.long().clamp(max=last)
        after, fraction = (before + 1).clamp(max=last), source_frames - before

        def resample_rotations(values: Tensor) -> Tensor:
            if isinstance(stride, int):
                return values[before]
            weight = fraction.to(values).reshape(-1, *[1] * (values.ndim - 3))
            pieces = zip(before.split(8192), after.split(8192), weight.split(8192), strict=True)
            return torch.cat([slerp(values[a], values[b], part) for a, b, part in pieces])

        def resample_vectors(values: Tensor) -> Tensor:
            return values[before].lerp(values[after], fraction.to(values)[:, None])

        return replace(
            self,
            rotations=resample_rotations(self.rotations),
            translation=None if self.translation is None else resample_vectors(self.translation),
            measured={
                name: (resample_rotations(o), resample_vectors(a)) for name, (o, a) in self.measured.items()
            },
            fps=fps,
        )
