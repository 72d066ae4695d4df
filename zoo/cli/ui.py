"""``imu-zoo ui``"""

from omegaconf import DictConfig

from zoo.errors import check_number
from zoo.tracking.dashboard import show_dashboard


def run(config: DictConfig) -> None:
    if config.port is not None:
        check_number("port", config.port, 1, 65535, whole=True)
    experiment = config.tracking.experiment
    show_dashboard(None if experiment is None else str(experiment), config.port)
