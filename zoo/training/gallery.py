"""A run's viewer and pictures, made from what passes by while it is scored."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from zoo.body.skeleton import SKELETON
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Map
from zoo.errors import check_choice
from zoo.sensors.imu import FPS
from zoo.viewer.file import write_viewer
from zoo.viewer.sampling import Sample
from zoo.viewer.scene import UNITS, Excerpt, Scene, set_prefix

_MAP_FRAMES = 240

log = logging.getLogger(__name__)


class Gallery(Callback):
    """Whatever fails in it is a warning: the run's result does not depend on its pictures."""

    def __init__(self, model: Entry, data: PoseDataModule, enabled: bool) -> None:
        check_choice("pictures", enabled, (True, False))
        self.model, self.data, self.enabled = model, data, enabled
        self.samples: dict[str, Sample] = {}
        self._failure: str | None = None

    @contextmanager
    def watching(self, trainer: Trainer, split: str, name: str) -> Iterator[None]:
        """Around the test of one set, on every process."""
        if not self.enabled:
            yield
            return
        windows = {window.clip.name: window for group in self.data.groups(split, [name]) for window in group}
        self._sample = self.samples[name] = Sample(windows)
        trainer.callbacks.append(self)  # type: ignore[attr-defined]
        try:
            yield
        finally:
            trainer.callbacks.remove(self)  # type: ignore[attr-defined]
        shares: list[Any] = [(replace(self._sample, windows={}), self._failure)] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(shares, shares[0])
        self._sample.merge([share for share, _ in shares])
        self._failure = next((failure for _, failure in shares if failure), None)

    def on_test_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if isinstance(batch, Batch) and not self._failure:
            try:
                with self.model.evaluating():
                    self._sample.add(self.model, outputs, batch)
            except Exception as error:
                self._failure = _cause(error)

    def draw(self, folder: Path, setting: str, scores: Mapping[str, Mapping[str, float]]) -> list[Path]:
        """Write what can be written, and return those files."""
        written: list[Path] = []
        if self.enabled:
            with as_warning("The pictures were"):
                for name, job in self._jobs(setting, scores):
                    path = folder / re.sub(r"[^\w.-]|\.(?!\w+$)", "_", name)
                    with as_warning(f"{path.name} was"):
                        job(path)
                        written.append(path)
        return written

    def _jobs(
        self, setting: str, scores: Mapping[str, Mapping[str, float]]
    ) -> Iterator[tuple[str, Callable[[Path], None]]]:
        model, first = self.model, next(iter(self.samples.values()))
        unit = "cm" if first.joints == SKELETON.names else "mm"
        if self._failure:
            log.warning(f"The viewer and the moments were not drawn ({self._failure}). The scores stand.")
        else:
            yield "viewer.html", lambda path: write_viewer(path, self._scene(setting, unit))
        from zoo.viewer import figures  # matplotlib takes half a second to import

        if any(key.startswith("joint/") for values in scores.values() for key in values):
            title = f"{model.name}: error by joint"
            yield (
                "joint_errors.png",
                partial(figures.draw_joint_errors, title=title, setting=setting, scores=scores),
            )
        for name, sample in () if self._failure else self.samples.items():
            title = f"{model.name} on {name}: best and worst moments"
            job = partial(figures.draw_moments, title=title, sample=sample, unit=unit)
            yield "moments.png" if sample is first else f"moments_{name}.png", job
        for kind, maps in self._maps(first).items():
            yield f"{kind}.png", partial(figures.draw_maps, title=f"{model.name}: {kind}", maps=maps)

    def _maps(self, sample: Sample) -> dict[str, dict[str, Map]]:
        """By picture and panel, on the start of the first clip by name."""
        pictures: dict[str, dict[str, Map]] = {}
        if type(self.model).maps is not Entry.maps:  # otherwise no batch need be made
            window = sample.windows[min(sample.windows)]
            batch = self.data.whole([window._replace(length=min(window.length, _MAP_FRAMES))])
            with self.model.evaluating():
                for key, found in self.model.maps(batch.to(self.model.device)).items():
                    kind, _, panel = key.partition("/")
                    pictures.setdefault(kind, {})[panel] = found
        return pictures

    def _scene(self, setting: str, unit: str) -> Scene:
        clips: list[Excerpt] = []
        moments: list[Excerpt] = []
        for name, sample in self.samples.items():
            prefix = set_prefix(name) if len(self.samples) > 1 else ""
            clips += [replace(excerpt, name=prefix + excerpt.name) for excerpt in sample.excerpts]
            for kind, found in (("Worst", sample.worst), ("Best", sample.best)):
                for rank, (error, excerpt) in enumerate(found, 1):
                    remark = f"{kind} {rank} ({error * UNITS[unit][0]:.1f} {unit})"
                    moments.append(replace(excerpt, name=prefix + excerpt.name, remark=remark))
        frames = sum(w.clip.length for sample in self.samples.values() for w in sample.windows.values())
        posed = "As in the scores, all figures have the true pelvis, and straight wrists and ankles."
        return Scene(
            title=f"{self.model.name} on {' and '.join(self.samples)}",
            subtitle=" · ".join([setting, *dict.fromkeys(map(self.data.describe, self.samples))]),
            labels=(self.model.name,),
            joints=sample.joints,
            scored=sample.scored,
            unit=unit,
            excerpts=(*clips, *moments),
            seconds=frames / FPS,
            notes=(posed,) if sample.joints == SKELETON.names else (),
        )


@contextmanager
def as_warning(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning(f"{what} not drawn ({_cause(error)}). The scores stand.")


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]
