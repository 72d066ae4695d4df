"""What ``sensors=`` does to the entry of a run."""

import inspect
from collections.abc import Sequence
from dataclasses import replace

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.record import describe
from zoo.core.registry import construct
from zoo.errors import UserError
from zoo.inference.readings import TAKES_ANY, check_layout
from zoo.sensors.layout import as_layout, layout_name


def with_layout(model: Entry, sensors: str | Sequence[str] | None, *, trained: bool) -> Entry:
    """The entry with ``sensors`` as its own: ``model``, or a new one where they are among its settings."""
    if sensors is None:
        return model
    layout, own = as_layout(sensors), model.needs.sensors
    if model.needs.any_layout:
        check_layout(model.name, model.needs, layout)
        model.needs = replace(model.needs, sensors=layout)
        return model
    if layout == own or (set(layout) == set(own) and (trained or not has_layout_setting(model))):
        return model
    if not has_layout_setting(model):
        bound = f"is bound to its sensors ({', '.join(own)})" if own else "takes no IMUs"
        raise UserError(f"sensors={layout_name(layout)}: {model.name} {bound}. {TAKES_ANY}.")
    if not trained:
        return construct(type(model), model.name, {**model.settings, "sensors": list(layout)})
    if not model.needs.cameras:  # weights for as many other sites would load without a word
        raise UserError(
            f"sensors={layout_name(layout)}: this {model.name} is bound to the sensors that it was trained "
            f"on ({', '.join(own)}). Train another with `imu-zoo train model={model.name} sensors=...`."
        )
    content = describe(model) | {"state_dict": model.state_dict()}
    return checkpoint.restore(content, f"sensors={layout_name(layout)}", sensors=list(layout))


def has_layout_setting(model: Entry) -> bool:
    """Whether an entry can be built for other sensors."""
    return "sensors" in inspect.signature(type(model).__init__).parameters
