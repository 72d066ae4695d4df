"""The named ways of scoring a pose. A result always says which it used."""

from dataclasses import dataclass

from zoo.body.skeleton import CORE_NAMES, SKELETON


@dataclass(frozen=True)
class Protocol:
    """Both protocols straighten the pelvis and the eight outer joints, and use the mean body shape."""

    joints: tuple[str, ...]
    pooled: bool  # every frame has the same weight; otherwise every sequence has


PROTOCOLS = {
    "standard": Protocol(SKELETON.names, pooled=False),  # what the released evaluators compute
    "core15": Protocol(CORE_NAMES, pooled=True),  # what the papers describe
}
