from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from zoo.config import CONF
from zoo.core.recipe import make_recipe
from zoo.core.registry import build


def as_published(experiment):
    """An experiment's entry with its recipe, and the whole configuration."""
    with initialize_config_dir(str(CONF), version_base=None):
        config = OmegaConf.to_container(compose("train", [f"experiment={experiment}"]), resolve=True)
    model = build(config["model"])
    model.recipe = make_recipe(config)
    return model, config
