"""TIP: a transformer that reads its own earlier estimates."""

from zoo.models.tip.model import TIP

__all__ = ["TIP"]
