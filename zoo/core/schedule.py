"""An entry's learning rates as a scheduler that Lightning steps."""

from typing import TYPE_CHECKING, Any

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

if TYPE_CHECKING:
    from zoo.core.entry import Entry


class RecipeSchedule(LRScheduler):
    """Sets each group to ``model.rate(step, group)``. It follows the entry's step, so it has no state."""

    def __init__(self, optimizer: Optimizer, model: "Entry") -> None:
        self.model = model
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        groups = range(len(self.optimizer.param_groups))
        return [float(self.model.rate(self.model.steps_done, group)) for group in groups]

    def step(self, epoch: int | None = None) -> None:
        self.last_epoch, self._last_lr = self.model.steps_done, self.get_lr()
        for group, rate in zip(self.optimizer.param_groups, self._last_lr, strict=True):
            group["lr"] = rate

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.step()
