"""Square crops of video frames and image files. PyAV and Pillow come with the extra ``video``."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from zoo.errors import UserError

MAX_CROP = 16_384
_SEEK_BEYOND = 32  # frames: nearer ones are reached sooner by decoding than by seeking


def video_length(path: Path) -> int:
    """The number of frames."""
    with _video(path) as (container, stream):
        return int(stream.frames or sum(packet.size > 0 for packet in container.demux(stream)))


def video_crops(path: Path, numbers: Sequence[int], crops: Tensor, size: int) -> Tensor:
    """(frames, 3, size, size) bytes from the numbered frames, in any order, and their (left, top, side)."""
    _import_extra("PIL")
    images = torch.empty(len(numbers), 3, size, size, dtype=torch.uint8)
    with _video(path) as (container, stream):
        ticks_per_frame, start = 1 / (stream.guessed_rate * stream.time_base), stream.start_time or 0
        position, frame, frames = -1, None, container.decode(stream)
        for row in sorted(range(len(numbers)), key=numbers.__getitem__):
            if numbers[row] > position + _SEEK_BEYOND:
                container.seek(start + int(numbers[row] * ticks_per_frame), stream=stream)
                frames = container.decode(stream)
            while position < numbers[row] and (frame := next(frames, None)) is not None:
                position = round((frame.pts - start) / ticks_per_frame)
            if frame is None or position != numbers[row]:
                raise UserError(f"{path}: frame {numbers[row]} is missing. Copy the video again.")
            images[row] = _crop(frame.to_image(), crops[row], size)
    return images


def image_crops(paths: Sequence[Path], crops: Tensor, size: int) -> Tensor:
    """As :func:`video_crops`, from a file for each frame."""
    pillow, images = _import_extra("PIL.Image"), []
    for path, crop in zip(paths, crops, strict=True):
        try:
            with pillow.open(path, formats=("JPEG", "PNG")) as image:
                images.append(_crop(image.convert("RGB"), crop, size))
        except (OSError, pillow.DecompressionBombError) as error:
            cause = "not a readable picture" if path.exists() else "no such file"
            raise UserError(
                f"{path}: {cause}. Add the data set's images, or leave model.images null."
            ) from error
    return torch.stack(images)


def _crop(image: Any, crop: Tensor, size: int) -> Tensor:
    """Black beyond the image's edges."""
    left, top, side = crop.tolist()
    if not side <= MAX_CROP or max(abs(left), abs(top)) > MAX_CROP:  # the subject is at or behind the camera
        return torch.zeros(3, size, size, dtype=torch.uint8)
    left, top = left + 0.5, top + 0.5  # Pillow counts from a pixel's corner, calibrations from its centre
    x, y, extent = math.floor(left), math.floor(top), math.ceil(side) + 1
    box = (left - x, top - y, left - x + side, top - y + side)
    part = image.crop((x, y, x + extent, y + extent)).resize(
        (size, size), _import_extra("PIL.Image").BILINEAR, box
    )
    return torch.from_numpy(np.array(part)).movedim(-1, 0)


@contextmanager
def _video(path: Path) -> Iterator[tuple[Any, Any]]:
    av = _import_extra("av")
    try:
        # With the format fixed, a playlist under this name cannot make FFmpeg open other files.
        with path.open("rb") as file, av.open(file, format="mp4") as container:
            yield container, container.streams.video[0]
    except (av.FFmpegError, OSError, IndexError) as error:
        raise UserError(f"{path}: not a readable MP4 video. Copy it again.") from error


def _import_extra(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise UserError("Reading images needs the extra 'video': pip install 'imu-zoo[video]'.") from error
