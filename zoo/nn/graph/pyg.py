"""PyG's convolutions, chosen by name."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import torch
import torch_geometric.nn
from torch import nn
from torch_geometric.nn import MessagePassing

from zoo.errors import UserError, check_number

_CONVS = {
    name: kind
    for name, kind in vars(torch_geometric.nn).items()
    if isinstance(kind, type) and issubclass(kind, MessagePassing) and kind is not MessagePassing
}  # a name may come from a checkpoint, so it is looked up here and never imported

_LARGEST = 64  # of a count such as heads or K, each of which multiplies the size of a layer


def pyg_conv(name: str, channels: int, arguments: Mapping[str, Any]) -> tuple[nn.Module, int]:
    """``torch_geometric.nn.NAME(channels, channels, **arguments)``, and the width of its output."""
    if not isinstance(name, str) or name not in _CONVS:
        lower = {known.lower(): known for known in _CONVS}
        close = get_close_matches(str(name).lower(), lower, n=1)
        hint = f"Did you mean {lower[close[0]]}?" if close else "Try GCNConv, GATv2Conv or SAGEConv."
        raise UserError(f"model.conv={name} is not a message-passing layer of torch_geometric.nn. {hint}")
    if not isinstance(arguments, Mapping):
        raise UserError(f"model.conv_args={arguments} must be keyword arguments, as +model.conv_args.K=2.")
    for key, value in arguments.items():
        if isinstance(value, int) and not isinstance(value, bool):
            check_number(f"model.conv_args.{key}", value, 0, _LARGEST, whole=True)
    try:
        conv = _CONVS[name](in_channels=channels, out_channels=channels, **arguments)
        return conv, _probe(conv, channels)
    except Exception as error:  # PyG's layers refuse in many ways
        cause = str(error).partition("\n")[0][:200].rstrip(".") or type(error).__name__
        raise UserError(
            f"model.conv={name} cannot work with model.conv_args={dict(arguments)}: {cause}. Add what it "
            "needs as +model.conv_args.KEY=VALUE, or choose a layer that takes only nodes and edges."
        ) from error


def _probe(conv: nn.Module, channels: int) -> int:
    """The output's width, if a graph gives the same alone and beside another, as frames in a batch must."""
    edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
    x = torch.arange(6.0 * channels).sin().view(6, channels)
    with torch.no_grad():
        alone = conv.eval()(x[3:], edge_index)
        together = conv(x, torch.cat([edge_index, edge_index + 3], dim=1))
    conv.train()
    if alone.ndim != 2 or len(together) != 6 or not torch.allclose(together[3:], alone, atol=1e-4):
        raise ValueError("its result for one graph depends on the others in the batch, or on an earlier call")
    return alone.shape[1]
