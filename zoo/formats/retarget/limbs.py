"""Finding the legs and arms of an unknown rig.

A limb is three joints with two rigid stretches between them. Every such triple is scored on its proportions
and names, then pairs of them, then a pair of legs with a pair of arms. Twist bones, IK targets, fingers,
tails and hair lose, because they do not add up to a human's proportions.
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
# As shares of the leg's length: typical value, spread of its logarithm, and what a human stays within.
_PROPORTIONS = {
    "arm": (0.64, 0.15, 0.35, 0.95),
    "trunk": (0.60, 0.20, 0.30, 1.0),
    "hip width": (0.22, 0.35, 0.06, 0.6),
    "shoulder width": (0.42, 0.30, 0.15, 0.9),
}
_CARTOON = 1.5  # widens those limits where the names leave no doubt
_MOST_MISFIT = 16.0  # the sum of the four squared deviations, in spreads
_STEPS, _KEPT = 6, 48


class NotHuman(ValueError):
    """The message says what is missing."""


class _Pair(NamedTuple):
    cost: float
    limbs: tuple[Limb, Limb]
    length: float


class Tree:
    """A rig in motion: parents (first; -1 for roots), name hints, and positions (frames, joints, 3)."""

    def __init__(self, parents: Sequence[int], hints: Sequence[Hint], places: np.ndarray) -> None:
        self.parents, self.hints, self.places = parents, hints, places
        self.above: list[list[int]] = []  # the joint itself first, its root last
        self.below: list[list[int]] = [[] for _ in parents]  # without the joint itself
        self.children: list[list[int]] = [[] for _ in parents]
        for joint, parent in enumerate(parents):
            self.above.append([joint, *self.above[parent]] if parent >= 0 else [joint])
            for ancestor in self.above[joint][1:]:
                self.below[ancestor].append(joint)
            if parent >= 0:
                self.children[parent].append(joint)
        self.distance, self.bend = cache(self._distance), cache(self._bend)
        self.bones = [self.distance(j, parent) if parent >= 0 else 0.0 for j, parent in enumerate(parents)]
        self.tiny = 1e-3 * float(np.percentile(self.bones, 90))

    def _bend(self, before: int, joint: int, after: int) -> float:
        """The mean angle in degrees by which the line through three joints turns at the middle one."""
        cosine = (self.direction([before], [joint]) * self.direction([joint], [after])).sum(-1)
        return math.degrees(np.arccos(cosine.clip(-1, 1)).mean())

    def _distance(self, first: int, second: int) -> float:
        """The mean over the frames."""
        return float(np.linalg.norm(self.places[:, first] - self.places[:, second], axis=-1).mean())

    def fork(self, first: int, second: int) -> int:
        """The lowest joint that is above both, or is one of them."""
        return next((joint for joint in self.above[first] if joint in self.above[second]), -1)

    def spot(self, joint: int) -> int:
        """The highest joint of the run of zero-length bones that ``joint`` is in."""
        return next(j for j in self.above[joint] if self.bones[j] > self.tiny or self.parents[j] < 0)

    def direction(self, start: Sequence[int], end: Sequence[int]) -> np.ndarray:
        """Unit vectors (frames, 3) from the middle of some joints to the middle of others."""
        step = self.places[:, list(end)].mean(1) - self.places[:, list(start)].mean(1)
        return step / np.linalg.norm(step, axis=-1, keepdims=True).clip(1e-30)


def find_limbs(tree: Tree) -> tuple[tuple[Limb, Limb], tuple[Limb, Limb]]:
    """The two legs, and the two arms in the same order of sides. Which side is left is still open."""
    triples = dict(_triples(tree))
    legs, arms = (_pairs(tree, triples, kind) for kind in _NAMES)
    least, best = math.inf, None
    for leg, arm in sorted(product(legs, arms), key=lambda two: two[0].cost + two[1].cost):
        if leg.cost + arm.cost >= least:
            break
        if all(_apart(tree, a[0], b[0]) for a, b in product(leg.limbs, arm.limbs)):
            shares = _shares(tree, leg, arm)
            if (cost := leg.cost + arm.cost + _misfit(shares)) < least:
                least, best = cost, (leg.limbs, arm.limbs, shares)
    if best is None:
        raise NotHuman("it does not have two legs and two arms of three joints each")
    (leg_a, leg_b), (arm_a, arm_b), shares = best
    across = tree.direction([leg_b[0]], [leg_a[0]]) * tree.direction([arm_b[0]], [arm_a[0]])
    found = ((leg_a, leg_b), (arm_a, arm_b) if across.sum() > 0 else (arm_b, arm_a))
    _check_human(tree, *found, shares)
    return found


def _triples(tree: Tree) -> Iterator[tuple[Limb, tuple[float, float]]]:
    stretches: list[
        dict[int, float]
    ] = []  # for each joint, its distance from those above that hold it rigidly
    for joint, chain in enumerate(tree.above):
        tops = chain[1 : _STEPS + 1]
        spans = np.linalg.norm(tree.places[:, tops] - tree.places[:, [joint]], axis=-1)
        paths = np.cumsum([tree.bones[j] for j in chain[: len(tops)]])
        stretches.append(
            {
                top: float(span)
                for top, span, spread, path in zip(tops, spans.mean(0), spans.std(0), paths, strict=True)
                if span > max(tree.tiny, 0.95 * path) and spread < 0.1 * span
            }
        )
    for end, middles in enumerate(stretches):
        for middle, lower in middles.items():
            for top, upper in stretches[middle].items():
                if 0.5 < lower / upper < 1.8:
                    yield (top, middle, end), (upper, lower)


def _pairs(tree: Tree, triples: dict[Limb, tuple[float, float]], kind: str) -> list[_Pair]:
    best: dict[tuple[int, ...], tuple[float, Limb]] = {}
    for limb, (upper, lower) in triples.items():
        cost = (math.log(lower / upper / _LOWER_TO_UPPER[kind]) / 0.2) ** 2 - 2 * math.log(upper + lower)
        cost += _name_cost(tree, limb, kind) + _shape_cost(tree, limb)
        spots = tuple(map(tree.spot, limb))
        best[spots] = min(best.get(spots, (math.inf, limb)), (cost, limb))
    pairs = []
    for (cost_a, a), (cost_b, b) in combinations(sorted(best.values())[: 2 * _KEPT], 2):
        uneven = [abs(math.log(one / other)) for one, other in zip(triples[a], triples[b], strict=True)]
        same_side = tree.hints[a[1]].side * tree.hints[b[1]].side > 0
        length = (sum(triples[a]) + sum(triples[b])) / 2
        if max(uneven) < 0.25 and not same_side and _apart(tree, a[0], b[0]):
            cost = cost_a + cost_b + sum((value / 0.07) ** 2 for value in uneven)
            if tree.distance(a[0], b[0]) > 0.04 * length:
                pairs.append(_Pair(cost, (a, b), length))
    return sorted(pairs)[:_KEPT]


def _name_cost(tree: Tree, limb: Limb, kind: str) -> float:
    cost = 0.0
    for joint, fitting in zip(limb, _NAMES[kind], strict=True):
        hint = tree.hints[joint]
        cost += 3 * hint.helper + (-2 if hint.part in fitting else 3 if hint.part else 0)
    return cost


def _shape_cost(tree: Tree, limb: Limb) -> float:
    """A true limb bends at its middle and nowhere else, and carries a hand or a foot."""
    top, middle, end = limb
    chain = tree.above[end][: tree.above[end].index(top) + 1]
    spots = [joint for joint in chain[:-1] if tree.bones[joint] > tree.tiny] + [top]
    cost = {0: 3.0, 1: 0.5}.get(len(tree.below[end]), 0.0)
    for after, joint, before in zip(spots, spots[1:], spots[2:], strict=False):
        bend = tree.bend(before, joint, after)
        cost += -min(bend / 10, 1) if joint == tree.spot(middle) else 0.2 + min(bend / 3, 6)
    return cost


def _apart(tree: Tree, first: int, second: int) -> bool:
    """On different branches of one skeleton."""
    one, other = tree.above[first], tree.above[second]
    return one[-1] == other[-1] and first not in other and second not in one


def _shares(tree: Tree, legs: _Pair, arms: _Pair) -> dict[str, float]:
    hips, shoulders = ([limb[0] for limb in pair.limbs] for pair in (legs, arms))
    trunk = tree.places[:, shoulders].mean(1) - tree.places[:, hips].mean(1)
    sizes = (
        arms.length,
        np.linalg.norm(trunk, axis=-1).mean(),
        tree.distance(*hips),
        tree.distance(*shoulders),
    )
    return {
        name: max(float(size) / legs.length, 1e-3) for name, size in zip(_PROPORTIONS, sizes, strict=True)
    }


def _misfit(shares: dict[str, float]) -> float:
    return sum(
        (math.log(shares[name] / usual) / spread) ** 2 for name, (usual, spread, *_) in _PROPORTIONS.items()
    )


def _check_human(tree: Tree, legs: Sequence[Limb], arms: Sequence[Limb], shares: dict[str, float]) -> None:
    named = all(_name_cost(tree, limb, "leg") < 0 for limb in legs)
    slack = _CARTOON if named and all(_name_cost(tree, limb, "arm") < 0 for limb in arms) else 1.0
    for name, (_, _, least, most) in _PROPORTIONS.items():
        if not least / slack <= shares[name] <= most * slack:
            raise NotHuman(f"its {name} would be {shares[name]:.2f} times as long as its leg")
    if slack == 1 and _misfit(shares) > _MOST_MISFIT:
        raise NotHuman("its limbs and trunk do not have a human's proportions")
    hips, _, ankles = zip(*legs, strict=True)
    shoulders, _, wrists = zip(*arms, strict=True)
    trunk, hind, fore = (
        tree.direction(*ends) for ends in ((hips, shoulders), (hips, ankles), (shoulders, wrists))
    )
    square = max(abs((trunk * limb).sum(-1).mean()) for limb in (hind, fore)) < 0.6
    if shares["trunk"] > 0.8 and square and (hind * fore).sum(-1).mean() > 0.7:
        raise NotHuman("it has a long trunk and stands on four legs")
