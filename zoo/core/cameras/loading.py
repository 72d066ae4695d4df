"""Loading camera entries."""

import logging

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.registry import create_model, list_models
from zoo.errors import UserError

log = logging.getLogger(__name__)


def load_for_capture(ckpt: str | None, sensors: tuple[str, ...]) -> Entry:
    """An entry with nothing to learn may be given by name, and takes whichever limb sensors there are."""
    name = str(ckpt or ("kinefuse" if sensors else "algtri"))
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
