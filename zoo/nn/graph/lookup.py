"""Graph cells by name. The name may come from a checkpoint, so it is never a path to import."""

from functools import partial
from pathlib import Path
from typing import Any

import yaml

from zoo.config import config_dirs, locate, subclasses
from zoo.errors import UserError
from zoo.files import check_file
from zoo.nn.graph.cells import GraphCell, GraphLSTM
from zoo.nn.graph.layer import CellFactory


def lstm_or(
    name: str | None, dropout: float, input_dropout: float | None = None, **switches: Any
) -> CellFactory:
    """The graph LSTM, or the named cell in its place. Only the LSTM's subclasses have its settings.

    ``switches`` are those of the entry, which are all on by default. Without ``input_dropout``, the
    input has the same rate as the state.
    """
    kind = GraphLSTM if name is None else find_cell(name)
    if issubclass(kind, GraphLSTM):
        return partial(_lstm, kind, input_dropout, dropout=dropout, **switches)
    for key, on in switches.items():
        if not on:
            raise UserError(
                f"model.{key} is a switch of the graph LSTM, not of model.cell={name}. Leave it out."
            )
    return kind


def _lstm(kind: type[GraphLSTM], input_dropout: float | None, *sizes: Any, **settings: Any) -> GraphLSTM:
    cell = kind(*sizes, **settings)
    if input_dropout is not None:  # not as a keyword, which a user's subclass need not take
        cell.input_dropout = input_dropout
    return cell


def find_cell(name: str) -> type[GraphCell]:
    """The cell of ``cell/NAME.yaml`` in a configuration folder, or else the imported class of that name."""
    if not isinstance(name, str):
        raise UserError(f"model.cell={name} must be text: the name of the cell's class.")
    files = [path for folder in config_dirs() for path in sorted((folder / "cell").glob("[!.]*.yaml"))]
    found = {str(path): _target(path) for path in files if path.stem == name}
    # Of a class that a notebook has defined several times, the latest stays.
    found = found or {kind.__module__: kind for kind in subclasses(GraphCell) if kind.__name__ == name}
    if len(found) > 1:
        raise UserError(f"Two cells are called '{name}', in {' and '.join(list(found)[:2])}. Rename one.")
    if not found:
        known = sorted({path.stem for path in files} | {kind.__name__ for kind in subclasses(GraphCell)})
        raise UserError(
            f"model.cell={name} is not known. Add --config-dir with the folder that has its cell/ file, or "
            f"import its class first. Known cells: {', '.join(known)}."
        )
    return next(iter(found.values()))


def _target(path: Path) -> type[GraphCell]:
    check_file(path, 1 << 20)
    try:
        content: Any = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError:
        content = None
    if not isinstance(content, dict) or list(content) != ["_target_"]:
        raise UserError(f"{path} must consist of the one line '_target_: module.Class'.")
    kind = locate(content["_target_"])
    if not (isinstance(kind, type) and issubclass(kind, GraphCell)):
        raise UserError(f"{path}: its _target_ is not a subclass of zoo.GraphCell.")
    return kind
