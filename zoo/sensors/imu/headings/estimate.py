"""All sensors' headings at once: belief propagation over a tree of links, with a prior that they agree."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import circulant

from zoo.sensors.imu.headings.drift import follow_drift
from zoo.sensors.imu.headings.habits import habit_likelihood
from zoo.sensors.imu.headings.links import Link, tree
from zoo.sensors.imu.headings.signals import ANGLES, HOP, STEP, Signals, circular_mean, wrapped

TOLERANCE = np.radians(35.0)
"""A heading is *told* if it is very likely within this angle of the truth."""

_ANCHORS = ("pelvis", "sternum", "thigh", "shin", "foot", "head", "arm", "hand")  # the steadiest first
_REGIMES = {0.03: 0.75, 0.3: 0.15, 1.0: 0.1}  # the chance that a sensor has a world of its own: its prior
_USUAL, _OTHER_AXIS = 0.7, 0.05  # priors of the anchor's forward axis
_SCATTERED = 0.4
_TOLD, _UNSUSPECTED = 0.8, 0.65  # the second is enough where nothing is known to be amiss
_CLEARLY_OFF = 0.8
_LEAST_TURN = np.radians(12.0)
_OVERRULED = 0.05  # the posterior below which the expected facing gives way
_EXCEPTIONS = 0.005  # the share of motions in which the whole body defies its habits


@dataclass(frozen=True)
class Prior:
    """What is known without the motion. Angles are heading errors."""

    anchor: str  # the sensor whose world the others are expected to share
    expected: float | None = None  # of the anchor
    axes: Sequence[float] = ()  # of the anchor, if another of its axes pointed forwards
    stated: Mapping[str, float] = field(default_factory=dict)  # by the user, so never changed
    adrift: Collection[str] = ()  # the sensors without a magnetometer
    of_world: bool = False  # the anchor's stated error is that of the shared world, even if it has its own


@dataclass(frozen=True)
class Headings:
    """Heading errors in radians, by site."""

    anchor: str
    errors: dict[str, float]  # at the time of calibration
    drift: dict[str, np.ndarray]  # (windows,): their change since then, if the anchor's is zero
    shared: float  # of the world that the sensors share, if any do
    moved: list[str]  # the sensors that were found to have a world of their own
    untold: list[str]  # those whose heading, relative to the anchor, stays in doubt
    contradicted: dict[str, float]  # the stated ones that the motion would turn, and by how much
    facing_told: bool  # the anchor's error is likely right
    facing_seen: bool  # the motion alone shows that

    @property
    def doubtful(self) -> set[str]:
        """The sensors whose errors may well be wrong."""
        is_sound = self.facing_told and self.anchor not in self.contradicted
        return {*self.untold, *self.contradicted} if is_sound else set(self.errors)

    def at_frames(self, site: str, frames: int) -> np.ndarray:
        """(frames,): a sensor's heading error over time."""
        drift = self.drift[site]
        return self.errors[site] + np.interp(np.arange(frames), np.arange(len(drift)) * HOP * STEP, drift)


def steadiest(sites: Collection[str]) -> str:
    """The site that makes the best anchor."""
    return next(site for part in _ANCHORS for site in sorted(sites) if site.endswith(part))


def estimate_headings(sensors: Sequence[Signals], pose: str, calibrated: int, prior: Prior) -> Headings:
    """``calibrated`` is a frame at which the subject held the ``pose``."""
    sites = [signals.site for signals in sensors]
    root = sites.index(prior.anchor)
    heard = np.array([signals.heard for signals in sensors], np.float32)
    apart = 1 - heard @ heard.T / heard.shape[1]  # a sensor that is often silent makes a poor parent
    drift, links = {prior.anchor: np.zeros(len(sensors[root].spectra[0]))}, {}
    window = min(round(calibrated / STEP / HOP), len(drift[prior.anchor]) - 1)
    for a, b in tree(sites, root, apart):
        link = Link.between(sensors[a], sensors[b], pose)
        expected = any(site in prior.adrift and site not in prior.stated for site in (sites[a], sites[b]))
        change = follow_drift(link, sensors[a], sensors[b], window, expected)
        drift[sites[b]] = drift[sites[a]] + change
        links[sites[a], sites[b]] = link.likelihood(change)
    habits = {signals.site: habit_likelihood(signals, pose) for signals in sensors}
    return _decide(_Model(links, habits, prior), drift)


@dataclass(frozen=True)
class _Model:
    """Every sensor either shares one world, or has any heading error. Tables are over ``ANGLES``."""

    links: dict[tuple[str, str], np.ndarray]  # by parent and child, parents first
    habits: dict[str, np.ndarray]
    prior: Prior

    def own(self, site: str, chance: float, shared: np.ndarray) -> np.ndarray:
        """(shared, ANGLES): a sensor's habits, times its prior for each index of the ``shared`` error."""
        if site in self.prior.adrift or (site in self.prior.stated and site != self.prior.anchor):
            chance = 1.0
        return self.habits[site] * (chance + (1 - chance) * len(ANGLES) * np.eye(len(ANGLES))[shared])

    def upwards(
        self, chance: float, shared: np.ndarray
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """By site, the likelihood of its branch, and the message that it sends to its parent."""
        branches, messages = {site: self.own(site, chance, shared) for site in self.habits}, {}
        for (parent, child), likelihood in reversed(self.links.items()):
            messages[child] = branches[child] @ circulant(likelihood) / len(ANGLES)
            branches[parent] = branches[parent] * messages[child]
        return branches, messages

    def posteriors(self, chance: float, shared: int, anchor: int) -> dict[str, np.ndarray]:
        """Of each sensor's error, given the indices of the shared one and of the anchor's."""
        branches, messages = self.upwards(chance, np.array(shared))
        result = {self.prior.anchor: np.eye(len(ANGLES))[anchor]}
        for (parent, child), likelihood in self.links.items():
            belief = circulant(likelihood) @ (result[parent] / messages[child]) * branches[child]
            result[child] = belief / belief.sum()
        return result


def _decide(model: _Model, drift: dict[str, np.ndarray]) -> Headings:
    prior, everywhere = model.prior, np.arange(len(ANGLES))
    # (regime, shared error, the anchor's error)
    joint = np.stack(
        [weight * model.upwards(chance, everywhere)[0][prior.anchor] for chance, weight in _REGIMES.items()]
    )
    facing, told, seen = _facing(joint.sum((0, 1)), len(model.habits), prior)
    given = joint[..., _index(facing)]
    shared = int(given.sum(0).argmax())
    regimes = given[:, shared] / given[:, shared].sum()
    parts = [model.posteriors(chance, shared, _index(facing)) for chance in _REGIMES]
    scattered = regimes[-1] > _SCATTERED  # then no world is the shared one
    common = facing if scattered or abs(wrapped(ANGLES[shared] - facing)) < _LEAST_TURN else ANGLES[shared]
    posteriors = {site: regimes @ [part[site] for part in parts] for _, site in model.links}
    best = {site: _peak(posterior) for site, posterior in posteriors.items()}
    off = {  # the chance that a sensor has a world of its own, if turning it would help
        site: 1 - posterior[shared]
        for site, posterior in posteriors.items()
        if abs(wrapped(best[site] - common)) > _LEAST_TURN
        and _near(posterior, best[site]) > _near(posterior, common) - 0.05
    }
    disturbed = common != facing or any(
        chance > _CLEARLY_OFF and _near(posteriors[site], best[site]) > _TOLD
        for site, chance in off.items()
        if site not in prior.adrift and site not in prior.stated
    )
    moved = [
        site
        for site in posteriors
        if site in prior.adrift
        or site in prior.stated
        or (disturbed and (scattered or off.get(site, 0) > 0.5))
    ]
    errors = {prior.anchor: facing} | {site: best[site] if site in moved else common for site in posteriors}
    untold = [
        site
        for site, posterior in posteriors.items()
        if _near(posterior, errors[site]) < (_TOLD if disturbed or site in moved else _UNSUSPECTED)
    ]
    moved += [prior.anchor] * int(common != facing)
    return _as_stated(Headings(prior.anchor, errors, drift, common, moved, untold, {}, told, seen), prior)


def _facing(likelihood: np.ndarray, sensors: int, prior: Prior) -> tuple[float, bool, bool]:
    """The anchor's heading error, whether it is likely right, and whether the motion alone shows that."""
    likelihood = likelihood ** (sensors**-0.3)  # the bones' habits are far from independent
    likelihood = (1 - _EXCEPTIONS) * likelihood / likelihood.mean() + _EXCEPTIONS
    spikes = dict.fromkeys(prior.axes, _OTHER_AXIS)
    if prior.expected is not None:
        spikes[prior.expected] = _USUAL
    smooth = likelihood * (1 - sum(spikes.values())) / len(ANGLES)
    masses = {angle: weight * likelihood[_index(angle)] for angle, weight in spikes.items()}
    posterior = smooth.copy()
    np.add.at(posterior, [_index(angle) for angle in masses], list(masses.values()))
    total, best = posterior.sum(), _peak(posterior)
    best = next((a for a, mass in masses.items() if mass > total / 2), best)
    if prior.expected is not None:
        overruled = masses[prior.expected] < _OVERRULED * total and _near(posterior, best) > _TOLD
        best = best if overruled else prior.expected
    kept = prior.expected == best and masses[best] > total / 3
    return best, kept or _near(posterior, best) > _TOLD, _near(likelihood, best) > _TOLD


def _as_stated(found: Headings, prior: Prior) -> Headings:
    """With the stated errors in place of the estimated ones. Other sensors follow a stated anchor."""
    if not prior.stated:
        return found
    if prior.of_world and found.shared != found.errors[prior.anchor]:
        own = found.errors[prior.anchor] - found.shared
        prior = replace(prior, stated={prior.anchor: prior.stated[prior.anchor] + own})
    turn = float(wrapped(prior.stated[prior.anchor] - found.errors[prior.anchor]))
    errors = {site: error + turn for site, error in found.errors.items()}
    changes = {site: float(wrapped(found.errors[site] - error)) for site, error in prior.stated.items()}
    contradicted = {
        site: change
        for site, change in changes.items()
        if abs(change) > TOLERANCE and site not in found.untold
    }
    moved = [site for site in found.moved if site == prior.anchor or site not in prior.stated]
    untold = [site for site in found.untold if site not in prior.stated]
    found = replace(found, errors=errors | dict(prior.stated), shared=found.shared + turn, facing_told=True)
    return replace(found, moved=moved, untold=untold, contradicted=contradicted)


def _index(angle: float) -> int:
    return round(angle / ANGLES[1]) % len(ANGLES)


def _around(angle: float | np.ndarray) -> np.ndarray:
    return abs(wrapped(np.subtract.outer(angle, ANGLES))) < TOLERANCE


def _near(weights: np.ndarray, angle: float) -> float:
    """The share of the weight within ``TOLERANCE`` of an angle."""
    return float(weights @ _around(angle) / weights.sum())


def _peak(weights: np.ndarray) -> float:
    """The mean of the heaviest mode."""
    angle = float(ANGLES[(_around(ANGLES) @ weights).argmax()])
    for _ in range(3):
        angle = float(circular_mean(weights * _around(angle)))
    return angle
