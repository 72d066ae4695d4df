"""``imu-zoo models``"""

from omegaconf import DictConfig

from zoo.compare.table import table
from zoo.core.checkpoint import SHIPPED
from zoo.core.registry import build, list_models, model_config


def run(config: DictConfig) -> None:
    rows = []
    for name in list_models():
        settings = model_config(name, config.recipe.name)
        model = build(settings)
        count = sum(parameter.numel() for parameter in model.parameters())
        choice = f"{len(model.needs.layouts)} layouts" if model.needs.layouts else "any layout"
        layout = f" (takes {choice})" if model.needs.any_layout else ""
        trained = " (comes trained)" if name in SHIPPED else ""
        rows.append([name, f"{count:,}", f"{settings.get('summary') or ''}{layout}{trained}"])
    print(table(["entry", f"parameters ({config.recipe.name})", "method"], rows, align="<><"))
