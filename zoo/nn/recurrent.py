"""torch's own recurrent layers on padded batches."""

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from zoo.nn.dropout import Dropout


def run_padded(layers: nn.RNNBase, values: Tensor, lengths: Sequence[int]) -> Tensor:
    """The output of ``batch_first`` layers on (B, T, F); the backward direction skips the padding."""
    frames = values.shape[1]
    if min(lengths) == frames:
        return layers(values)[0]
    packed = pack_padded_sequence(values, list(lengths), batch_first=True, enforce_sorted=False)
    return pad_packed_sequence(layers(packed)[0], batch_first=True, total_length=frames)[0]


class BiLSTM(nn.Module):
    """DIP's network, and each stage of TransPose: dropout, linear, ReLU, a two-layer biLSTM, linear."""

    def __init__(self, inputs: int, hidden: int, outputs: int, dropout: float) -> None:
        super().__init__()
        self.first = nn.Sequential(Dropout(dropout), nn.Linear(inputs, hidden), nn.ReLU())
        self.lstm = nn.LSTM(hidden, hidden, num_layers=2, bidirectional=True, batch_first=True)
        self.last = nn.Linear(2 * hidden, outputs)

    def forward(self, values: Tensor, lengths: Sequence[int]) -> Tensor:
        return self.last(run_padded(self.lstm, self.first(values), lengths))
