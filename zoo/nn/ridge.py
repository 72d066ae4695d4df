"""Ridge regression in closed form."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


class Ridge(nn.Module):
    """A linear map that is fitted, not trained. The penalty leaves the intercept alone."""

    weight: Tensor
    bias: Tensor

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(outputs, inputs))
        self.register_buffer("bias", torch.zeros(outputs))

    def fit(self, pairs: Iterable[tuple[Tensor, Tensor]], penalty: float) -> None:
        """Solve for (..., inputs) and (..., outputs) tensors, in constant memory."""
        outputs, inputs = self.weight.shape
        gram = torch.diag(torch.tensor([penalty] * inputs + [0.0], dtype=torch.float64))
        cross = gram.new_zeros(inputs + 1, outputs)
        for given, wanted in pairs:
            rows = nn.functional.pad(given.reshape(-1, inputs).to(gram), (0, 1), value=1.0)
            gram += rows.T @ rows
            cross += rows.T @ wanted.reshape(-1, outputs).to(gram)
        solution = torch.linalg.pinv(gram, hermitian=True) @ cross
        self.weight.copy_(solution[:-1].T)
        self.bias.copy_(solution[-1])

    def forward(self, values: Tensor) -> Tensor:
        return nn.functional.linear(values, self.weight, self.bias)
