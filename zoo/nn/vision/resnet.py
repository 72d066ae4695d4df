"""ResNet (He et al., 2016) without its classifier. Its names are torchvision's, so ImageNet files load."""

import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from zoo.errors import UserError
from zoo.files import check_file

BLOCKS = {
    10: (1, 1, 1, 1),
    18: (2, 2, 2, 2),
    34: (3, 4, 6, 3),
    50: (3, 4, 6, 3),
    101: (3, 4, 23, 3),
    152: (3, 8, 36, 3),
}
"""Depth: the blocks in each stage. From 50 on they are bottlenecks."""

MAX_BYTES = 2 << 30


class Block(nn.Module):
    def __init__(self, inputs: int, width: int, stride: int, bottleneck: bool) -> None:
        super().__init__()
        self.outputs, self.stride = 4 * width if bottleneck else width, stride
        basic = [(inputs, width, 3, stride), (width, width, 3, 1)]
        bottlenecked = [(inputs, width, 1, 1), (width, width, 3, stride), (width, self.outputs, 1, 1)]
        for number, (in_channels, out_channels, kernel, step) in enumerate(
            bottlenecked if bottleneck else basic, 1
        ):
            self.add_module(
                f"conv{number}", nn.Conv2d(in_channels, out_channels, kernel, step, kernel // 2, bias=False)
            )
            self.add_module(f"bn{number}", nn.BatchNorm2d(out_channels))
        self.downsample: nn.Module = nn.Identity()
        if stride > 1 or inputs != self.outputs:
            shortcut = nn.Conv2d(inputs, self.outputs, 1, bias=False)
            self.downsample = nn.Sequential(shortcut, nn.BatchNorm2d(self.outputs))

    def forward(self, features: Tensor) -> Tensor:
        *layers, _ = self.children()
        branch = features
        for number, (conv, norm) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
            branch = norm(conv(branch.relu() if number else branch))
        # The shortcut's stride is a slice: a strided 1x1 convolution on few channels-last channels corrupts
        # memory in PyTorch 2.13's CPU backward pass.
        return (branch + self.downsample(features[..., :: self.stride, :: self.stride])).relu()


class ResNet(nn.Sequential):
    """(N, 3, H, W) to (N, ``outputs``, H / ``stride``, W / ``stride``). The standard width is 64."""

    def __init__(self, depth: int, width: int = 64, stages: int = 4) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(3, width, 7, 2, 3, bias=False)
        self.bn1, self.relu, self.maxpool = nn.BatchNorm2d(width), nn.ReLU(), nn.MaxPool2d(3, 2, 1)
        self.depth, self.outputs, self.stride = depth, width, 2 ** (stages + 1)
        for stage, count in enumerate(BLOCKS[depth][:stages]):
            blocks = nn.Sequential()
            for number in range(count):
                block = Block(self.outputs, width << stage, 2 if stage and not number else 1, depth >= 50)
                blocks.append(block)
                self.outputs = block.outputs
            self.add_module(f"layer{stage + 1}", blocks)

    def load_imagenet(self, path: Path) -> None:
        """Take the weights in one of torchvision's files, such as ``resnet152-394f9c45.pth``."""
        check_file(path, MAX_BYTES)
        try:
            with warnings.catch_warnings(action="ignore"):
                content = torch.load(path, map_location="cpu", weights_only=True)
            given = {
                key.removeprefix("module."): value
                for key, value in content.get("state_dict", content).items()
            }
        except Exception as error:  # a damaged file can fail in any way
            raise UserError(
                f"{path}: not a file of plain PyTorch weights. Give one of torchvision's."
            ) from error
        own, parts = self.state_dict(), dict(self.named_children())
        given = {key: value for key, value in given.items() if key.partition(".")[0] in parts}
        wrong = [
            key
            for key in own | given
            if not key.endswith("num_batches_tracked")
            and (key not in own or getattr(given.get(key), "shape", None) != own[key].shape)
        ]
        if wrong:
            raise UserError(
                f"{path} does not hold a ResNet-{self.depth} of width {self.conv1.out_channels} "
                f"(first mismatch: {wrong[0]}). "
                "Set model.images.depth to the file's, and model.images.width=64."
            )
        self.load_state_dict(own | given)
