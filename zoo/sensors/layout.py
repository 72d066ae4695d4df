"""Layouts: sets of the sites at which sensors are worn."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

import torch
from torch import Tensor

from zoo.body.body import SITES
from zoo.errors import UserError

SENSORS = ("left_forearm", "right_forearm", "left_shin", "right_shin", "head", "pelvis")
"""The field's standard six, in the order of every (T, 6, ...) array."""

ALL_SENSORS = tuple(SITES)
"""Every sensor a clip has readings for: the standard six, upper arms, thighs, sternum, feet and hands."""


def _sites(*parts: str) -> tuple[str, ...]:
    return tuple(name for name in ALL_SENSORS if name.endswith(parts))


LAYOUTS = {
    "six": SENSORS,
    "all": ALL_SENSORS,
    "pelvis_shins": _sites("pelvis", "shin"),
    "lower_body": _sites("pelvis", "thigh", "shin", "foot"),
    "upper_body": _sites("pelvis", "sternum", "head", "arm", "hand"),
    "phone_watch_earbuds": _sites("right_thigh", "left_forearm", "head"),
}
"""The named layouts, each in the order of ``ALL_SENSORS``."""


def as_layout(value: str | Iterable[str], option: str = "sensors") -> tuple[str, ...]:
    """The checked sites that a user gave: a list, in its own order, or the name of a layout or of a site."""
    if isinstance(value, str) and value in LAYOUTS:
        return LAYOUTS[value]
    if isinstance(value, set | frozenset):
        raise UserError(f"{option} is a set, which has no order. Give a list.")
    names = tuple(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else None
    if names == ():
        raise UserError(f"{option} is empty. Name at least one site, as in [pelvis,left_shin,right_shin].")
    for name in names or (str(value),):
        if name not in ALL_SENSORS:
            close = get_close_matches(name.lower(), [*ALL_SENSORS, *(() if names else LAYOUTS)], 1, 0.8)
            known = f"Give a list of {', '.join(ALL_SENSORS)}; or one layout: {', '.join(LAYOUTS)}."
            raise UserError(
                f"{option}={name[:40]} is not known. {f'Did you mean {close[0]}?' if close else known}"
            )
        if names and names.count(name) > 1:
            raise UserError(f"{option} names {name} twice. A site has one sensor.")
    return names or (str(value),)


def in_standard_order(sensors: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in ALL_SENSORS if name in sensors)


def layout_name(sensors: Collection[str]) -> str:
    """The name of a named layout, or else its sites joined by ``+``. Their order does not matter."""
    sites = in_standard_order(sensors)
    return next((name for name, named in LAYOUTS.items() if named == sites), "+".join(sites))


def at_sites(
    orientation: Tensor, acceleration: Tensor, sensors: Sequence[str], sites: Sequence[str]
) -> tuple[Tensor, Tensor]:
    """(..., S, 3, 3) and (..., S, 3) readings of ``sensors`` in the order of ``sites``; zeros if absent."""
    if tuple(sensors) == tuple(sites):
        return orientation, acceleration
    columns = [sensors.index(name) if name in sensors else len(sensors) for name in sites]
    index = torch.tensor(columns, device=orientation.device)
    return (
        torch.nn.functional.pad(orientation, (0, 0, 0, 0, 0, 1)).index_select(-3, index),
        torch.nn.functional.pad(acceleration, (0, 0, 0, 1)).index_select(-2, index),
    )


def at_all_sites(orientation: Tensor, acceleration: Tensor, sensors: Sequence[str]) -> tuple[Tensor, Tensor]:
    """``at_sites`` for ``ALL_SENSORS``."""
    return at_sites(orientation, acceleration, sensors, ALL_SENSORS)
