"""Adds the configuration folders from outside the package to Hydra's search path."""

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin

from zoo.config import config_dirs


class OutsideFolders(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in config_dirs()[1:]:
            search_path.append("imu-zoo", f"file://{folder}")


def register_search_path() -> None:
    Plugins.instance().register(OutsideFolders)
