"""Finding the legs and arms of an unknown rig.

A limb is three joints with two rigid segments between them. Every such triple is scored on its proportions
and names, then pairs of triples, then a pair of legs with a pair of arms. Twist bones, IK targets, fingers,
tails and hair score badly, because they do not have human proportions.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from zoo.formats.retarget.bone_names import Hint

Limb = tuple[int, int, int]

_NAMES = {
    "leg": ({"hip", "leg"}, {"knee", "leg"}, {"ankle"}),
    "arm": ({"shoulder"}, {"elbow"}, {"wrist"}),
}
_LOWER_TO_UPPER = {"leg": 1.0, "arm": 0.92}
# Relative to the leg's length: typical value, standard deviation of its logarithm, minimum and maximum.
_PROPORTIONS = {
    "arm": (0.64, 0.15, 0.35, 0.95),
    "trunk": (0.60, 0.20, 0.30, 1.0),
    "hip width": (0.22, 0.35, 0.06, 0.6),
    "shoulder width": (0.42, 0.30, 0.15, 0.9),
}
_NAMED_SLACK = 1.5  # widens those limits where the names leave no doubt
_MAX_PROPORTION_COST = 16.0  # the sum of the four squared z-scores
_MAX_CHAIN, _MAX_CANDIDATES = 6, 48


class NotHuman(ValueError):
    """The message says what is missing."""


class _Pair(NamedTuple):
    cost: float
    limbs: tuple[Limb, Limb]
    length: float


class Tree:
    """A rig in motion: parents (first; -1 for roots), name hints, and positions (frames, joints, 3)."""

    def __init__(self, parents: Sequence[int], hints: Sequence[Hint], positions: np.ndarray) -> None:
        self.parents, self.hints, self.positions = parents, hints, positions
        self.ancestors: list[list[int]] = []  # the joint itself first, its root last
        self.descendants: list[list[int]] = [[] for _ in parents]  # without the joint itself
        self.children: list[list[int]] = [[] for _ in parents]
        for joint, parent in enumerate(parents):
            self.ancestors.append([joint, *self.ancestors[parent]] if parent >= 0 else [joint])
            for ancestor in self.ancestors[joint][1:]:
                self.descendants[ancestor].append(joint)
            if parent >= 0:
                self.children[parent].append(joint)
        self.distance, self.bend = cache(self._distance), cache(self._bend)
        self.bone_lengths = [
            self.distance(j, parent) if parent >= 0 else 0.0 for j, parent in enumerate(parents)
        ]
        self.epsilon = 1e-3 * float(np.percentile(self.bone_lengths, 90))

    def _bend(self, before: int, joint: int, after: int) -> float:
        """The mean angle in degrees by which the line through three joints turns at the middle one."""
        cosine = (self.direction([before], [joint]) * self.direction([joint], [after])).sum(-1)
        return math.degrees(np.arccos(cosine.clip(-1, 1)).mean())

    def _distance(self, first: int, second: int) -> float:
        """The distance between two joints, averaged over the frames."""
        return float(np.linalg.norm(self.positions[:, first] - self.positions[:, second], axis=-1).mean())

    def common_ancestor(self, first: int, second: int) -> int:
        """The lowest common ancestor, which may be one of the two; -1 if there is none."""
        return next((joint for joint in self.ancestors[first] if joint in self.ancestors[second]), -1)

    def first_coincident(self, joint: int) -> int:
        """The highest joint that only zero-length bones separate from ``joint``."""
        return next(
            j for j in self.ancestors[joint] if self.bone_lengths[j] > self.epsilon or self.parents[j] < 0
        )

    def direction(self, start: Sequence[int], end: Sequence[int]) -> np.ndarray:
        """Unit vectors (frames, 3) from the middle of some joints to the middle of others."""
        step = self.positions[:, list(end)].mean(1) - self.positions[:, list(start)].mean(1)
        return step / np.linalg.norm(step, axis=-1, keepdims=True).clip(1e-30)


def find_limbs(tree: Tree) -> tuple[tuple[Limb, Limb], tuple[Limb, Limb]]:
    """The two legs, and the two arms in the same order of sides. Which side is left is still open."""
    triples = dict(_triples(tree))
    legs, arms = (_pairs(tree, triples, kind) for kind in _NAMES)
    least, best = math.inf, None
    for leg, arm in sorted(product(legs, arms), key=lambda two: two[0].cost + two[1].cost):
        if leg.cost + arm.cost >= least:
            break
        if all(_on_separate_branches(tree, a[0], b[0]) for a, b in product(leg.limbs, arm.limbs)):
            proportions = _proportions(tree, leg, arm)
            if (cost := leg.cost + arm.cost + _proportion_cost(proportions)) < least:
                least, best = cost, (leg.limbs, arm.limbs, proportions)
    if best is None:
        raise NotHuman("it does not have two legs and two arms of three joints each")
    (leg_a, leg_b), (arm_a, arm_b), proportions = best
    across = tree.direction([leg_b[0]], [leg_a[0]]) * tree.direction([arm_b[0]], [arm_a[0]])
    found = ((leg_a, leg_b), (arm_a, arm_b) if across.sum() > 0 else (arm_b, arm_a))
    _check_human(tree, *found, proportions)
    return found


def _triples(tree: Tree) -> Iterator[tuple[Limb, tuple[float, float]]]:
    # For each joint, the ancestors that stay at a constant distance from it, with that distance.
    segments: list[dict[int, float]] = []
    for joint, chain in enumerate(tree.ancestors):
        tops = chain[1 : _MAX_CHAIN + 1]
        spans = np.linalg.norm(tree.positions[:, tops] - tree.positions[:, [joint]], axis=-1)
        paths = np.cumsum([tree.bone_lengths[j] for j in chain[: len(tops)]])
        segments.append(
            {
                top: float(span)
                for top, span, deviation, path in zip(tops, spans.mean(0), spans.std(0), paths, strict=True)
                if span > max(tree.epsilon, 0.95 * path) and deviation < 0.1 * span
            }
        )
    for end, middles in enumerate(segments):
        for middle, lower in middles.items():
            for top, upper in segments[middle].items():
                if 0.5 < lower / upper < 1.8:
                    yield (top, middle, end), (upper, lower)


def _pairs(tree: Tree, triples: dict[Limb, tuple[float, float]], kind: str) -> list[_Pair]:
    best: dict[tuple[int, ...], tuple[float, Limb]] = {}
    for limb, (upper, lower) in triples.items():
        cost = (math.log(lower / upper / _LOWER_TO_UPPER[kind]) / 0.2) ** 2 - 2 * math.log(upper + lower)
        cost += _name_cost(tree, limb, kind) + _shape_cost(tree, limb)
        distinct_joints = tuple(map(tree.first_coincident, limb))
        best[distinct_joints] = min(best.get(distinct_joints, (math.inf, limb)), (cost, limb))
    pairs = []
    for (cost_a, a), (cost_b, b) in combinations(sorted(best.values())[: 2 * _MAX_CANDIDATES], 2):
        asymmetry = [abs(math.log(one / other)) for one, other in zip(triples[a], triples[b], strict=True)]
        same_side = tree.hints[a[1]].side * tree.hints[b[1]].side > 0
        length = (sum(triples[a]) + sum(triples[b])) / 2
        if max(asymmetry) < 0.25 and not same_side and _on_separate_branches(tree, a[0], b[0]):
            cost = cost_a + cost_b + sum((value / 0.07) ** 2 for value in asymmetry)
            if tree.distance(a[0], b[0]) > 0.04 * length:
                pairs.append(_Pair(cost, (a, b), length))
    return sorted(pairs)[:_MAX_CANDIDATES]


def _name_cost(tree: Tree, limb: Limb, kind: str) -> float:
    cost = 0.0
    for joint, fitting in zip(limb, _NAMES[kind], strict=True):
        hint = tree.hints[joint]
        cost += 3 * hint.helper + (-2 if hint.part in fitting else 3 if hint.part else 0)
    return cost


def _shape_cost(tree: Tree, limb: Limb) -> float:
    """A true limb bends at its middle and nowhere else, and carries a hand or a foot."""
    top, middle, end = limb
    chain = tree.ancestors[end][: tree.ancestors[end].index(top) + 1]
    distinct_joints = [joint for joint in chain[:-1] if tree.bone_lengths[joint] > tree.epsilon] + [top]
    cost = {0: 3.0, 1: 0.5}.get(len(tree.descendants[end]), 0.0)
    for after, joint, before in zip(distinct_joints, distinct_joints[1:], distinct_joints[2:], strict=False):
        bend = tree.bend(before, joint, after)
        cost += -min(bend / 10, 1) if joint == tree.first_coincident(middle) else 0.2 + min(bend / 3, 6)
    return cost


def _on_separate_branches(tree: Tree, first: int, second: int) -> bool:
    """On different branches of one skeleton."""
    one, other = tree.ancestors[first], tree.ancestors[second]
    return one[-1] == other[-1] and first not in other and second not in one


def _proportions(tree: Tree, legs: _Pair, arms: _Pair) -> dict[str, float]:
    hips, shoulders = ([limb[0] for limb in pair.limbs] for pair in (legs, arms))
    trunk = tree.positions[:, shoulders].mean(1) - tree.positions[:, hips].mean(1)
    sizes = (
        arms.length,
        np.linalg.norm(trunk, axis=-1).mean(),
        tree.distance(*hips),
        tree.distance(*shoulders),
    )
    return {
        name: max(float(size) / legs.length, 1e-3) for name, size in zip(_PROPORTIONS, sizes, strict=True)
    }


def _proportion_cost(proportions: dict[str, float]) -> float:
    return sum(
        (math.log(proportions[name] / typical) / deviation) ** 2
        for name, (typical, deviation, *_) in _PROPORTIONS.items()
    )


def _check_human(
    tree: Tree, legs: Sequence[Limb], arms: Sequence[Limb], proportions: dict[str, float]
) -> None:
    named = all(_name_cost(tree, limb, "leg") < 0 for limb in legs)
    slack = _NAMED_SLACK if named and all(_name_cost(tree, limb, "arm") < 0 for limb in arms) else 1.0
    for name, (_, _, least, most) in _PROPORTIONS.items():
        if not least / slack <= proportions[name] <= most * slack:
            raise NotHuman(f"its {name} would be {proportions[name]:.2f} times as long as its leg")
    if slack == 1 and _proportion_cost(proportions) > _MAX_PROPORTION_COST:
        raise NotHuman("its limbs and trunk do not have a human's proportions")
    hips, _, ankles = zip(*legs, strict=True)
    shoulders, _, wrists = zip(*arms, strict=True)
    trunk, hind, fore = (
        tree.direction(*ends) for ends in ((hips, shoulders), (hips, ankles), (shoulders, wrists))
    )
    perpendicular = max(abs((trunk * limb).sum(-1).mean()) for limb in (hind, fore)) < 0.6
    if proportions["trunk"] > 0.8 and perpendicular and (hind * fore).sum(-1).mean() > 0.7:
        raise NotHuman("it has a long trunk and stands on four legs")
