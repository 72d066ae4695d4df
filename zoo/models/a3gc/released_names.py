"""The parameter names of the A3GC authors' released networks."""

from collections.abc import Mapping

import torch
from torch import Tensor

_CONV = {"kernel": "gcn_kernel", "adjacency": "adj", "bias": "gcn_bias"}
_LSTM = {"kernel": "gcn_kernel_{}", "adjacency": "adjacency_{}", "bias": "gcn_bias_{}"}
_ATTENTION = {"pool": "w", "query": "wq", "key": "wh", "score": "u", "key_bias": "bs", "score_bias": "bu"}
_GRU = {"of_input": "dense_{}_in.weight", "bias": "dense_{}_in.bias", "of_hidden": "dense_{}_hid.weight"}


def from_released(released: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """A ``GraphNetwork``'s state dict from a released network's. A missing key raises KeyError."""
    state: dict[str, Tensor] = {}
    for ours, theirs in (("first", "linear_in"), ("last", "linear_out")):
        state |= {f"{ours}.{key}": released[f"{theirs}.{name}"] for key, name in _CONV.items()}
    for ours, theirs in (("lower", "rnn1"), ("upper", "rnn2")):
        cells = [_cell(released, f"{theirs}.directions.{direction}.cell.") for direction in range(2)]
        state |= {f"{ours}.{key}": torch.stack([cell[key] for cell in cells]) for key in cells[0]}
    return state


def _cell(released: Mapping[str, Tensor], prefix: str) -> dict[str, Tensor]:
    if prefix + "gcn_kernel" in released:
        gated, gates, single = _GRU, "ruc", {"kernel": "gcn_kernel", "adjacency": "adjacency"}
    else:
        has_attention = prefix + "attention_w" in released
        single = {
            f"attention.{key}": f"attention_{name}" for key, name in _ATTENTION.items() if has_attention
        }
        gated, gates = _LSTM, "ifco"
    cell = {
        key: torch.stack([released[prefix + name.format(gate)] for gate in gates])
        for key, name in gated.items()
    }
    return cell | {key: released[prefix + name] for key, name in single.items()}
