"""``imu-zoo export``"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from zoo.core.checkpoint import load
from zoo.errors import UserError
from zoo.files import check_new
from zoo.inference.export import export_onnx
from zoo.sensors.layout import as_layout

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    output = Path(config.output).expanduser()
    if output.suffix.lower() != ".onnx":
        raise UserError(f"output={output} must end in .onnx.")
    check_new(output, config.overwrite)
    model = load(config.ckpt)
    difference = export_onnx(model, output, config.sensors, config.height)
    log.info(
        f"Wrote {output} ({output.stat().st_size / 1e6:.1f} MB). "
        f"In onnxruntime it is within {difference:.0e} of torch."
    )
    sensors = model.needs.sensors if config.sensors is None else as_layout(config.sensors)
    log.info(f"Its inputs are the readings of {', '.join(sensors)}, in this order.")
