"""``imu-zoo import``"""

import logging
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from zoo.core.checkpoint import save
from zoo.errors import UserError
from zoo.files import check_new
from zoo.models.a3gc.released import import_released

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    output = _path(config.output)
    if output.suffix.lower() != ".ckpt":
        raise UserError(f"output={output} must end in .ckpt.")
    check_new(output, config.overwrite)
    stages = config.stages if OmegaConf.is_list(config.stages) else [config.stages]
    model = import_released([_path(stage) for stage in stages], _path(config.statistics))
    save(model, output)
    parameters = sum(parameter.numel() for parameter in model.parameters())
    without = "" if model.settings.get("attention", True) else " without attention"
    log.info(
        f"Wrote {output}: {model.name}{without}, width {model.settings['hidden']}, {parameters:,} parameters."
    )


def _path(value: object) -> Path:
    return Path(str(value)).expanduser()
