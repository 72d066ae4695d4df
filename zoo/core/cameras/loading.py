"""Loading for the camera entries: a detector's pretrained weights, and the entry that ``predict`` runs."""

import logging
from operator import attrgetter
from pathlib import Path

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.registry import create_model, list_models
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError
from zoo.nn.vision.heatmaps import HeatmapNetwork

log = logging.getLogger(__name__)


def load_pretrained(entry: Entry, detector: HeatmapNetwork, data: PoseDataModule) -> None:
    """Give an entry's detector the weights that ``model.images.imagenet`` or ``.trained`` names, if any.

    The subjects that those weights were trained on become the entry's own, and must not be in the test set.
    """
    settings = detector.settings
    if settings.imagenet is not None:
        detector.backbone.load_imagenet(Path(str(settings.imagenet)).expanduser())
    if settings.trained is None:
        return
    other = checkpoint.load(str(settings.trained))
    trained = getattr(other, "detector", None)
    shape = attrgetter("depth", "width", "stages", "head", "sharpness")
    if not isinstance(trained, HeatmapNetwork) or shape(trained.settings) != shape(settings):
        raise UserError(
            f"model.images.trained={settings.trained} holds no heatmap network of this size. "
            "Use the recipe and the model.images that it was trained with."
        )
    detector.load_state_dict(trained.state_dict())
    entry.about["people"] = sorted({*entry.about.get("people", ()), *other.about.get("people", ())})
    data.check_unseen(set(entry.about["people"]))


def load_for_capture(name: str, sensors: tuple[str, ...]) -> Entry:
    """The entry for a capture with these IMUs. One without parameters may be named, and takes any sensors."""
    model = create_model(name, "smoke") if name in list_models() else None
    if model is None or not model.needs.cameras or list(model.parameters()):
        model = checkpoint.load(name)
    if not model.needs.cameras or model.needs.image_size:
        raise UserError(
            f"ckpt={name} does not take detections. Leave it out, or give a camera entry without images."
        )
    if "sensors" in model.settings and not list(model.parameters()):
        fitted, model = model.state_dict(), type(model)(**{**model.settings, "sensors": sensors})
        model.load_state_dict(fitted)
    if missing := [sensor for sensor in model.needs.sensors if sensor not in sensors]:
        raise UserError(
            f"ckpt={name} needs IMUs on {', '.join(missing)}. "
            "Add them with cameras.imus, or use ckpt=kinefuse."
        )
    if sensors and not model.needs.sensors:
        log.warning(f"{model.name} does not use the IMUs.")
    return model
