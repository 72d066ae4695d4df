"""Keypoints and view confidences from images, as in learnable triangulation (Iskakov et al., 2019)."""

from dataclasses import dataclass

import torch
from einops import rearrange
from torch import Tensor, nn

from zoo.errors import UserError, check_choice, check_number
from zoo.nn.vision.resnet import BLOCKS, ResNet

_IMAGENET_STATISTICS = ((123.675, 116.28, 103.53), (58.395, 57.12, 57.375))


@dataclass(frozen=True)
class ImageSettings:
    """The keys of ``model.images``. The defaults are FusePose's."""

    size: int = 320  # of the square crops, in pixels
    depth: int = 152
    width: int = 64
    stages: int = 4  # of the ResNet's four; small images need fewer
    head: int = 256  # channels of the deconvolutions, and of the confidence head
    sharpness: float = 100.0  # heatmaps are multiplied by it before the softmax
    pixel_loss: float = 0.0  # the weight of a loss on the heatmaps, which training from scratch needs
    imagenet: str | None = None  # a torchvision file that the ResNet starts from
    trained: str | None = None  # or a camera entry's checkpoint, for the whole network

    def __post_init__(self) -> None:
        check_choice("model.images.depth", self.depth, BLOCKS)
        for key, low, high in (("size", 16, 1024), ("width", 1, 256), ("stages", 1, 4), ("head", 1, 1024)):
            check_number(f"model.images.{key}", getattr(self, key), low, high, whole=True)
        check_number("model.images.sharpness", self.sharpness, 0.01)
        check_number("model.images.pixel_loss", self.pixel_loss, 0)
        if self.size % (stride := 2 ** (self.stages + 1)):
            raise UserError(f"model.images.size={self.size} must be a multiple of {stride}.")


class HeatmapNetwork(nn.Module):
    """A ResNet with two heads: deconvolutions to heatmaps a quarter of the image's side, and confidences."""

    def __init__(self, joints: int, settings: ImageSettings) -> None:
        super().__init__()
        self.settings, head = settings, settings.head
        self.backbone = ResNet(settings.depth, settings.width, settings.stages)
        self.heatmaps, channels = nn.Sequential(), self.backbone.outputs
        for _ in range(settings.stages - 1):
            self.heatmaps.extend(_with_norm(nn.ConvTranspose2d(channels, head, 4, 2, 1, bias=False)))
            channels = head
        last = nn.Conv2d(channels, joints, 1, bias=False)  # a softmax ignores a bias
        nn.init.normal_(last.weight, std=0.1 / settings.sharpness)
        self.heatmaps.append(last)
        self.confidence = nn.Sequential(
            *_with_norm(nn.Conv2d(self.backbone.outputs, head, 3, padding=1, bias=False)),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
            nn.Linear(head, head),
            nn.ReLU(),
            nn.Linear(head, joints),
        )
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """(N, joints, h, w) log-probabilities and (N, joints) confidences from (N, 3, H, W) RGB bytes."""
        images = images.to(self.backbone.conv1.weight).contiguous(memory_format=torch.channels_last)
        mean, std = rearrange(images.new_tensor(_IMAGENET_STATISTICS), "statistic rgb -> statistic rgb 1 1")
        features = self.backbone((images - mean) / std)
        heatmaps = self.heatmaps(features).to(images.dtype) * self.settings.sharpness
        confidence = self.confidence(features).to(images.dtype).sigmoid() + 1e-5
        return heatmaps.flatten(2).log_softmax(-1).view(heatmaps.shape), confidence


def soft_argmax(heatmaps: Tensor) -> Tensor:
    """(..., 2): the expected (x, y) under (..., h, w) log-probabilities, from 0 to 1 across the image."""
    probabilities = heatmaps.exp()
    return torch.stack(
        [(part * _centres(part)).sum(-1) for part in (probabilities.sum(-2), probabilities.sum(-1))], dim=-1
    )


def cross_entropy(heatmaps: Tensor, targets: Tensor) -> Tensor:
    """(...): against the distribution on the four nearest cells whose expectation is ``targets`` (..., 2)."""
    x_weights, y_weights = (
        (1 - (target.unsqueeze(-1) - _centres(values)).abs() * values.shape[-1]).relu()
        for target, values in zip(targets.unbind(-1), (heatmaps, heatmaps.mT), strict=True)
    )
    return -(heatmaps * y_weights.unsqueeze(-1) * x_weights.unsqueeze(-2)).sum((-2, -1))


def _centres(values: Tensor) -> Tensor:
    return (torch.arange(values.shape[-1]).to(values) + 0.5) / values.shape[-1]


def _with_norm(layer: nn.Conv2d | nn.ConvTranspose2d) -> nn.Sequential:
    return nn.Sequential(layer, nn.BatchNorm2d(layer.out_channels), nn.ReLU())
