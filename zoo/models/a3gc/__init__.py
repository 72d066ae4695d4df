"""A3GC and its baseline G-GRU, with the importer of the authors' weights."""

from zoo.models.a3gc.model import A3GC, GGRU

__all__ = ["A3GC", "GGRU"]
