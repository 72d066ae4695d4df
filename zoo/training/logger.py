"""The Lightning logger of ``train``: what an entry logs goes into its run's record."""

from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import Logger

from zoo.core.entry import Entry
from zoo.tracking.tracker import Tracker

_POINTS = 200  # on a training curve, or more in a run of over 100,000 steps


class RunLogger(Logger):
    """Values of training steps are averaged into a few hundred points. Others are passed on as they come.

    Lightning's ``MLFlowLogger`` writes to the store at each call, and a store that fails would stop the run.
    """

    def __init__(self, model: Entry) -> None:
        super().__init__()
        self.model, self.tracker = model, Tracker()
        self.sums: dict[str, tuple[float, int]] = {}  # and counts, since the last point

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def version(self) -> str:
        return self.tracker.run_id or ""

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's parameters hold the entry's settings already."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        model = self.model
        values = {key: value for key, value in metrics.items() if key != "epoch"}
        if model.trainer.testing:  # the scores are reported later, by set and in full precision
            own = {
                key: value for key, value in values.items() if key.removeprefix("test/") not in model.scores
            }
            self.tracker.log(own, int(model.about.get("step", 0)))
        elif not model.trainer.training:
            self.tracker.log(values, model.steps_done)
        else:
            for key, value in values.items():
                total, count = self.sums.get(key, (0.0, 0))
                self.sums[key] = (total + value, count + 1)
            if model.steps_done % min(500, max(1, model.recipe.steps // _POINTS)) == 0:
                self._add_point()

    def finalize(self, status: str) -> None:
        if status == "success":
            self._add_point()

    def _add_point(self) -> None:
        if self.sums:
            self.tracker.log(
                {k: total / count for k, (total, count) in self.sums.items()}, self.model.steps_done
            )
        self.sums = {}
