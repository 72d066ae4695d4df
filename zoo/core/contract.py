"""What every entry must do to be interchangeable with the others."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from omegaconf import OmegaConf
from torch import Tensor

from zoo.config import searching
from zoo.core import checkpoint, plain_loop
from zoo.core.config_check import unread_in_recipes
from zoo.core.entry import MODES, Entry
from zoo.core.fitting import describe_training, prepare_once
from zoo.core.registry import create_model, entry_file, model_config, recipe_of, recipes
from zoo.data.augment import Augment
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.data.sources.demo import Demo
from zoo.inference.stream import Stream
from zoo.sensors.layout import LAYOUTS, at_sites

_COUNT, _FRAMES, _SHORT = 4, 19, 11  # sizes that no other axis of a batch has
_TRUTH = ("rotations", "translation", "has_translation", "offsets", "world_joints")


def check_entry(name: str, config_dir: str | PathLike[str] | None = None) -> None:
    """Raise an AssertionError that lists what the entry does wrong, if anything. It takes seconds.

    ``config_dir`` is the folder that holds ``model/NAME.yaml``, for an entry that is not installed.
    """
    with searching([] if config_dir is None else [config_dir]), torch.random.fork_rng(devices=[]):
        contract, breaches = Contract(name), []
        for check in Contract.checks():
            try:
                getattr(contract, check)()
            except _Breach as breach:
                breaches.append(breach.cause)
    if breaches:
        raise _Breach("; ".join(breaches))


class _Breach(AssertionError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"The entry breaks its contract: {cause}.")
        self.cause = cause


class Contract:
    """The checks on one entry at smoke size, on generated data. Each raises AssertionError with the cause."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.fresh, self.data = self._prepared(seed=0)
        self.batch = self.data.sampler.sample((0,), _COUNT, _FRAMES)
        self.trained, self.moved = self._trained(copy.deepcopy(self.fresh))

    @classmethod
    def checks(cls) -> list[str]:
        return [name for name in vars(cls) if name.startswith("check_")]

    def check_its_file(self) -> None:
        content: Any = OmegaConf.to_container(entry_file(self.name))
        unread = list(unread_in_recipes(content))
        _require(not unread, "; ".join(unread))
        for recipe in recipes():
            _require(model_config(self.name, recipe).get("summary"), "its file needs a 'summary'")
            recipe_of(self.name, recipe)

    def check_rotations_are_valid(self) -> None:
        pose = _estimate(self.trained, self.batch)
        joints = pose.joints.shape[2]
        shapes = pose.rotations.shape, pose.joints.shape
        _require(
            shapes == ((_COUNT, _FRAMES, joints, 3, 3), (_COUNT, _FRAMES, joints, 3)), f"shapes {shapes}"
        )
        _require(_are_rotations(pose.rotations), "its rotations are not rotation matrices")
        _require(pose.joints.isfinite().all(), "its joints are not finite")

    def check_its_translation(self) -> None:
        pose = _estimate(self.trained, self.batch)
        if pose.translation is not None:
            shape = tuple(pose.translation.shape)
            _require(shape == (_COUNT, _FRAMES, 3), f"its translation has shape {shape}, not (B, T, 3)")
            _require(
                torch.allclose(pose.joints[:, :, 0], pose.translation, atol=1e-4),
                "the pelvis among its joints is not at its translation: give the path to self.pose",
            )

    def check_it_streams_what_it_scores(self) -> None:
        model = copy.deepcopy(self.trained)
        if not model.needs.cameras:
            readings, stream = self._readings(model.needs.sensors), model.stream()
            _require(
                _same(_streamed(stream, readings), model.estimate(*readings, mode="online"), 1e-3),
                "its stream differs from its online mode: keep all that passes between frames in the state",
            )

    def check_it_takes_any_layout(self) -> None:
        """If it says so."""
        if not self.trained.needs.any_layout:
            _require(not self.trained.needs.layouts, "its layouts need any_layout=True")
            return
        model, needs = copy.deepcopy(self.trained), self.trained.needs
        _require(needs.allows(needs.sensors), "its own sensors are not among its layouts")
        sensors = max(needs.layouts, key=len, default=LAYOUTS["lower_body"])

        def estimate(case: str, sites: Sequence[str], silent: Any = slice(0), mode: str = "offline") -> Pose:
            orientation, acceleration = self._readings(sites)
            acceleration[silent] = torch.nan
            try:
                pose = model.estimate(orientation, acceleration, mode, sensors=sites)
            except (IndexError, RuntimeError, ValueError) as error:  # what assuming some layout raises
                raise _Breach(f"it fails {case} ({error}): read batch.sensors") from error
            valid = _are_rotations(pose.rotations) and pose.joints.isfinite().all()
            _require(valid, f"its poses are not valid {case}")
            if mode == "online":
                streamed = _streamed(model.stream(sensors=sites), (orientation, acceleration))
                _require(_same(streamed, pose, 1e-3), f"its stream differs from its online mode {case}")
            return pose

        if needs.layouts:
            estimate("from its smallest layout", min(needs.layouts, key=len))
        else:
            estimate("from one sensor", ["left_forearm"])
            estimate("without a pelvis", LAYOUTS["phone_watch_earbuds"])
        for mode in MODES:
            estimate("while all sensors are silent", sensors, slice(5, 9), mode)
        pose, backwards = (estimate("from several sensors", sites) for sites in (sensors, sensors[::-1]))
        _require(_same(pose, backwards, 1e-4), "the order of the sensors changes its poses")
        others = (sensors[:index] + sensors[index + 1 :] for index in range(len(sensors)))
        if rest := next(filter(needs.allows, others), None):
            silent = estimate(
                "with a silent sensor", sensors, (slice(None), [s not in rest for s in sensors])
            )
            _require(
                _same(silent, estimate("from several sensors", rest), 1e-4),
                "a silent sensor gives other poses than an absent one",
            )

    def check_each_parameter_gets_a_gradient(self) -> None:
        idle = [name for name, _ in self.trained.named_parameters() if name not in self.moved]
        _require(not idle, f"no gradient reaches {', '.join(idle[:5])}")
        grouped = [id(parameter) for group in self.trained.parameter_groups() for parameter in group]
        _require(
            sorted(grouped) == sorted(map(id, self.trained.parameters())), "parameter_groups is no partition"
        )

    def check_it_fits_one_batch(self) -> None:
        model = copy.deepcopy(self.fresh)
        if list(model.parameters()):
            before = self._score(model, self._from_own_sensors(model))
            model.recipe = replace(model.recipe, steps=200, lr=1e-2, warmup=0.05, schedule="cosine")
            schedule = plain_loop.default_schedule(model.train())
            while model.steps_done < model.recipe.steps and not self._fitted(model, before):
                for _ in range(20):
                    plain_loop.step(model, schedule, self.batch)
            _require(
                self._fitted(model, before), f"200 steps on one batch leave {model.monitor} near {before:.1f}"
            )
        _require(self._follows_its_input(model), "its poses fit other sequences as well as their own")

    def check_padding_changes_nothing(self) -> None:
        padded = replace(self.batch, lengths=(_FRAMES, _SHORT, _FRAMES, _SHORT))
        cut = replace(_timed(self.batch, lambda values: values[:, :_SHORT]), lengths=(_SHORT,) * _COUNT)
        together, alone = _estimate(self.trained, padded), _estimate(self.trained, cut)
        _require(_same(together[1::2, :_SHORT], alone[1::2], 1e-3), "padding changes its poses")
        if list(self.trained.parameters()):
            other = _timed(padded, lambda values: _other_padding(values, padded.mask))
            _require(self._loss(padded).isclose(self._loss(other), rtol=1e-4), "padding changes its loss")

    def check_it_does_not_see_the_truth(self) -> None:
        blind = replace(self.batch, **dict.fromkeys(key for key in _TRUTH if hasattr(self.batch, key)))  # type: ignore[arg-type]
        seeing = _estimate(self.trained, self.batch)
        try:
            unseeing = _estimate(self.trained, blind)
        except (AssertionError, AttributeError, TypeError) as error:  # what using a missing truth raises
            raise _Breach("forward reads the truth, and fails without it") from error
        _require(
            _same(unseeing, seeing), "forward reads the truth, such as batch.rotations or batch.translation"
        )

    def check_a_checkpoint_reloads(self) -> None:
        with TemporaryDirectory() as folder:
            checkpoint.save(self.trained, Path(folder, "entry.ckpt"))
            loaded = checkpoint.load(Path(folder, "entry.ckpt"))
        same = _same(_estimate(loaded, self.batch), _estimate(self.trained, self.batch))
        _require(same, "its checkpoint gives other poses: keep all that is learnt in parameters or buffers")

    def check_a_seed_repeats(self) -> None:
        again, _ = self._trained(self._prepared(seed=0)[0])
        _require(
            _same(_estimate(again, self.batch), _estimate(self.trained, self.batch)), "a seed does not repeat"
        )

    def _readings(self, sensors: Sequence[str]) -> tuple[Tensor, Tensor]:
        """A copy of the first sequence's. The batch of an entry for any layout holds all sites."""
        columns = [self.batch.sensors.index(name) for name in sensors]
        return self.batch.orientation[0][:, columns], self.batch.acceleration[0][:, columns]

    def _prepared(self, seed: int) -> tuple[Entry, PoseDataModule]:
        torch.manual_seed(seed)
        model = create_model(self.name, "smoke")
        data = PoseDataModule(
            {"demo": Demo(subjects=6, takes=2, seconds=8)},
            train={"demo": None},
            test=["demo"],
            augment=Augment(),
        ).adapt_to(model)
        describe_training(model, data)
        prepare_once(model, data)
        return model, data

    def _trained(self, model: Entry) -> tuple[Entry, set[str]]:
        """After the smoke recipe's steps; also the parameters that had a gradient in any of them."""
        moved: set[str] = set()
        if list(model.parameters()):
            schedule = plain_loop.default_schedule(model.train())
            for step in range(model.recipe.steps):
                torch.manual_seed(step)
                plain_loop.step(model, schedule, self.data.sampler.sample((step,), *model.batch_shape(step)))
                gradients = {name: p.grad for name, p in model.named_parameters() if p.grad is not None}
                every = len(gradients) == len(list(model.parameters()))
                _require(every or model.needs.idle_parameters, "some parameters idle: say so in its needs")
                moved |= {name for name, gradient in gradients.items() if gradient.any()}
        return model, moved

    def _loss(self, batch: Batch) -> Tensor:
        torch.manual_seed(0)
        with self.trained.evaluating():
            return plain_loop.loss(self.trained, batch)

    def _score(self, model: Entry, pose: Pose) -> float:
        metrics: Any = model.metrics(full=False)
        metrics.update(pose, self.batch)
        return float(metrics.compute()[model.monitor])

    def _follows_its_input(self, model: Entry) -> bool:
        pose = self._from_own_sensors(model)
        return self._score(model, pose) < 0.7 * self._score(model, pose.map(lambda values: values.roll(1, 0)))

    def _fitted(self, model: Entry, before: float) -> bool:
        improved = self._score(model, self._from_own_sensors(model)) < 0.7 * before
        return improved and self._follows_its_input(model)

    def _from_own_sensors(self, model: Entry) -> Pose:
        """The batch of an entry for any layout has all sites, which would leave little to estimate."""
        batch, sensors = self.batch, model.needs.sensors
        orientation, acceleration = at_sites(batch.orientation, batch.acceleration, batch.sensors, sensors)
        return _estimate(
            model, replace(batch, orientation=orientation, acceleration=acceleration, sensors=sensors)
        )


def _estimate(model: Entry, batch: Batch) -> Pose:
    with model.evaluating():
        return model(batch)


def _streamed(stream: Stream, readings: tuple[Tensor, Tensor]) -> Pose:
    poses = [stream(*frame) for frame in zip(*readings, strict=True)] + stream.finish()
    return Pose.cat([pose.map(lambda values: values[None]) for pose in poses if pose is not None])


def _are_rotations(matrices: Tensor) -> bool:
    return bool((matrices.mT @ matrices - torch.eye(3)).abs().max() < 1e-4 and matrices.det().min() > 0)


def _timed(value: Any, change: Callable[[Tensor], Tensor]) -> Any:
    """A batch with ``change`` applied to each of its (B, T, ...) tensors."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{item.name: _timed(getattr(value, item.name), change) for item in fields(value)}
        )
    return change(value) if isinstance(value, Tensor) and value.shape[:2] == (_COUNT, _FRAMES) else value


def _other_padding(values: Tensor, mask: Tensor) -> Tensor:
    return values.where(mask.view(*mask.shape, *[1] * (values.ndim - 2)), values.roll(1, 0))


def _same(one: Pose, other: Pose, tolerance: float = 0.0) -> bool:
    pairs = ((getattr(one, item.name), getattr(other, item.name)) for item in fields(Pose))
    return all(
        a is b
        if a is None or b is None
        else a.shape == b.shape and torch.allclose(a, b, rtol=0, atol=tolerance)
        for a, b in pairs
    )


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise _Breach(cause)
