"""torch's own recurrent layers on padded batches."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from zoo.nn.dropout import Dropout


def run_padded(layers: nn.RNNBase, values: Tensor, lengths: Sequence[int], state: Any = None) -> Tensor:
    """The output of ``batch_first`` layers on (B, T, F); the backward direction skips the padding."""
    frames = values.shape[1]
    if min(lengths) == frames:
        return layers(values, state)[0]
    packed = pack_padded_sequence(values, list(lengths), batch_first=True, enforce_sorted=False)
    return pad_packed_sequence(layers(packed, state)[0], batch_first=True, total_length=frames)[0]


class LSTMBlock(nn.Module):
    """The network of DIP, TransPose and their successors: linear, ReLU, LSTM layers, linear.

    ``input_dropout`` acts on the input, ``dropout`` after the ReLU, and ``layer_dropout`` between the LSTM
    layers. An ``initialised`` block has PIP's initialiser: an MLP that makes the LSTM's first state from
    ``start``, which is what the output should be at the first frame. Other blocks start from zeros.
    """

    def __init__(
        self,
        inputs: int,
        hidden: int,
        outputs: int,
        *,
        layers: int = 2,
        bidirectional: bool = False,
        input_dropout: float = 0.0,
        dropout: float = 0.0,
        layer_dropout: float = 0.0,
        initialised: bool = False,
    ) -> None:
        super().__init__()
        directions = 2 if bidirectional else 1
        self.first = nn.Sequential(
            Dropout(input_dropout), nn.Linear(inputs, hidden), nn.ReLU(), Dropout(dropout)
        )
        self.lstm = nn.LSTM(
            hidden, hidden, layers, batch_first=True, dropout=layer_dropout, bidirectional=bidirectional
        )
        self.last = nn.Linear(directions * hidden, outputs)
        self._states = directions * layers
        self.initialiser = None
        if initialised:
            wide = self._states * hidden
            self.initialiser = nn.Sequential(
                nn.Linear(outputs, hidden),
                nn.ReLU(),
                nn.Linear(hidden, wide),
                nn.ReLU(),
                nn.Linear(wide, 2 * wide),
            )

    def forward(
        self, values: Tensor, lengths: Sequence[int] | None = None, start: Tensor | None = None
    ) -> Tensor:
        """(B, T, outputs) from (B, T, inputs). A bidirectional block needs the sequences' ``lengths``."""
        if not self.lstm.bidirectional:
            return self.advance(values, self.initial_state(len(values), start))[0]
        if lengths is None:
            raise TypeError("A bidirectional LSTMBlock needs batch.lengths, or it would read the padding.")
        state = self.initial_state(len(values), start)
        return self.last(run_padded(self.lstm, self.first(values), lengths, (state[0], state[1])))

    def initial_state(self, count: int, start: Tensor | None = None) -> Tensor:
        """The hidden and cell states of ``count`` sequences. ``start`` is (count, outputs) or (outputs,).

        A block without an initialiser ignores ``start``, so that an ablation needs no other code.
        """
        shape = 2, self._states, self.lstm.hidden_size
        if self.initialiser is None:
            return self.last.weight.new_zeros(*shape[:2], count, shape[2])
        if start is None:
            raise TypeError("An initialised LSTMBlock needs start, its output at the first frame.")
        state = self.initialiser(start.expand(count, -1)).to(self.last.weight)
        return state.unflatten(1, shape).permute(1, 2, 0, 3).contiguous()

    def advance(self, values: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The output for the next frames, and the state after them."""
        if self.lstm.bidirectional:
            raise TypeError("A bidirectional LSTMBlock cannot advance: it needs whole sequences.")
        values, after = self.lstm(self.first(values), (state[0], state[1]))
        return self.last(values), torch.stack(after).to(state)
