"""Hints from a bone's name. Rigs name bones differently, so the geometry has the larger weight."""

import re
from dataclasses import dataclass

# Tried in order on the name's words run together. "leg" and "shoulder" can each be one of two joints.
_PARTS = {
    "other": r"finger|thumb|index|middle|pinky|^ring|tail|hair|wing|skirt|cloth|cape|coat|breast|pectoral"
    r"|eye|jaw|tongue|^ear|weapon|prop|sword|heel|palm|carpal",
    "toe": r"toe|ball",
    "ankle": r"ankle|foot",
    "knee": r"knee|shin|calf|tibia|lo(w|wer)?leg|leglow",
    "hip": r"thigh|femur|up(per)?leg|legup|^hip$",
    "leg": r"leg",
    "wrist": r"wrist|hand",
    "elbow": r"elbow|forearm|lo(w|wer)?arm|armlow|radius|ulna",
    "collar": r"collar|clav|scapula",
    "shoulder": r"arm|humerus|shoulder|shldr",
    "neck": r"neck",
    "head": r"head|skull",
    "trunk": r"spine|chest|abdomen|torso|thorax|waist|pelvis|hips|back|root",
}
_HELPERS = re.compile(r"twist|roll|ik|pole|target|mch|ctrl|tweak|helper|dummy|share|end|nub|top|tip|adjust")
_NOISE = re.compile(r"mixamorig|armature|bip|def|org|cc|base|j|jnt|joint|bind|bn|b|character|bend|fk")
_SIDES = {"l": 1, "lf": 1, "lt": 1, "left": 1, "r": -1, "rt": -1, "rg": -1, "right": -1}
_RUN_TOGETHER = re.compile(
    r"(left|right|[lr](?=femur|tibia|foot|toe|hip|clav|hum|radius|wrist|hand|thigh|shin|knee|ankle|elbow"
    r"|sh[ol]|collar|forearm|up))(.+)"
)


@dataclass(frozen=True)
class Hint:
    part: str  # a key of _PARTS, or empty
    side: int  # 1 left, -1 right, 0 unknown
    helper: bool  # a twist, IK, end or filler bone


def hint(name: str) -> Hint:
    """Read ``mixamorig:LeftUpLeg``, ``thigh_l``, ``DEF-thigh.L``, ``Bip01 L Thigh`` and the like."""
    words: list[str] = []
    for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", re.split(r"[:|]", name)[-1]):
        joined = _RUN_TOGETHER.fullmatch(word.lower())
        words += joined.groups() if joined else [word.lower()]
    side = next((_SIDES[word] for word in words if word in _SIDES), 0)
    helper = name.startswith("__") or any(_HELPERS.fullmatch(word) for word in words)
    core = "".join(word for word in words if word not in _SIDES and not _NOISE.fullmatch(word))
    return Hint(
        next((part for part, pattern in _PARTS.items() if re.search(pattern, core)), ""), side, helper
    )
