"""AnyPose's layers in NumPy, with their weights packed for the two rows of a streamed frame."""

from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from zoo.models.anypose.features import STRIDE
from zoo.models.anypose.network import Encoder

# Weights are cut into blocks of this many columns. Memory is then read in order, and each product is too
# small for BLAS to wake its other threads.
_BLOCK = 32


class _Linear:
    def __init__(self, weight: Tensor, bias: Tensor, rows: int = 2) -> None:
        self.size, spare = len(bias), -len(bias) % _BLOCK
        self.blocks = as_array(pad(weight, (0, 0, 0, spare)).unflatten(0, (-1, _BLOCK)).mT)
        self.bias = as_array(pad(bias, (0, spare)).view(-1, 1, _BLOCK).expand(-1, rows, -1))

    def __call__(self, inputs: ndarray) -> ndarray:
        return (inputs @ self.blocks + self.bias).swapaxes(0, 1).reshape(len(inputs), -1)[:, : self.size]


class _Activated(_Linear):
    """With SiLU. Here and in the LSTM, sigmoid(x) is (1 + tanh(x / 2)) / 2, which cannot overflow."""

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        super().__init__(weight / 2, bias / 2)

    def __call__(self, inputs: ndarray) -> ndarray:
        half = np.ascontiguousarray(super().__call__(inputs))
        return half + half * np.tanh(half)


class PackedHead:
    """Gives its (2, bones, 9) matrices, transposed and with the identity added, and its other outputs."""

    def __init__(self, head: Any, bones: int) -> None:
        first, _, last = head
        self.first, self.bones = _Activated(first.weight, first.bias), bones
        order, identity = np.arange(len(last.bias)), np.zeros(len(last.bias), np.float32)
        order[: 9 * bones] = order[: 9 * bones].reshape(-1, 3, 3).mT.ravel()
        identity[: 9 * bones] = np.tile(np.eye(3).ravel(), bones)
        self.last = _Linear(last.weight[order], last.bias[order] + torch.from_numpy(identity))

    def __call__(self, inputs: ndarray) -> tuple[ndarray, ndarray]:
        outputs, split = self.last(self.first(inputs)), 9 * self.bones
        return outputs[:, :split].reshape(2, self.bones, 9), outputs[:, split:]


class PackedEncoder:
    """``Encoder``, on the ``picks`` of its possible inputs. The weights of a pick of -1 are left out.

    Reading the weights is what takes time. So the LSTM's recurrent product is made for all the interleaved
    sequences at once, in the frames of lane ``turn``.
    """

    def __init__(self, encoder: Encoder, picks: ndarray, turn: int) -> None:
        self.picks, self.turn, self.size = picks[picks >= 0], turn, encoder.lstm.hidden_size
        self.first = _Activated(encoder.first.weight[:, torch.from_numpy(picks >= 0)], encoder.first.bias)
        of_input, of_output, input_bias, output_bias = encoder.lstm.parameters()
        halves = of_input.new_tensor([0.5, 0.5, 1, 0.5]).repeat_interleave(self.size)
        self.gates = _Linear(of_input * halves[:, None], input_bias * halves)
        self.recurrent = _Linear(of_output * halves[:, None], output_bias * halves, 2 * STRIDE)

    def __call__(self, seen: ndarray, frame: int) -> ndarray:
        lane, values = frame % STRIDE, self.first(seen.take(self.picks, 1))
        if frame == 0:
            self.outputs, self.cells = np.zeros((2, STRIDE, 2, self.size), np.float32)
        if frame == 0 or lane == self.turn:
            self.recalled = self.recurrent(self.outputs.reshape(2 * STRIDE, -1)).reshape(STRIDE, 2, -1)
        gates = np.tanh(self.gates(values) + self.recalled[lane]).reshape(2, 4, -1).swapaxes(0, 1).copy()
        sigmoids = 0.5 * gates + 0.5
        cell = self.cells[lane] = sigmoids[1] * self.cells[lane] + sigmoids[0] * gates[2]
        output = self.outputs[lane] = sigmoids[3] * np.tanh(cell)
        return output + values


def as_array(tensor: Tensor) -> ndarray:
    """A copy in torch's memory, which is aligned for vector instructions."""
    return tensor.detach().clone(memory_format=torch.contiguous_format).numpy()
